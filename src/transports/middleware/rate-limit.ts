import { Problem } from '../../values/problem.js'

const window = 60_000

/** Bounds what a flood from many addresses can make a process remember. */
const mostCounters = 100_000

/** Counts requests for a minute from the first of each name. */
export class RateLimit {
  /** In the order in which they end. */
  readonly #counters = new Map<string, { count: number; end: number }>()

  /** Throws the refusal for a request that is one too many. */
  count(name: string, most: number): void {
    const now = Date.now()
    for (const [oldest, { end }] of this.#counters) {
      if (end > now && this.#counters.size < mostCounters) break
      this.#counters.delete(oldest)
    }
    const counter = this.#counters.get(name) ?? { count: 0, end: now + window }
    this.#counters.set(name, counter)
    if (++counter.count <= most) return
    const retryAfter = Math.max(1, Math.ceil((counter.end - now) / 1000))
    const detail = `This route takes ${most} requests a minute from one caller. Nothing was charged: retry in ${retryAfter} s.`
    throw new Problem(429, 'rate_limited', detail, { retryAfter })
  }
}
