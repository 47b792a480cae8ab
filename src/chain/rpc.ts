import { pause } from '../values/clock.js'
import type { Log } from '../values/log.js'
import { messageOf, Problem } from '../values/problem.js'
import { Agent } from '../values/undici.js'

/** A node understood the request and said no. */
export class RpcError extends Error {
  override readonly name = 'RpcError'

  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message)
  }

  /** Another node might well answer. */
  get nodeAtFault(): boolean {
    return (
      !this.reverted &&
      (this.code === -32603 || /internal|unavailable|header not found|upstream|timed? ?out/i.test(this.message))
    )
  }

  get reverted(): boolean {
    return this.code === 3 || /revert|out of gas|gas required exceeds|invalid opcode/i.test(this.message)
  }
}

/** No node gave an answer. A transaction that was being sent may have arrived all the same. */
export class ChainUnavailable extends Problem {
  constructor(readonly reason: string) {
    const detail = "The seller's blockchain node did not answer. Retry with the same payment and key."
    super(503, 'chain_unavailable', detail, { retryAfter: 1 })
  }
}

export interface RpcOptions {
  readonly rpcUrls: readonly string[]
  readonly rpcTimeout: number
  readonly chainId: number
}

interface Endpoint {
  readonly url: URL
  readonly headers: Record<string, string>
  /** When it last failed or was found behind, or 0. It is tried after the others until a review clears it. */
  failedAt: number
  /** Its chain id is ours. */
  checked: boolean
}

class Throttled extends Error {
  constructor(readonly wait: number) {
    super('rate limited')
  }
}

const longestRest = 5000
/** A node that keeps failing is logged once. */
const quietFor = 30_000
const rounds = 3
const longestWait = 2000
const throttling = /rate.?limit|too many requests|request limit|capacity|compute units|quota/i

/** JSON-RPC over a node and its fallbacks. A URL often holds an API key, so only its host is ever logged. */
export class Rpc {
  readonly #options: RpcOptions
  readonly #endpoints: Endpoint[]
  readonly #agent = new Agent({ connections: 32, maxResponseSize: 64 * 2 ** 20 })
  readonly #closing = new AbortController()
  readonly #log: Log
  readonly #rest: number
  #reviewDue: number
  /** The best that any node had at the last review. */
  #head = 0

