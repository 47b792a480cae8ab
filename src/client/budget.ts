import { messageOf, Problem } from '../values/problem.js'
import type { ChainView } from './chain-view.js'
import { formatDollars } from './dollars.js'
import { type Authorization, fateOf } from './eip3009.js'

/**
 * Counts every authorization from before it is signed. A seller can spend one whatever it answers, so only the
 * chain's word, that it expired unused, takes one off the count.
 */
export class Budget {
  #spent = 0n
  readonly #limit: bigint | undefined
  readonly #viewChain: (() => Promise<ChainView>) | undefined
  /** Authorizations that bought nothing, with what each counts for. */
  readonly #unredeemed = new Map<Authorization, bigint>()
  #reconciling: Promise<void> | undefined

  constructor(limit: bigint | undefined, viewChain: (() => Promise<ChainView>) | undefined) {
    this.#limit = limit
    this.#viewChain = viewChain
  }

  get spent(): bigint {
    return this.#spent
  }

  get remaining(): bigint | undefined {
    return this.#limit === undefined ? undefined : this.#limit - this.#spent
  }

  /** Counts `cost`, or refuses it. `subject` names the call in a refusal. What it returns takes the cost off again. */
  async count(cost: bigint, subject: string): Promise<() => void> {
    const fault = this.#covers(cost) ? undefined : await this.reconcile().catch(messageOf)
    if (!this.#covers(cost)) {
      const left = `${formatDollars(this.remaining ?? 0n)} of the budget is left`
      const detail = `${subject} costs ${formatDollars(cost)}, and ${left}. Raise the budget to pay it.`
      throw new Problem(402, 'over_budget', fault ? `${detail} ${fault}` : detail)
    }
    this.#spent += cost
    return () => this.release(cost)
  }

  /** Takes off what was counted, and can no longer be taken. */
  release(cost: bigint): void {
    this.#spent -= cost
  }

  /** Counts `cost`, then signs. */
  async spend(cost: bigint, subject: string, sign: () => Promise<Authorization>): Promise<Authorization> {
    const uncount = await this.count(cost, subject)
    try {
      const authorization = await sign()
      if (this.#viewChain) this.#unredeemed.set(authorization, cost)
      return authorization
    } catch (error) {
      uncount()
      throw error
    }
  }

  /** The authorization bought an answer, so the chain need not be asked about it. */
  redeemed(authorization: Authorization): void {
    this.#unredeemed.delete(authorization)
  }

  reconcile(): Promise<void> {
    this.#reconciling ??= this.#reclaim().finally(() => {
      this.#reconciling = undefined
    })
    return this.#reconciling
  }

  #covers(cost: bigint): boolean {
    return this.#limit === undefined || this.#spent + cost <= this.#limit
  }

  async #reclaim(): Promise<void> {
    if (!this.#viewChain || this.#unredeemed.size === 0) return
    const chain = await this.#viewChain()
    for (const [authorization, cost] of [...this.#unredeemed]) {
      const fate = await fateOf(authorization, chain)
      if (fate === 'open') continue
      this.#unredeemed.delete(authorization)
      if (fate === 'void') this.#spent -= cost
    }
  }
}
