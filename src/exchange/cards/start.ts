import type { OfferConfig } from '../../config/config.js'
import type { CheckoutTerms } from '../../ledger/card-checkout.js'
import { Checkouts } from '../../ledger/card-checkouts.js'
import type { StripeAccount } from '../../rails/card/stripe.js'
import { Instrument } from '../../rights/instrument.js'
import { holder } from '../../rights/kinds/holder.js'
import { Right } from '../../rights/right.js'
import { type Address, isAddress } from '../../values/address.js'
import { newId } from '../../values/id.js'
import { Problem } from '../../values/problem.js'
import { identify } from '../buyer.js'
import type { Call } from '../call.js'
import { examine } from '../examine.js'
import type { Exchange } from '../exchange.js'
import { hashKey } from '../keys.js'
import { listOffer } from '../listings.js'
import { newSecret } from './secret.js'

interface Order {
  readonly offer: OfferConfig
  readonly cents: bigint
  readonly holder: Address | undefined
  readonly token: CheckoutTerms['token']
  successUrl(checkout: string): string
}

/** The right to be sent to pay: the offer's conditions, without its price. */
export function listCheckout({ config }: Exchange, offer: OfferConfig, call: Call) {
  const listing = listOffer(config, offer)
  const takesSignature =
    offer.trial ||
    offer.conditions.some(({ needsCaller }) => needsCaller) ||
    call.proofs.some((proof) => proof.kind === 'holder' && !('key' in proof))
  const conditions = [...(takesSignature ? [holder()] : []), ...offer.conditions]
  const rights = [new Right({ capability: listing.capability, conditions })]
  return { ...listing, prices: [], takesSignature, instrument: new Instrument({ issuer: config.payTo, rights }) }
}

/** Checks all that could refuse a buyer, fixes the terms, and only then has Stripe make a page to pay on. */
export async function startCheckout(exchange: Exchange, stripe: StripeAccount, order: Order, call: Call) {
  const listing = listCheckout(exchange, order.offer, call)
  const buyer = await identify(exchange, listing, call)
  const { finding } = await examine(exchange, { listing, call, buyer, retry: undefined })
  const signer = buyer && isAddress(buyer.address) ? buyer.address : undefined
  const terms: CheckoutTerms = {
    capability: listing.capability,
    description: listing.description,
    holder: order.holder ?? signer,
    // A key speaks for its voucher's holder, so it goes to nobody who has merely named them.
    gift: order.holder !== undefined && order.holder !== signer,
    token: order.token,
  }

  const checkouts = new Checkouts(exchange.ledger.store)
  const [id, secret] = [newId('chk', exchange.now()), newSecret()]
  const sale = { id, cents: order.cents, terms }
  await checkouts.open({ ...sale, digest: hashKey(secret), network: stripe.network }, finding.uses ?? [])
  const session = await stripe.createSession({ ...sale, successUrl: order.successUrl(id) }).catch(async (error) => {
    await checkouts.giveUp(id)
    throw error
  })
  if (!(await checkouts.noteSession(id, session.id))) {
    throw new Problem(503, 'stripe_unavailable', 'Stripe took too long. Start another checkout.', { retryAfter: 5 })
  }
  return { id, secret, url: session.url, expiresAt: session.expiresAt }
}
