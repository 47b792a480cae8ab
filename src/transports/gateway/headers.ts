import type { IncomingHttpHeaders } from 'node:http'
import type { ServiceConfig } from '../../config/config.js'
import type { HeaderValues, Permit } from '../../exchange/call.js'
import { keyPrefix } from '../../exchange/keys.js'
import { apiKeyPrefix } from '../../exchange/market/api-keys.js'
import { keyInToken } from '../../exchange/market/token-format.js'
import type { Rail } from '../../rails/rail.js'

const hopByHop = ['connection', 'keep-alive', 'proxy-connection', 'te', 'trailer', 'transfer-encoding', 'upgrade']

/** Servers let these change the route, or say who is calling. */
const untrusted = [
  ...['host', 'expect', 'proxy', 'proxy-authorization', 'forwarded', 'x-real-ip'],
  ...['x-http-method', 'x-http-method-override', 'x-method-override'],
  ...['x-original-url', 'x-original-uri', 'x-original-method', 'x-rewrite-url', 'x-middleware-subrequest'],
]

const reserved = /^(x-)?scrip-|^x-forwarded-/

/** Under any scheme, so that a key sent in the wrong form still stays here. */
const ownKey = new RegExp(`\\b(${keyPrefix}|${apiKeyPrefix}ey)`)
const isOwn = (value: string) => ownKey.test(value) || keyInToken(value.slice(value.lastIndexOf(' ') + 1)) !== undefined

/**
 * A service's pages come from the console's origin. In a sandbox they have none, and so cannot reach its windows or
 * storage. It goes on every answer, since a 304 could otherwise replace the policy of a page that a browser has kept.
 */
const sandbox = 'sandbox allow-scripts allow-forms allow-popups allow-modals allow-downloads'

/** With these, a service's page could share a window with the console, or put a service worker over it. */
const originWide = ['cross-origin-opener-policy', 'service-worker-allowed']

/** What crosses the gateway, in each direction, for one service. */
export class HeaderRules {
  readonly #service: ServiceConfig
  readonly #notUp: ReadonlySet<string>
  readonly #notDown: ReadonlySet<string>
  readonly #base: string
  readonly #sandboxed: boolean
  /** The rails' own schemes of authentication. */
  readonly #schemes: readonly RegExp[]

  constructor(service: ServiceConfig, rails: readonly Rail[]) {
    const configured = Object.keys(service.headers).map(dashed)
    this.#service = service
    this.#notUp = new Set([...hopByHop, ...untrusted, ...configured, ...rails.flatMap((rail) => rail.requestHeaders)])
    this.#notDown = new Set([
      ...hopByHop,
      ...originWide,
      'idempotent-replayed',
      ...rails.flatMap((rail) => rail.responseHeaders),
    ])
    this.#schemes = rails.flatMap(({ authScheme }) => (authScheme ? new RegExp(`(^|,)\\s*${authScheme}\\s`, 'i') : []))
    this.#sandboxed = service.sandbox !== false
    this.#base = service.upstream.pathname.replace(/\/$/, '')
  }

  request(incoming: IncomingHttpHeaders, permit: Permit, client: string, origin: string): HeaderValues {
    const headers: HeaderValues = {}
    const named = connectionOptions(incoming)
    for (const name in incoming) {
      // CGI and its heirs read an underscore as a dash, so Scrip_Payer would pass for Scrip-Payer.
      const plain = dashed(name)
      const value = incoming[name] as string
      const ours = name === 'authorization' ? isOwn(value) || this.#isRails(value) : reserved.test(plain)
      if (!ours && !this.#notUp.has(plain) && !named?.includes(name)) headers[name] = value
    }
    const schemeEnd = origin.indexOf('://')
    headers['x-forwarded-for'] = client
    headers['x-forwarded-host'] = origin.slice(schemeEnd + 3)
    headers['x-forwarded-proto'] = origin.slice(0, schemeEnd)
    if (permit.buyer) headers['scrip-payer'] = permit.buyer
    if (permit.voucher) headers['scrip-voucher'] = permit.voucher
    // To the upstream all buyers are one client, so two who chose the same key would get each other's answers.
    if (permit.attempt) headers['idempotency-key'] = permit.attempt
    return Object.assign(headers, this.#service.headers)
  }

  response(incoming: IncomingHttpHeaders): HeaderValues {
    const headers: HeaderValues = {}
    const named = connectionOptions(incoming)
    for (const name in incoming) {
      const ours =
        name.startsWith('scrip-') ||
        name.startsWith('access-control-') ||
        (name === 'www-authenticate' && this.#isRails(String(incoming[name])))
      if (!ours && !this.#notDown.has(name) && !named?.includes(name)) headers[name] = incoming[name] as string
    }
    if (typeof headers.location === 'string') headers.location = this.#publicLocation(headers.location)
    this.#confine(headers)
    return headers
  }

  #confine(headers: HeaderValues): void {
    const own = headers['content-security-policy']
    // A browser enforces each of several policies.
    if (this.#sandboxed) headers['content-security-policy'] = own ? [sandbox, own].flat() : sandbox
    if (!/script/i.test(String(headers['content-type']))) return
    // A worker's widest scope is otherwise its script's folder, and the root holds the console.
    const { mount } = this.#service
    headers['service-worker-allowed'] = this.#sandboxed || mount === '/' ? '/scrip/no-workers/' : `${mount}/`
  }

  #isRails(value: string): boolean {
    return this.#schemes.some((scheme) => scheme.test(value))
  }

  /** A redirect within the upstream has to come back through the gateway. */
  #publicLocation(location: string): string {
    const { upstream, mount } = this.#service
    const afterOrigin = location.startsWith(upstream.origin) ? location.slice(upstream.origin.length) : undefined
    const path = afterOrigin?.replace(/^(?=$|[?#])/, '/') ?? location
    const rest = path.slice(this.#base.length)
    if (!/^\/(?![/\\])/.test(path) || !path.startsWith(this.#base) || !/^($|[?#]|\/(?![/\\]))/.test(rest))
      return location
    return mount === '/' ? `/${rest.replace(/^\//, '')}` : mount + rest
  }
}

function dashed(name: string): string {
  return /[_.]/.test(name) ? name.replace(/[_.]/g, '-') : name
}

/** The headers that `Connection` marks as for this hop only. */
function connectionOptions({ connection }: IncomingHttpHeaders): string[] | undefined {
  if (connection === undefined || connection === 'keep-alive') return undefined
  return String(connection)
    .toLowerCase()
    .split(/\s*,\s*/)
}
