import type { GroupCommit } from './group-commit.js'
import type { CreditClaim, Hold } from './hold.js'

/** Credits by hold, and summed by account: a voucher's id, or the hash of a limited key. */
class Tally {
  readonly #claims = new Map<string, CreditClaim>()
  readonly #totals = new Map<string, bigint>()

  on(account: string): bigint {
    return this.#totals.get(account) ?? 0n
  }

  add(id: string, claim: CreditClaim): void {
    this.#claims.set(id, claim)
    this.#change(claim, claim.amount)
  }

  remove(id: string): void {
    const claim = this.#claims.get(id)
    if (claim && this.#claims.delete(id)) this.#change(claim, -claim.amount)
  }

  #change({ voucher, key }: CreditClaim, amount: bigint): void {
    for (const account of key.creditLimit === undefined ? [voucher] : [voucher, key.hash]) {
      const total = this.on(account) + amount
      if (total === 0n) this.#totals.delete(account)
      else this.#totals.set(account, total)
    }
  }
}

/**
 * Holds that are kept in memory. A crash releases a hold on credits anyway, so where no other process holds
 * credits, writing one down would cost a disk sync and buy nothing. Its charge is written like any other.
 */
export class OwnHolds {
  readonly #commits: GroupCommit
  readonly #kept = new Tally()
  /** Those that went to the ledger's desks, from the moment they were asked for. */
  readonly #written = new Tally()
  readonly #open = new Set<string>()

  constructor(commits: GroupCommit) {
    this.#commits = commits
  }

  /** What the desks must count beside their own rows. */
  heldOn(account: string): bigint {
    return this.#kept.on(account)
  }

  /** Keeps a hold that is plainly covered. Whatever is in doubt, or must outlive a crash, is left to the desks. */
  take({ id, credits: claim, attempt, grant, payment, uses }: Hold): boolean {
    if (!claim) return false
    const { voucher, key, amount, balance } = claim
    const covers = (account: string, left: bigint | undefined) =>
      left === undefined || left - this.#kept.on(account) - this.#written.on(account) >= amount
    const keep =
      !(attempt || grant || payment || uses) &&
      this.#commits.noneSince(balance.asOf) &&
      covers(voucher, balance.credits) &&
      covers(key.hash, key.creditLimit === undefined ? undefined : key.creditLimit - (key.spent ?? 0n))
    if (keep) this.#open.add(id)
    const tally = keep ? this.#kept : this.#written
    tally.add(id, claim)
    return keep
  }

  /** True, once, for a hold that is kept here. Its credits stay held until it is forgotten. */
  surrender(id: string): boolean {
    return this.#open.delete(id)
  }

  forget(id: string): void {
    this.#kept.remove(id)
    this.#written.remove(id)
  }
}
