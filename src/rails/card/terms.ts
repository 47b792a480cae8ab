import type { CardsConfig } from '../../config/cards.js'
import type { Config, OfferConfig } from '../../config/config.js'
import type { Checkout } from '../../ledger/card-checkout.js'
import type { Account } from '../../values/address.js'
import type { Network, Price } from '../../values/network.js'

/** The `method` of a card payment, and its rail's name. Its `evidence` is its checkout's id. */
export const method = 'card'

export const currency = 'usd'

/** Stripe's bounds on a charge in dollars. */
const [fewestCents, mostCents] = [50n, 99_999_999n]

/** Test money and real money are different units in the books. */
export function cardNetwork({ secretKey }: CardsConfig): Network {
  return /^.k_live_/.test(secretKey) ? 'stripe:live' : 'stripe:test'
}

/** What a card pays for an offer, if one can. */
export function centsOf({ dollars }: OfferConfig): bigint | undefined {
  if (!dollars || dollars.scale > 2) return undefined
  const cents = dollars.digits * 10n ** BigInt(2 - dollars.scale)
  return cents >= fewestCents && cents <= mostCents ? cents : undefined
}

/** How the catalogue and a 402 tell of paying by card. */
export function cardOption({ cards }: Config, offer: OfferConfig) {
  const cents = cards && centsOf(offer)
  const checkout = `/scrip/v1/offers/${encodeURIComponent(offer.id)}/checkout`
  return cents === undefined ? undefined : { checkout, amount: String(cents), currency }
}

export function priceOf({ network, cents }: Checkout): Price {
  return { network, asset: currency, amount: cents, payTo: 'stripe' }
}

/** Scrip learns nothing of the cardholder, so each checkout is a payer of its own. */
export function payerOf({ id }: Checkout): Account {
  return `card:${id}`
}
