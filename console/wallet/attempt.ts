import { useState } from 'preact/hooks'
import type { Account, Buyer } from '../../src/client/index.js'
import { Problem } from '../../src/values/problem.js'
import type { Price } from './prices.js'

type Purchase = () => Promise<unknown>

const unanswered = ['outcome_unknown', 'answer_cut_short']

/**
 * One purchase, however often its button is pressed. The buyer and the idempotency key stay the same, so that after
 * a lost answer the first payment is sent again, and no second one is signed.
 */
class Attempt {
  readonly key = Array.from(crypto.getRandomValues(new Uint32Array(5)), (part) => part.toString(36)).join('-')
  readonly #buyers = new Map<string, Buyer>()
  #doubted: Purchase | undefined

  /** Whether it may have been charged, so that only the same payment may be tried again. */
  get isInDoubt(): boolean {
    return this.#doubted !== undefined
  }

  /** In doubt it repeats the earlier purchase and prepares none, since the wallet may have changed its account. */
  async make(prepare: () => Promise<Purchase | undefined>): Promise<void> {
    const purchase = this.#doubted ?? (await prepare())
    try {
      await purchase?.()
      this.#doubted = undefined
    } catch (error) {
      if (error instanceof Problem && unanswered.includes(error.code)) this.#doubted = purchase
      // Only a refusal ends the doubt: a network that is still down says nothing.
      else if (error instanceof Problem && error.status < 500 && error.status !== 429) this.#doubted = undefined
      throw error
    }
  }

  /** It pays no more than the price that was shown, and on no other network. */
  async buyer(account: Account, price: Price | undefined): Promise<Buyer> {
    const { createBuyer } = await import('./buying.js')
    const name = `${account.address}/${price?.network}`
    const limits = { maxPerCall: BigInt(price?.amount ?? 0), networks: price && [price.network] }
    const buyer = this.#buyers.get(name) ?? createBuyer({ account, ...limits })
    this.#buyers.set(name, buyer)
    return buyer
  }
}

export function useAttempt(): Attempt {
  return useState(() => new Attempt())[0]
}
