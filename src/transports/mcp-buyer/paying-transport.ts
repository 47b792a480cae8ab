import type { Transport, TransportSendOptions } from '@modelcontextprotocol/sdk/shared/transport.js'
import type { JSONRPCMessage, JSONRPCRequest, JSONRPCResponse, RequestId } from '@modelcontextprotocol/sdk/types.js'
import type { Buyer } from '../../client/buyer.js'
import { type Fetch, readCall, readUrl } from '../../client/call.js'
import { type Routed, readLine } from '../../client/line.js'
import { describeRefusal, readAnswer } from '../../client/refusal.js'
import { callWithKey } from '../../client/voucher-calls.js'
import { InputError, messageOf, Problem } from '../../values/problem.js'
import { asHttp, bearsPayment, declaringPayments, failure, withPayment } from './in-band.js'
import { Link } from './link.js'

export interface PayingOptions {
  /** Pays within its `maxPerCall` and `budget`, or with a voucher that it holds. Give this or `key`. */
  readonly buyer?: Pick<Buyer, 'fetch'> | undefined
  /** A voucher's key or an access token. Nothing is ever signed. */
  readonly key?: string | undefined
  /** Sends the requests to a URL. The default is the global one. */
  readonly fetch?: Fetch | undefined
}

const sold = ['tools/call', 'resources/read', 'prompts/get']

/**
 * A transport for the official MCP client that pays for tools, resources and prompts. `server` is a URL, or any
 * other transport. Vouchers need a URL, since their keys travel in HTTP's headers.
 *
 * @example
 * const buyer = createBuyer({ key: process.env.SCRIP_KEY, budget: '$1' })
 * await client.connect(payingTransport('https://api.example.com/mcp', { buyer }))
 */
export function payingTransport(server: string | URL | Transport, options: PayingOptions): Transport {
  const { buyer, key, fetch = globalThis.fetch } = options
  const target = typeof server === 'string' || server instanceof URL ? readUrl(server) : server
  if (buyer && key === undefined) return new PayingTransport(target, new Link(target, {}, fetch), buyer.fetch, true)
  if (buyer || key === undefined) throw new InputError('a paying transport pays one way: give buyer or key')
  if (!(target instanceof URL)) throw new InputError("a key is sent as an HTTP header: give the server's URL")
  if (!/^[!-~]+$/.test(key)) throw new InputError('the key is empty or has spaces: copy it again, whole')
  const link = new Link(target, { authorization: `Bearer ${key}` }, fetch)
  const withKey: Fetch = async (url, init) => callWithKey(readLine({}), await readCall(url, init), key)
  return new PayingTransport(target, link, withKey, false)
}

/** Shows each request that may be sold to the buyer as an HTTP call, so that the buyer's own rules pay for it. */
class PayingTransport implements Transport {
  onmessage?: NonNullable<Transport['onmessage']>
  onerror?: (error: Error) => void
  onclose?: () => void
  readonly #link: Link
  readonly #buy: Fetch
  readonly #signs: boolean
  /** The buyer keeps vouchers and unused payments by origin, so a server with none gets one of its own. */
  readonly #url: URL
  readonly #running = new Map<RequestId, AbortController>()

  constructor(server: URL | Transport, link: Link, buy: Fetch, signs: boolean) {
    this.#url = server instanceof URL ? server : new URL(`http://${crypto.randomUUID()}.invalid/mcp`)
    this.#link = link
    this.#buy = buy
    this.#signs = signs
  }

  start(): Promise<void> {
    const { transport } = this.#link
    transport.onmessage = (message, extra) => this.#link.takes(message) || this.onmessage?.(message, extra)
    transport.onerror = (error) => this.onerror?.(error)
    transport.onclose = () => {
      for (const call of this.#running.values()) call.abort()
      this.onclose?.()
    }
    return transport.start()
  }

  close(): Promise<void> {
    return this.#link.transport.close()
  }

  setProtocolVersion(version: string): void {
    this.#link.transport.setProtocolVersion?.(version)
  }

  async send(message: JSONRPCMessage, options?: TransportSendOptions): Promise<void> {
    if ('method' in message && 'id' in message && sold.includes(message.method) && !bearsPayment(message)) {
      return void this.#run(message, options).catch((error) => this.onerror?.(error))
    }
    const cancelled = 'method' in message && message.method === 'notifications/cancelled' ? message.params : undefined
    const call = this.#running.get(cancelled?.requestId as RequestId)
    if (call) return call.abort(cancelled?.reason)
    return this.#link.transport.send(this.#signs ? declaringPayments(message) : message, options)
  }

  async #run(request: JSONRPCRequest, options: TransportSendOptions | undefined): Promise<void> {
    const call = new AbortController()
    this.#running.set(request.id, call)
    const answer = await this.#pay(request, call.signal, options).catch((error) => failure(request, this.#word(error)))
    this.#running.delete(request.id)
    if (!call.signal.aborted) this.onmessage?.({ ...answer, id: request.id })
  }

  async #pay(request: JSONRPCRequest, signal: AbortSignal, options?: TransportSendOptions): Promise<JSONRPCResponse> {
    const answers = new WeakMap<Response, JSONRPCResponse>()
    let challengedInHttp = false
    const via: Fetch = async (_, init) => {
      const headers = new Headers(init?.headers)
      const attempt = challengedInHttp ? { request, headers } : withPayment(request, headers)
      const outcome = await this.#link.ask(attempt.request, attempt.headers, signal, options)
      if (outcome instanceof Response) {
        challengedInHttp ||= outcome.status === 402
        return outcome
      }
      const response = asHttp(outcome.answer, outcome.status)
      answers.set(response, outcome.answer)
      return response
    }
    const body = JSON.stringify([request.method, request.params])
    const init: Routed = { method: 'POST', body, signal, redirect: 'manual', via }
    const response = await this.#buy(this.#url, init)
    const answer = answers.get(response)
    if (answer) return answer
    const refusal = await readAnswer(response)
    throw refusal.problem ?? new Problem(response.status, 'refused', `The server answered ${describeRefusal(refusal)}.`)
  }

  /** The buyer names a call by its URL, which is not what the caller asked for. */
  #word(error: unknown): Problem {
    const { status, code, extra } = error instanceof Problem ? error : new Problem(502, 'failed', '')
    const detail = messageOf(error).replace(`POST ${this.#url.origin}${this.#url.pathname}`, 'this call')
    return new Problem(status, code, detail.replace(/^this/, 'This'), extra)
  }
}
