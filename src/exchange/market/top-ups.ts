import type { Bearer } from '../../ledger/vouchers.js'
import { Problem } from '../../values/problem.js'

/** Refills a balance that has run out, and yields whether the call is worth another try. It may throw a refusal. */
export type TopUp = (bearer: Bearer, refusal: Problem) => Promise<boolean>

/** Where delegations offer to refill the balance of a token that names one. */
export class TopUps {
  #topUp: TopUp | undefined

  provide(topUp: TopUp): void {
    this.#topUp = topUp
  }

  async mend(bearer: Bearer | undefined, error: unknown): Promise<boolean> {
    if (bearer?.key.delegation === undefined || !(error instanceof Problem)) return false
    const ranOut = error.code === 'insufficient_credits' || error.code === 'right_expired'
    return ranOut && ((await this.#topUp?.(bearer, error)) ?? false)
  }
}
