import type { Exchange } from '../../exchange/exchange.js'
import { Problem } from '../../values/problem.js'
import { networkOf } from './client-address.js'

/**
 * `challenge` is a request with no credential; `failure` is one whose credential led to no charge.
 * `facilitator` is any request to the facilitator, which nobody pays for either.
 * `record` is one that makes an access token, a delegation, a subscription or a free order.
 */
export type Unpaid = 'challenge' | 'failure' | 'facilitator' | 'record'

const window = 60_000

/** Limits the unpaid requests of each client. The kinds are counted apart, so a flood of one blocks no payment. */
export class Throttle {
  readonly #exchange: Exchange
  /** Counters known to be past the limit in this window. They cost the ledger nothing more. */
  readonly #full = new Set<string>()
  #windowEnd = 0

  constructor(exchange: Exchange) {
    this.#exchange = exchange
  }

  /** The refusal for a client that is already past the limit. */
  check(kind: Unpaid, client: string): Problem | undefined {
    return this.#full.size > 0 && this.#full.has(this.#counter(kind, client)) ? this.#refusal(kind) : undefined
  }

  /** Counts an unpaid request, and yields the refusal if it is one too many. */
  async count(kind: Unpaid, client: string): Promise<Problem | undefined> {
    const id = this.#counter(kind, client)
    if (!this.#full.has(id) && (await this.#tick(id, 1)) > this.#limit(kind)) {
      this.#full.add(id)
    }
    return this.#full.has(id) ? this.#refusal(kind) : undefined
  }

  /** Every per-call payment begins with a challenge, so a payment takes one off the count. */
  paid(client: string): void {
    void this.#tick(this.#counter('challenge', client), -1)
  }

  /** With no ledger there is no count, and the request's own answer stands. */
  #tick(id: string, by: 1 | -1): Promise<number> {
    return this.#exchange.ledger.count({ id, by, expiresAt: this.#windowEnd }).catch(() => 0)
  }

  #counter(kind: Unpaid, client: string): string {
    const now = this.#exchange.now()
    if (now >= this.#windowEnd) {
      this.#windowEnd = now - (now % window) + window
      this.#full.clear()
    }
    return `${this.#windowEnd}/${kind}/${networkOf(client)}`
  }

  #limit(kind: Unpaid): number {
    const { limits, facilitator } = this.#exchange.config
    return (kind === 'facilitator' && facilitator?.perMinute) || limits.unpaidPerMinute
  }

  #refusal(kind: Unpaid): Problem {
    const retryAfter = Math.max(1, Math.ceil((this.#windowEnd - this.#exchange.now()) / 1000))
    const detail = `This caller sent more than ${this.#limit(kind)} unpaid requests in a minute. Retry in ${retryAfter} s.`
    return new Problem(429, 'rate_limited', detail, { retryAfter })
  }
}
