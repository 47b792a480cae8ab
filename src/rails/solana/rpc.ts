import { ChainUnavailable } from '../../chain/rpc.js'
import type { SolanaConfig } from '../../config/config.js'
import { pause } from '../../values/clock.js'
import type { Log } from '../../values/log.js'
import { InputError, messageOf } from '../../values/problem.js'
import { Agent } from '../../values/undici.js'

export type Ask = <Result>(method: string, ...params: unknown[]) => Promise<Result>

/** An answer, and the slot as of which it holds. */
export interface AtSlot<Value> {
  readonly context: { readonly slot: number }
  readonly value: Value
}

interface Endpoint {
  readonly url: URL
  readonly headers: Record<string, string>
  /** When it last failed, or 0. For a while after that it is tried last. */
  failedAt: number
  /** Its genesis hash is ours. */
  checked: boolean
}

class WrongNetwork extends Error {}

const backOffs = [0, 100, 400]
const rest = 30_000

/** Solana's JSON-RPC over a node and its fallbacks. A URL often holds an API key, so only its host is ever shown. */
export class SolanaRpc {
  readonly #config: SolanaConfig
  readonly #log: Log
  readonly #endpoints: Endpoint[]
  readonly #agent = new Agent({ connections: 32, maxResponseSize: 16 * 2 ** 20 })

  constructor(config: SolanaConfig, log: Log) {
    this.#config = config
    this.#log = log
    this.#endpoints = config.rpcUrls.map((text) => {
      const url = new URL(text)
      const headers: Record<string, string> = { 'content-type': 'application/json' }
      const login = decodeURIComponent(`${url.username}:${url.password}`)
      if (url.username || url.password) headers.authorization = `Basic ${Buffer.from(login).toString('base64')}`
      return { url, headers, failedAt: 0, checked: false }
    })
  }

  /** Refuses a node of another network, and a network with no node that answers. */
  async connect(): Promise<void> {
    const { network } = this.#config
    const faults = await Promise.all(
      this.#endpoints.map((endpoint) =>
        this.#check(endpoint).catch((error) => {
          const reason = this.#demote(endpoint, error)
          if (error instanceof WrongNetwork) throw new InputError(`${network}: ${reason}. Correct \`rpcUrl\`.`)
          return reason
        }),
      ),
    )
    if (faults.every(Boolean)) throw new InputError(`${network}: no node answers (${faults[0]}). Check \`rpcUrl\`.`)
  }

  readonly ask: Ask = (method, ...params) => this.onOneNode((ask) => ask(method, ...params))

  /** Puts questions whose answers must agree to one node. Whatever `work` throws, it starts again on the next. */
  async onOneNode<Result>(work: (ask: Ask) => Promise<Result>): Promise<Result> {
    const deadline = performance.now() + 2 * this.#config.rpcTimeout
    let reason = 'closed'
    for (const wait of backOffs) {
      if (this.#agent.destroyed || performance.now() + wait > deadline) break
      if (wait > 0) await pause(wait)
      for (const endpoint of this.#endpoints.toSorted((a, b) => recentFailure(a) - recentFailure(b))) {
        try {
          if (!endpoint.checked) await this.#check(endpoint)
          return await work((method, ...params) => this.#post(endpoint, method, params))
        } catch (error) {
          reason = this.#demote(endpoint, error)
        }
      }
    }
    throw new ChainUnavailable(reason)
  }

  close(): Promise<void> {
    return this.#agent.destroy()
  }

  #demote(endpoint: Endpoint, error: unknown): string {
    const reason = `${endpoint.url.host}: ${messageOf(error)}`
    if (!recentFailure(endpoint) && !this.#agent.destroyed) this.#log.warn({ reason }, 'a node failed')
    endpoint.failedAt = performance.now()
    // What comes back at that URL may be another node.
    endpoint.checked = false
    return reason
  }

  async #check(endpoint: Endpoint): Promise<void> {
    const served = `solana:${String(await this.#post(endpoint, 'getGenesisHash', [])).slice(0, 32)}`
    if (served !== this.#config.network) throw new WrongNetwork(`it serves ${served}`)
    endpoint.checked = true
  }

  async #post<Result>({ url, headers }: Endpoint, method: string, params: unknown[]): Promise<Result> {
    const { statusCode, body } = await this.#agent.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method: 'POST',
      headers,
      body: JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }),
      signal: AbortSignal.timeout(this.#config.rpcTimeout),
    })
    const { result, error } = parseReply(await body.text())
    if (error?.code === invalidParams && method === 'simulateTransaction') return unfit as Result
    if (error) throw new Error(String(error.message))
    // Without the text: an error page may repeat the URL.
    if (result === undefined) throw new Error(`HTTP ${statusCode} with no JSON-RPC reply`)
    return result as Result
  }
}

/** A node refuses to simulate a transaction that breaks its format. That is the payer's fault, and not the node's. */
const invalidParams = -32602
const unfit = { value: { err: 'SanitizeFailure' } }

function recentFailure({ failedAt }: Endpoint): number {
  return performance.now() - failedAt < rest ? failedAt : 0
}

function parseReply(text: string): { result?: unknown; error?: { code: number; message: string } } {
  try {
    return JSON.parse(text) ?? {}
  } catch {
    return {}
  }
}
