import { balanceId, openBalance } from '../../ledger/balances.js'
import type { Receipt } from '../../ledger/hold.js'
import type { Proof } from '../../rights/proof.js'
import type { Address } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import { type Call, jsonAnswer } from '../call.js'
import { charge } from '../charge.js'
import type { Delivery } from '../delivery.js'
import type { Exchange } from '../exchange.js'
import type { Sale } from '../grant.js'
import { isGratis, type Listing, listOffer, type Offer, voucherTerms } from '../listings.js'
import type { OpenExchange } from '../open.js'
import type { Member } from '../sellers.js'
import { offerOf } from './plan-offer.js'
import { type Plan, requireOwner } from './terms.js'

export interface Order {
  readonly offer: Offer
  /** Who gets the credits. The caller has authenticated them. */
  readonly holder: Address
  /** The payment, from any payer. A free plan takes none. */
  readonly proofs?: readonly Proof[] | undefined
  /** An order that is repeated under the same key, by the same payer, is made once. */
  readonly idempotencyKey?: string | undefined
  /** The network address that asked, if one did. */
  readonly client?: string | undefined
}

interface Ordered {
  readonly receipt: Receipt
  /** Already recorded as delivered. It says whether the order was an earlier try's. */
  readonly delivery: Delivery
}

/** Where an offer's vouchers are minted, if they are. A plan's credits stay in their holder's balance. */
export function tokenTermsOf({ config, registry }: OpenExchange, offer: Offer): Sale['token'] {
  // Anyone can take free vouchers without end, so minting them would burn the signer's gas.
  if (!registry || offer.prices.length === 0 || offer.builder) return undefined
  const { contentHash } = voucherTerms(config, offer)
  return { registry: registry.id, issuer: registry.issuer, contentHash, transferable: offer.transferable }
}

/** Throws why no rail can pay for an offer, if none can. */
export function requireOrderable(offer: Offer): void {
  if (offer.withdrawn) throw new Problem(409, 'offer_withdrawn', offer.withdrawn.message)
  if (offer.onChain?.only) {
    const detail = 'This offer is sold only on chain. Call accept(offer, holder) on the registry that onChain names.'
    throw new Problem(409, 'offer_on_chain_only', detail)
  }
  if (offer.prices.length === 0 && offer.dollars) {
    throw new Problem(
      409,
      'offer_by_card_only',
      `This plan is sold only by card. POST /scrip/v1/offers/${offer.id}/checkout.`,
    )
  }
}

/** An order's listing, whose prices say what to pay. It makes no key: the holder has access tokens. */
export function listOrder(exchange: OpenExchange, offer: Offer, holder: Address): Listing {
  requireOrderable(offer)
  return listOffer(exchange.config, offer, { holder, keyless: true, token: tokenTermsOf(exchange, offer) })
}

/**
 * Orders a plan, or one of the config's offers, down the charging path. A refusal is thrown as a `Problem`, and
 * one with status 402 means that nothing was charged.
 *
 * @example
 * await orderPlan(exchange, { offer, holder, idempotencyKey, proofs: [{ kind: 'payment', rail: 'x402', credential }] })
 */
export function orderPlan(exchange: OpenExchange, order: Order): Promise<Ordered> {
  return place(exchange, order, order.holder, `order?holder=${order.holder}`)
}

/** A builder's gift of credits or time on their own plan: a free order, on terms of their choosing. */
export async function grantCredits(
  exchange: OpenExchange,
  by: Member,
  plan: Plan,
  gift: Pick<Order, 'holder' | 'idempotencyKey'> & Pick<Offer, 'credits' | 'duration'>,
): Promise<Ordered> {
  requireOwner(by, plan)
  const { holder, idempotencyKey, credits, duration } = gift
  const terms = balanceTerms(offerOf(exchange, plan), holder)
  if ((credits === undefined && !duration) || (credits !== undefined && !terms.counted) || (duration && !terms.timed)) {
    const parts = [terms.counted && 'credits', terms.timed && 'a duration'].filter(Boolean).join(' or ')
    throw new Problem(400, 'malformed_request', `A grant on this plan gives ${parts}, and nothing else.`)
  }
  // The plan, and not the gift, says what limits a balance.
  const { ledger, now } = exchange
  await ledger.store.commits.write([balanceId(plan.id, holder)], (sql) => openBalance(sql, now(), terms))
  const free = offerOf(exchange, { ...plan, terms: { ...plan.terms, price: { kind: 'free' }, trial: false } })
  const order = { offer: { ...free, credits, duration }, holder, idempotencyKey }
  return place(exchange, order, by.account, `grants?holder=${holder}&credits=${credits}&duration=${duration}`)
}

async function place(exchange: OpenExchange, order: Order, signer: Address, step: string): Promise<Ordered> {
  const { offer, holder, proofs = [], idempotencyKey, client = '' } = order
  const listing = { ...listOrder(exchange, offer, holder), vouchedFor: isGratis(offer) ? signer : undefined }
  const call: Call = {
    ...{ method: 'POST', url: `https://scrip.invalid/scrip/v1/plans/${offer.id}/${step}`, idempotencyKey, client },
    proofs,
    body: { digest: undefined, read: async () => Buffer.alloc(0) },
    caller: { gone: false, onGone() {} },
  }
  const delivery = await charge(exchange, listing, call, async () => jsonAnswer({}))
  // The holder has the credits from the moment of the charge, whoever hears of it.
  delivery.sentElsewhere('delivered', true)
  if (!delivery.receipt)
    throw new Problem(400, 'malformed_request', 'The payment is not one for an order. Pay the price.')
  return { receipt: delivery.receipt, delivery }
}

export function balanceTerms({ id, credits, duration }: Offer, holder: string) {
  return { plan: id, holder, counted: credits !== undefined, timed: duration !== undefined }
}

export interface Balance {
  /** Absent on a plan that is limited by time alone. */
  readonly credits: bigint | undefined
  readonly expiresAt: number | undefined
  readonly active: boolean
  /** The voucher that a new access token draws on, if there is one yet. */
  readonly voucher: string | undefined
}

/** What a holder has of a plan. For one of the config's offers, that is the sum of their live vouchers. */
export async function balanceOf({ ledger, now }: Exchange, offer: Offer, holder: string): Promise<Balance> {
  const at = now()
  const all = offer.builder
    ? [(await ledger.vouchers.get(balanceId(offer.id, holder))) ?? []].flat()
    : await ledger.vouchers.liveOf(holder, offer.id)
  const live = all.filter(({ expiresAt = at + 1, credits }) => at < expiresAt && credits !== 0n)
  const ends = all.flatMap(({ expiresAt, createdAt }) => (expiresAt && expiresAt > createdAt ? expiresAt : []))
  return {
    credits: offer.credits === undefined ? undefined : live.reduce((sum, { credits = 0n }) => sum + credits, 0n),
    expiresAt: ends.length > 0 ? Math.max(...ends) : undefined,
    active: live.length > 0,
    voucher: live.at(-1)?.id,
  }
}
