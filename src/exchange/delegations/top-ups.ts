import { Delegations } from '../../ledger/delegations.js'
import type { Bearer } from '../../ledger/vouchers.js'
import { Mandate } from '../../rails/delegation/rail.js'
import { toAddress } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import type { Offer } from '../listings.js'
import { findOffer } from '../market/plan-offer.js'
import type { TopUp } from '../market/top-ups.js'
import type { OpenExchange } from '../open.js'
import { delegationFor } from './delegations.js'
import { isPassing, once, orderBy } from './orders.js'

/** Orders a token's plan by the delegation that it names, once for all the calls that found the plan used up. */
export function topUpByDelegation(exchange: OpenExchange): TopUp {
  const { ledger, now } = exchange
  const book = new Delegations(ledger.store)
  /** Spares the chain a reading for each call. It is the ledger that makes the order one. */
  const underway = new Map<string, Promise<unknown>>()

  function join(offer: Offer, { key, voucher }: Bearer, occasion: string): Promise<unknown> {
    const { delegation: id = '', issuer: keyId } = key
    const order = async () => {
      const delegation = await delegationFor(exchange, { account: toAddress(voucher.holder), keyId }, id, offer.id)
      await orderBy(exchange, new Mandate(delegation, { occasion }), offer)
    }
    const name = `${occasion} ${id} ${keyId}`
    const task = underway.get(name) ?? once(exchange, occasion, order).finally(() => underway.delete(name))
    underway.set(name, task)
    return task
  }

  return async ({ key, voucher: seen }, refusal) => {
    // An order of one of the config's offers is a new voucher, on which the token could not draw.
    const offer = seen.balance === seen.id ? await findOffer(exchange, seen.offer) : undefined
    if (!offer?.prices.length) return false
    // The top-ups are counted before the balance is read again, so no shortage that one has mended starts the next.
    const occasion = `${seen.id}/${await book.paidIn(seen.id)}`
    const bearer = await ledger.vouchers.bearer(key.hash)
    if (!bearer) return false
    if (bearer.voucher.granted !== seen.granted || bearer.voucher.expiresAt !== seen.expiresAt) return true
    if (!wouldHelp(offer, bearer, BigInt(String(refusal.extra.creditsNeeded ?? 1)), now())) return false
    await join(offer, bearer, occasion).catch((error) => {
      if (!(error instanceof Problem) || isPassing(error)) throw error
      throw refusal.with({ topUp: { code: error.code, detail: error.message } })
    })
    return true
  }
}

/**
 * Whether one order is what the call lacks. A seller sets what a call holds, and could otherwise have the plan
 * ordered over and over, by asking more than it gives or by holding credits that it never spends.
 */
function wouldHelp({ credits: more }: Offer, { key, voucher }: Bearer, needed: bigint, now: number): boolean {
  const { credits: left, expiresAt = now + 1 } = voucher
  const ended = now >= expiresAt
  if (key.creditLimit !== undefined && key.creditLimit - (key.spent ?? 0n) < needed) return false
  if (left === undefined || more === undefined) return ended
  return left + more >= needed && (ended || left < needed || left < more)
}
