import { X509Certificate } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { isIP } from 'node:net'
import { InputError } from '../../index.js'
import type { CheckerOptions } from './options.js'
import { parseDomain, parseMailbox, parseUrl } from './syntax.js'

/** What a variable may hold. `read` gives `undefined` for anything else. */
interface Form<T> {
  readonly remedy: string
  read(text: string): T | undefined
}

const textThat = (remedy: string, isRight: (text: string) => unknown): Form<string> => ({
  remedy,
  read: (text) => (isRight(text) ? text : undefined),
})
const upTo = (most: number): Form<number> => ({
  remedy: `a whole number from 1 to ${most}`,
  read: (text) => (/^[1-9]\d*$/.test(text) && Number(text) <= most ? Number(text) : undefined),
})
const listOf = ({ remedy, read }: Form<string>): Form<string[]> => ({
  remedy: `${remedy}, with commas between several`,
  read(text) {
    const items = text.split(',').map((item) => item.trim())
    return items.every(read) ? items : undefined
  },
})
const orOff = <T, const Off>({ remedy, read }: Form<T>, off: Off): Form<T | Off> => ({
  remedy: `${remedy}, or off`,
  read: (text) => (text === 'off' ? off : read(text)),
})

const name = textThat('a domain name', (text) => parseDomain(text) === text.toLowerCase())
const url = textThat('an http:// or https:// URL', parseUrl)
const proxy = textThat('an http:// URL', (text) => parseUrl(text)?.protocol === 'http:')
const server = textThat('a host or host:port', (text) => !text.includes('/') && parseUrl(`http://${text}`))
const endpoint = textThat('an address and port such as 10.0.0.5:8080', isEndpoint)
const dnsServer = textThat('an address such as 10.0.0.2 or 10.0.0.2:5353', (text) => isIP(text) || isEndpoint(text))
const sender = textThat('an email address in ASCII', (text) => /^[!-~]+$/.test(text) && 'local' in parseMailbox(text))
const certificates: Form<string[]> = {
  remedy: 'the path of a file of PEM certificates',
  read(path) {
    try {
      const pem = readFileSync(path, 'utf8')
      return new X509Certificate(pem) && [pem]
    } catch {
      return undefined
    }
  },
}

/** Reads the `VALIDATOR_*` variables. One that is unset or empty leaves its option at the default. */
export function checkerOptionsFromEnv(env: Readonly<Record<string, string | undefined>>): CheckerOptions {
  function read<T>(key: string, form: Form<T>): T | undefined {
    const text = env[`VALIDATOR_${key}`]?.trim()
    if (!text) return undefined
    const value = form.read(text)
    if (value === undefined) throw new InputError(`VALIDATOR_${key} ${JSON.stringify(text)}: write ${form.remedy}`)
    return value
  }
  const from = read('SMTP_FROM', sender)
  const helo = read('SMTP_HELO', name)
  const port = read('SMTP_PORT', upTo(65_535))
  const options: CheckerOptions = {
    dnsServers: read('DNS_SERVERS', listOf(dnsServer)),
    dnsblZones: read('DNSBL_ZONES', orOff(listOf(name), [])),
    rdapBootstrapUrl: read('RDAP_BOOTSTRAP_URL', orOff(url, false)),
    rdapUrl: read('RDAP_URL', url),
    whoisServer: read('WHOIS_SERVER', orOff(server, false)),
    trustedCas: read('CA_FILE', certificates),
    dnsTimeoutMs: read('DNS_TIMEOUT_MS', upTo(60_000)),
    timeoutMs: read('TIMEOUT_MS', upTo(600_000)),
    smtp: from ? { from, helo: helo ?? from.slice(from.lastIndexOf('@') + 1), port } : undefined,
    concurrency: read('CONCURRENCY', upTo(10_000)),
    perHost: read('PER_HOST', upTo(10_000)),
    cacheSize: read('CACHE_SIZE', upTo(10_000_000)),
    allowedEndpoints: read('ALLOWED_ENDPOINTS', listOf(endpoint)),
    proxyUrl: read('PROXY_URL', proxy),
  }
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined))
}

function isEndpoint(text: string): boolean {
  const [, v6, v4, port] = /^(?:\[(.+)\]|([\d.]+)):([1-9]\d*)$/.exec(text) ?? []
  return isIP(v6 ?? v4 ?? '') !== 0 && Number(port) <= 65_535
}
