import type { Hex } from '../../values/address.js'
import type { Budget } from '../budget.js'

/**
 * Counts channels against the budget. A deposit counts whole, and then covers the calls that it pays for. Calls on
 * money that this buyer did not deposit count one by one.
 */
export class Prepaid {
  /** What is counted and not yet signed away, by channel. */
  readonly #left = new Map<Hex, bigint>()
  readonly #deposits = new Set<Hex>()

  constructor(private readonly budget: Budget) {}

  /** Counts a deposit once, however often it is sent. `sign` yields it with the salt that it is known by. */
  async deposit<D extends { salt: Hex }>(id: Hex, cost: bigint, earlier: D | undefined, sign: () => Promise<D>) {
    if (earlier && this.#deposits.has(earlier.salt)) return earlier
    const uncount = await this.budget.count(cost, 'The deposit')
    try {
      const deposit = earlier ?? (await sign())
      this.#deposits.add(deposit.salt)
      this.#left.set(id, (this.#left.get(id) ?? 0n) + cost)
      return deposit
    } catch (error) {
      uncount()
      throw error
    }
  }

  async draw(id: Hex, cost: bigint, subject: string): Promise<void> {
    const left = this.#left.get(id) ?? 0n
    if (cost > left) await this.budget.count(cost - left, subject)
    this.#left.set(id, cost > left ? 0n : left - cost)
  }

  /** The chain shows that the rest came back. */
  release(id: Hex): void {
    this.budget.release(this.#left.get(id) ?? 0n)
    this.#left.delete(id)
  }
}
