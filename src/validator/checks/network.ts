import { once } from 'node:events'
import { isIP, type Socket } from 'node:net'
import { addAbortSignal } from 'node:stream'
import { connect, createSecureContext, rootCertificates, type SecureContext, type TLSSocket } from 'node:tls'
import { isPlainlyPrivate, isPublicAddress, PrivateAddressError } from '../../index.js'
import { dialDirectly, dialThrough, endpointOf } from './dial.js'
import { codeOf, type Dns } from './dns.js'
import { Limiter } from './limiter.js'
import type { Dialer, Settings } from './options.js'
import type { UrlError } from './results.js'

export class NetworkError extends Error {
  override readonly name = 'NetworkError'

  constructor(
    readonly reason: UrlError,
    host: string,
  ) {
    super(`${host} could not be reached: ${reason.replaceAll('_', ' ')}`)
  }
}

export function reasonOf(error: unknown): UrlError {
  if (error instanceof PrivateAddressError) return 'ssrf_blocked'
  if (error instanceof NetworkError) return error.reason
  return codeOf(error) === 'ECONNREFUSED' ? 'connection_refused' : 'connection_failed'
}

const mostTries = 3

/** Every connection of the checks is made here: to a public address, to the one that was checked, within limits. */
export class Network {
  readonly #perHost: Limiter
  readonly #inAll: Limiter
  readonly #dial: Dialer
  readonly #underWay = new Set<() => void>()
  #trust: SecureContext | undefined
  #isClosed = false

  constructor(
    private readonly settings: Settings,
    private readonly dns: Dns,
  ) {
    this.#perHost = new Limiter(settings.perHost)
    this.#inAll = new Limiter(settings.concurrency)
    this.#dial = settings.dialer ?? (settings.proxyUrl ? dialThrough(settings.proxyUrl) : dialDirectly)
  }

  /** The addresses of a host. One that is not public refuses them all. */
  async checked(host: string, port: number): Promise<readonly string[]> {
    if (!isIP(host) && isPlainlyPrivate(host)) throw new PrivateAddressError(host)
    const addresses = isIP(host) ? [host] : (await this.dns.addresses(host)).value
    if (!addresses) throw new NetworkError('dns_unavailable', host)
    if (addresses.length === 0) throw new NetworkError('dns_resolution_failed', host)
    const isAllowed = (address: string) =>
      isPublicAddress(address) || this.settings.allowedEndpoints?.includes(endpointOf(address, port))
    if (!addresses.every(isAllowed)) throw new PrivateAddressError(host)
    return addresses
  }

  /** Runs one exchange with a host when its turn comes. Time spent waiting, or on DNS, is not held against it. */
  async inTurn<T>(host: string, port: number, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    await this.checked(host, port)
    return this.#perHost.run(() => this.#inAll.run(() => this.withDeadline(host, work)), host)
  }

  /** An exchange on a connection of its own. */
  converse<T>(host: string, port: number, talk: (socket: Socket) => Promise<T>): Promise<T> {
    return this.inTurn(host, port, async (signal) => {
      const socket = await this.open(host, port, signal)
      return talk(socket).finally(() => socket.destroy())
    })
  }

  async open(host: string, port: number, signal: AbortSignal): Promise<Socket> {
    const addresses = (await this.checked(host, port)).slice(0, mostTries)
    const share = this.settings.timeoutMs / addresses.length
    const failures: unknown[] = []
    for (const address of addresses) {
      signal.throwIfAborted()
      try {
        const socket = await this.withDeadline(host, (own) => this.#dial(address, port, own), share)
        // Whoever reads the socket sees its error. This covers the moments when nobody does.
        return addAbortSignal(signal, socket).on('error', () => {})
      } catch (error) {
        failures.push(error)
      }
    }
    throw failures[0]
  }

  /** Shakes hands whatever the certificate, so that a bad one can be read. The caller must look at `authorized`. */
  async secure(socket: Socket, host: string): Promise<TLSSocket> {
    const { trustedCas = [] } = this.settings
    this.#trust ??= createSecureContext(trustedCas.length > 0 ? { ca: [...rootCertificates, ...trustedCas] } : {})
    const servername = isIP(host) ? undefined : host
    const secured = connect({ socket, host, servername, secureContext: this.#trust, rejectUnauthorized: false })
    secured.on('error', () => {})
    try {
      await once(secured, 'secureConnect')
      return secured
    } catch (error) {
      socket.destroy()
      throw /^(ERR_SSL|EPROTO)/.test(String(codeOf(error))) ? new NetworkError('ssl_invalid', host) : error
    }
  }

  /** The signal aborts when time runs out or the network closes, and never once the work is done. */
  withDeadline<T>(host: string, work: (signal: AbortSignal) => Promise<T>, ms = this.settings.timeoutMs): Promise<T> {
    if (this.#isClosed) return Promise.reject(new NetworkError('timeout', host))
    const controller = new AbortController()
    const { promise, stop } = stoppable(work(controller.signal), () => new NetworkError('timeout', host))
    const end = () => {
      stop()
      controller.abort()
    }
    const timer = setTimeout(end, ms)
    this.#underWay.add(end)
    return promise.finally(() => {
      clearTimeout(timer)
      this.#underWay.delete(end)
    })
  }

  close(): void {
    this.#isClosed = true
    for (const end of this.#underWay) end()
  }
}

function stoppable<T>(work: Promise<T>, why: () => Error): { promise: Promise<T>; stop: () => void } {
  let stop = () => {}
  const promise = new Promise<T>((resolve, reject) => {
    stop = () => reject(why())
    work.then(resolve, reject)
  })
  return { promise, stop }
}

/** All that a stream yields, as UTF-8. */
export async function readText(stream: AsyncIterable<Buffer>, maxBytes: number): Promise<string> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of stream) {
    size += chunk.length
    if (size > maxBytes) throw new Error(`The reply is longer than ${maxBytes} bytes`)
    chunks.push(chunk)
  }
  return Buffer.concat(chunks).toString()
}
