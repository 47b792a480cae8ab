import { Problem } from '../../values/problem.js'
import { networkOf } from './client-address.js'

interface Attempt {
  readonly client: string
  readonly headers: Readonly<Record<string, unknown>>
  /** It asks only what the item would cost. */
  readonly quoting: boolean | undefined
}

const window = 60_000
const credentials = ['authorization', 'payment-signature', 'x-payment', 'x-payment-proof']

/** Bounds what a flood from many addresses can make a process remember. */
const mostCounters = 100_000

/** Counts each caller's requests for an item, for a minute from the first. */
export class RateLimit {
  /** In the order in which they end. */
  readonly #counters = new Map<string, { count: number; end: number }>()

  /** Yields the refusal for a request that is one too many. */
  count({ client, headers, quoting }: Attempt, item: string, most: number): Problem | undefined {
    // One purchase takes up to three requests, and should count once.
    const step = quoting ? 'quote' : credentials.some((header) => headers[header]) ? 'paying' : 'asking'
    const name = `${step} ${networkOf(client)} ${item}`
    const now = Date.now()
    for (const [oldest, { end }] of this.#counters) {
      if (end > now && this.#counters.size < mostCounters) break
      this.#counters.delete(oldest)
    }
    const counter = this.#counters.get(name) ?? { count: 0, end: now + window }
    this.#counters.set(name, counter)
    if (++counter.count <= most) return undefined
    const retryAfter = Math.max(1, Math.ceil((counter.end - now) / 1000))
    const detail = `This takes ${most} requests a minute from one caller. Nothing was charged: retry in ${retryAfter} s.`
    return new Problem(429, 'rate_limited', detail, { retryAfter })
  }
}