  constructor(options: RpcOptions, log: Log) {
    this.#options = options
    this.#log = log
    this.#rest = Math.min(longestRest, options.rpcTimeout)
    this.#reviewDue = performance.now() + this.#rest
    this.#endpoints = options.rpcUrls.map((text) => {
      const url = new URL(text)
      const headers: Record<string, string> = { 'content-type': 'application/json' }
      const login = decodeURIComponent(`${url.username}:${url.password}`)
      if (url.username || url.password) headers.authorization = `Basic ${Buffer.from(login).toString('base64')}`
      return { url, headers, failedAt: 0, checked: false }
    })
  }

  /** Every method that Scrip uses is safe to repeat, so a request goes round the nodes until one answers. */
  async request<Result>(method: string, params: readonly unknown[] = []): Promise<Result> {
    const deadline = performance.now() + 2 * this.#options.rpcTimeout
    const { signal } = this.#closing
    let reason = 'closed'
    if (this.#endpoints.length > 1 && performance.now() > this.#reviewDue) void this.#review()
    for (let round = 1; !signal.aborted; round++) {
      let wait = 50 * 4 ** (round - 1)
      // A refusal may be one node's own fault. It is the answer only if no other node has a better one.
      const refusals = new Map<Endpoint, RpcError>()
      for (const endpoint of this.#endpoints.toSorted((a, b) => a.failedAt - b.failedAt)) {
        try {
          if (!endpoint.checked) await this.#check(endpoint)
          const result = await this.#post<Result>(endpoint, method, params)
          for (const [other, refusal] of refusals) this.#demote(other, refusal)
          return result
        } catch (error) {
          if (error instanceof RpcError && !error.nodeAtFault) throw error
          if (error instanceof Throttled) wait = Math.max(wait, error.wait)
          if (error instanceof RpcError) refusals.set(endpoint, error)
          else reason = this.#demote(endpoint, error)
        }
      }
      for (const refusal of refusals.values()) throw refusal
      if (round === rounds || performance.now() + wait > deadline) break
      await pause(wait, signal)
    }
    throw new ChainUnavailable(reason)
  }

  async number(method: string, params: readonly unknown[] = []): Promise<number> {
    return Number(await this.request<string>(method, params))
  }

  /** The chain id that each node reports, or the reason why it does not. */
  survey(): Promise<{ host: string; chainId?: number; error?: string }[]> {
    return Promise.all(
      this.#endpoints.map(async (endpoint) => {
        const { host } = endpoint.url
        return this.#post<string>(endpoint, 'eth_chainId', []).then(
          (id) => ({ host, chainId: Number(id) }),
          (error) => ({ host, error: messageOf(error) }),
        )
      }),
    )
  }

  async close(): Promise<void> {
    this.#closing.abort()
    await this.#agent.destroy()
  }

  /**
   * Asks every node for its head, behind the callers' backs, so that no call waits to learn whether a node has
   * recovered. One that has not reached the best head of the last review is stuck, however well it answers.
   */
  async #review(): Promise<void> {
    this.#reviewDue = Number.POSITIVE_INFINITY
    const reviews = this.#endpoints.map(async (endpoint) => {
      let head = 0
      try {
        if (!endpoint.checked) await this.#check(endpoint)
        head = Number(await this.#post<string>(endpoint, 'eth_blockNumber', [])) || 0
        if (head < this.#head) throw new Error(`it is ${this.#head - head} or more blocks behind`)
        endpoint.failedAt = 0
      } catch (error) {
        this.#demote(endpoint, error)
      }
      return head
    })
    this.#head = Math.max(...(await Promise.all(reviews)))
    this.#reviewDue = performance.now() + this.#rest
  }

  #demote(endpoint: Endpoint, error: unknown): string {
    const reason = `${endpoint.url.host}: ${messageOf(error)}`
    const isNews = endpoint.failedAt === 0 || performance.now() - endpoint.failedAt > quietFor
    if (isNews && !this.#closing.signal.aborted) this.#log.warn({ reason }, 'a node failed')
    endpoint.failedAt = performance.now()
    // What comes back at that URL may be another node.
    if (!(error instanceof Throttled)) endpoint.checked = false
    return reason
  }

  async #check(endpoint: Endpoint): Promise<void> {
    const chainId = await this.#post<string>(endpoint, 'eth_chainId', []).then(Number, (error) => {
      throw error instanceof RpcError ? new Error(error.message) : error
    })
    if (chainId !== this.#options.chainId) throw new Error(`it serves chain ${chainId}`)
    endpoint.checked = true
  }

  async #post<Result>({ url, headers }: Endpoint, method: string, params: readonly unknown[]): Promise<Result> {
    const timeout = new AbortController()
    const timer = setTimeout(() => timeout.abort(new Error('timed out')), this.#options.rpcTimeout)
    try {
      const response = await this.#agent.request({
        origin: url.origin,
        path: url.pathname + url.search,
        method: 'POST',
        headers,
        body: JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }),
        signal: timeout.signal,
      })
      const text = await response.body.text()
      const wait = Math.min(longestWait, 1000 * Number(response.headers['retry-after']) || 0)
      if (response.statusCode === 429) throw new Throttled(wait)
      // Some providers refuse a request, such as one for too wide a range of logs, with 413 or 400.
      if (response.statusCode === 413) throw new RpcError(413, 'The request or its answer is too large.')
      if (![200, 400].includes(response.statusCode)) throw new Error(`HTTP ${response.statusCode}`)
      const { result, error } = parseReply(text)
      if (!error) return result as Result
      if (error.code === 429 || (throttling.test(error.message) && !/range/i.test(error.message))) {
        throw new Throttled(wait)
      }
      throw new RpcError(error.code, String(error.message))
    } finally {
      clearTimeout(timer)
    }
  }
}

function parseReply(text: string): { result?: unknown; error?: { code: number; message: string } } {
  try {
    const reply = JSON.parse(text)
    if ('result' in reply || reply.error) return reply
  } catch {
    // Reported below, without the text: an error page may repeat the URL.
  }
  throw new Error('the reply is not JSON-RPC')
}

export function quantity(value: number | bigint): string {
  return `0x${value.toString(16)}`
}
