import { Agent, type ClientRequestArgs, type IncomingMessage, request } from 'node:http'
import type { Duplex } from 'node:stream'
import { codeOf } from './dns.js'
import { type Network, NetworkError, readText } from './network.js'
import { hostOf } from './syntax.js'

export interface HttpRequest {
  readonly method?: 'GET' | 'HEAD' | 'POST'
  readonly headers?: Readonly<Record<string, string>>
  readonly body?: string
  /** How much of the reply's body to read. A longer one fails the request. By default none is read. */
  readonly maxBytes?: number
  readonly signal?: AbortSignal
}

export interface HttpReply {
  readonly status: number
  readonly headers: Readonly<Record<string, string | string[] | undefined>>
  readonly body: string
}

export function portOf(url: URL): number {
  return Number(url.port || (url.protocol === 'https:' ? 443 : 80))
}

/** Where a reply sends its reader, as written. */
export function redirectOf({ status, headers: { location } }: HttpReply): string | undefined {
  if (![301, 302, 303, 307, 308].includes(status) || typeof location !== 'string') return undefined
  // Node reads headers as Latin-1, and browsers read this one as UTF-8.
  return Buffer.from(location, 'latin1').toString()
}

/** HTTP over the guarded network. It follows no redirect, and sends no credentials that a URL holds. */
export class Http {
  readonly #plain: Agent
  readonly #secure: Agent

  /** `keepAlive` suits a few hosts that are asked often. Among many hosts it would only hold sockets open. */
  constructor(
    private readonly network: Network,
    keepAlive: boolean,
  ) {
    this.#plain = new GuardedAgent(network, false, keepAlive)
    this.#secure = new GuardedAgent(network, true, keepAlive)
  }

  request(url: URL, options: HttpRequest = {}): Promise<HttpReply> {
    return this.network.inTurn(hostOf(url), portOf(url), async (deadline) => {
      const signal = options.signal ? AbortSignal.any([deadline, options.signal]) : deadline
      const reply = await this.#send(url, options, signal)
      const body = options.maxBytes ? await readText(reply, options.maxBytes) : ''
      if (!options.maxBytes) reply.destroy()
      return { status: reply.statusCode ?? 0, headers: reply.headers, body }
    })
  }

  close(): void {
    this.#plain.destroy()
    this.#secure.destroy()
  }

  #send(url: URL, options: HttpRequest, signal: AbortSignal): Promise<IncomingMessage> {
    const { method = 'GET', headers, body } = options
    return new Promise((resolve, reject) => {
      const sent = request({
        agent: url.protocol === 'https:' ? this.#secure : this.#plain,
        host: hostOf(url),
        port: portOf(url),
        path: url.pathname + url.search,
        method,
        headers: {
          'user-agent': 'Mozilla/5.0 (compatible; scrip-validator)',
          accept: '*/*',
          ...headers,
          host: url.host,
        },
        maxHeaderSize: 65_536,
        signal,
      })
      sent.on('response', resolve).on('error', (error) => {
        // The server closed an idle connection just as it was reused.
        const isStale = sent.reusedSocket && method === 'GET' && codeOf(error) === 'ECONNRESET'
        if (isStale) resolve(this.#send(url, options, signal))
        else reject(error)
      })
      sent.end(body)
    })
  }
}

class GuardedAgent extends Agent {
  constructor(
    private readonly network: Network,
    private readonly isSecure: boolean,
    keepAlive: boolean,
  ) {
    super({ keepAlive })
  }

  override createConnection(target: ClientRequestArgs, done?: (error: Error | null, socket: Duplex) => void) {
    const host = target.host ?? ''
    this.network
      .withDeadline(host, (signal) => this.#connect(host, Number(target.port), signal))
      .then(
        (socket) => done?.(null, socket),
        (error) => (done as ((error: Error) => void) | undefined)?.(error),
      )
    return undefined
  }

  async #connect(host: string, port: number, signal: AbortSignal): Promise<Duplex> {
    const socket = await this.network.open(host, port, signal)
    if (!this.isSecure) return socket
    const secured = await this.network.secure(socket, host)
    if (secured.authorized) return secured
    secured.destroy()
    throw new NetworkError('ssl_invalid', host)
  }
}
