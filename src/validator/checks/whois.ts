import { Cache, failureMs } from './cache.js'
import { tldOf } from './names.js'
import { type Network, readText } from './network.js'
import type { Settings } from './options.js'
import type { Registration, Registry } from './registration.js'
import type { Rests } from './rests.js'
import { hostOf, parseUrl } from './syntax.js'

const labels = {
  created: ['creation date', 'created', 'created on', 'registered on', 'registered', 'registration time', '登録年月日'],
  registrar: ['registrar', 'registrar name', 'sponsoring registrar'],
  referral: ['refer', 'whois', 'registrar whois server', 'whois server'],
  domain: ['domain', 'domain name'],
}
const months = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec']
const day = 86_400_000

/** RFC 3912. The first server names the top-level domain's, which may name the registrar's. */
export class Whois implements Registry {
  readonly name = 'whois'
  /** `null` when the top-level domain has no server, and `undefined` when that could not be learnt. */
  readonly #servers: Cache<string | null | undefined>

  constructor(
    private readonly settings: Settings,
    private readonly network: Network,
    private readonly rests: Rests,
  ) {
    this.#servers = new Cache(settings.cacheSize, settings.clock)
  }

  async find(domain: string): Promise<Registration | undefined> {
    const { whoisServer: root, clock } = this.settings
    if (!root) return undefined
    const { value: server } = await this.#servers.get(tldOf(domain), (tld) =>
      this.#ask(root, tld).then(
        ({ referral }) => ({ value: referral, until: clock() + (referral ? day : failureMs) }),
        () => ({ value: undefined, until: clock() + failureMs }),
      ),
    )
    if (server === undefined) throw new Error('The first WHOIS server gave no answer')
    if (server === null) return undefined

    const first = await this.#ask(server, domain)
    const isThin = first.createdAt === null && first.referral !== server
    const last = isThin && first.referral ? await this.#ask(first.referral, domain) : first
    // A refusal, such as for too many queries, comes as prose in place of the record.
    if (last.createdAt === null && !last.isRecord) throw new Error('WHOIS gave no record')
    return { createdAt: last.createdAt, registrar: first.registrar ?? last.registrar }
  }

  async #ask(server: string, query: string): Promise<ReturnType<typeof parseWhois>> {
    const address = server.replace(/^\w+:\/\/|\/$/g, '')
    const url = parseUrl(`http://${address}`)
    if (!url) throw new Error('WHOIS referred to what is no server')
    // Only the operator chooses a port. A referral that could would aim these bytes at any service.
    const port = server === this.settings.whoisServer ? Number(/:(\d+)$/.exec(address)?.[1] ?? 43) : 43
    const text = await this.rests.ask(hostOf(url), () =>
      this.network.converse(hostOf(url), port, (socket) => {
        socket.write(`${query}\r\n`)
        return readText(socket, 200_000)
      }),
    )
    return parseWhois(text)
  }
}

/** Reads `label: value` and `[label] value` lines, and a value that is indented on the line under its label. */
export function parseWhois(text: string): Registration & { referral: string | null; isRecord: boolean } {
  const fields = new Map<string, string>()
  const lines = text.split(/\r?\n/).map((line) => line.slice(0, 300))
  for (const [index, line] of lines.entries()) {
    const [, bracketed, plain, rest = ''] = /^(?:\[([^\]]+)\]|([^:]+):)(.*)$/.exec(line.trim()) ?? []
    const label = (bracketed ?? plain)?.replaceAll('.', '').trim().toLowerCase()
    const next = lines[index + 1] ?? ''
    const value = rest.trim() || (next.search(/\S/) > line.search(/\S/) ? next.trim() : '')
    if (label && value && !fields.has(label)) fields.set(label, value)
  }
  const first = (names: string[]) => names.map((name) => fields.get(name)).find(Boolean) ?? null
  return {
    createdAt: parseDate(first(labels.created) ?? ''),
    registrar: first(labels.registrar),
    referral: first(labels.referral),
    isRecord: first(labels.domain) !== null,
  }
}

/** `2001-02-03`, `20010203`, `03.02.2001` or `03-Feb-2001`, to the day. */
function parseDate(text: string): number | null {
  const yearFirst = /\b(\d{4})[-./]?(\d\d)[-./]?(\d\d)/.exec(text)?.slice(1)
  const dayFirst = /\b(\d\d?)[-./ ](\d\d?|[a-z]{3})[-./ ](\d{4})/i.exec(text)?.slice(1).reverse()
  const [year, month = '', date] = yearFirst ?? dayFirst ?? []
  const index = /\d/.test(month) ? Number(month) - 1 : months.indexOf(month.toLowerCase())
  return index >= 0 && index < 12 && Number(year) >= 1980 ? Date.UTC(Number(year), index, Number(date)) : null
}
