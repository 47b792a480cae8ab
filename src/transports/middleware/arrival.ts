import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import { isIP } from 'node:net'
import { InputError, Problem } from '../../values/problem.js'
import { ClientAddresses } from '../http/client-address.js'
import type { Content } from './body.js'
import type { PaywallOptions } from './options.js'

/** A request, as each framework's adapter describes it. */
export interface Arrival<Subject> {
  readonly subject: Subject
  /** What the seller's functions get, where reading the subject's body would use it up. */
  readonly copy?: () => Subject
  readonly method: string
  /** The path and the query. */
  readonly target: string
  readonly host: string
  readonly secure: boolean
  readonly headers: IncomingHttpHeaders
  /** The network address that it came from, as far as the framework knows. */
  readonly peer: string | undefined
  /** The route that it matched. */
  pattern(): string | Promise<string>
  /** Leaves the body for the handler. */
  read(limit: number): Promise<Content>
  /** What a parser has made of the body, if one has run. */
  parsed(): Content | Promise<Content>
  /** Changes what the handler sees. */
  setHeader(name: string, value: string | undefined): void
}

export interface Place {
  /** As the buyer asked for it. */
  readonly url: string
  readonly client: string
}

/** Finds where requests were sent, and from where, behind any proxies. */
export class Arrivals<Subject> {
  readonly #addresses: ClientAddresses
  readonly #origin: string | undefined
  readonly #client: PaywallOptions<Subject>['client']

  constructor({ publicUrl, trustedProxies = [], client }: PaywallOptions<Subject>) {
    if (publicUrl !== undefined && !(/^https?:\/\/[^/?#]+\/?$/.test(publicUrl) && URL.canParse(publicUrl))) {
      throw new InputError(`paywall: publicUrl is "${publicUrl}". Give an origin such as https://api.example.com.`)
    }
    try {
      this.#addresses = new ClientAddresses(trustedProxies)
    } catch {
      throw new InputError(
        `paywall: trustedProxies is ${trustedProxies}. List addresses, or ranges such as 10.0.0.0/8.`,
      )
    }
    this.#origin = publicUrl && new URL(publicUrl).origin
    this.#client = client
  }

  place({ subject, target, host, secure, headers, peer }: Arrival<Subject>): Place {
    const hop = { socket: { remoteAddress: peer }, headers } as IncomingMessage
    const https = secure || (headers['x-forwarded-proto'] === 'https' && this.#addresses.viaTrustedProxy(hop))
    const url = (this.#origin ?? `${https ? 'https' : 'http'}://${host}`) + target
    if (!(this.#origin || /^[\w.:[\]-]{1,260}$/.test(host)) || !target.startsWith('/') || !URL.canParse(url)) {
      throw new Problem(400, 'malformed_request', 'The Host header and the path do not make a URL. Mend them.')
    }
    const address = this.#client?.(subject) ?? this.#addresses.of(hop)
    return { url, client: isIP(address) && address.length <= 100 ? address : 'unknown' }
  }
}
