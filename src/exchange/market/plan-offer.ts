import { type OfferConfig, tokensOf } from '../../config/config.js'
import { pricesIn } from '../../config/prices.js'
import { centsOf } from '../../rails/card/terms.js'
import { type Address, isAddress, sameAccount, toAddress } from '../../values/address.js'
import { isDollarCoin, parseMoney } from '../../values/money.js'
import { InputError, Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import type { Offer } from '../listings.js'
import { findPlan, type Plan, type PlanPrice, type PlanTerms } from './terms.js'

type Shop = Pick<Exchange, 'config'>
type Sold = Pick<OfferConfig, 'prices' | 'dollars' | 'onChain'>

const nativeCoin = { address: `0x${'0'.repeat(40)}`, symbol: 'ETH', decimals: 18 } as const
const unpriced: Sold = { prices: [], dollars: undefined, onChain: undefined }

/** The config's offer with this id, or the registered plan as an offer. */
export async function findOffer(exchange: Exchange, id: string): Promise<Offer | undefined> {
  const listed = exchange.config.offers.find((offer) => offer.id === id)
  const plan = listed ? undefined : await findPlan(exchange, id)
  const offer = plan ? offerOf(exchange, plan) : listed
  if (!offer) return undefined
  const retired = await exchange.ledger.store.read('SELECT 1 FROM retired_offers WHERE id = ?', [id])
  if (retired.length === 0) return offer
  const detail = `The seller no longer sells ${id}. GET /scrip/v1/offers lists what is on sale.`
  return { ...offer, ...unpriced, withdrawn: new Problem(409, 'offer_withdrawn', detail) }
}

/** When each retired offer was retired, by its id. */
export async function retiredOffers({ ledger }: Pick<Exchange, 'ledger'>): Promise<Map<string, number>> {
  const rows = await ledger.store.read<{ id: string; at: number }>('SELECT id, at FROM retired_offers')
  return new Map(rows.map(({ id, at }) => [id, at]))
}

/** An offer as a catalogue shows it. An order of a plan covers no service itself, but its balance may. */
export function asShown(offer: Offer & Pick<PlanTerms, 'covers'>): Offer {
  const { covers = offer.services } = offer
  return { ...offer, services: covers === 'all' ? undefined : covers }
}

/** A plan as an offer. One that the config can no longer take is withdrawn, and never free. */
export function offerOf(shop: Shop, plan: Plan): Offer {
  const { id, owner, terms } = plan
  const { metadata, credits, duration, trial, covers, typedPrice } = terms
  const offer = {
    ...{ id, trial, builder: owner, description: metadata.name, services: [], conditions: [], transferable: false },
    covers,
    credits: credits === undefined ? undefined : BigInt(credits),
    duration: duration === undefined ? undefined : duration * 1000,
  }
  try {
    return { ...offer, ...(typedPrice ? ownSale(shop, typedPrice) : saleOf(shop, owner, terms.price)) }
  } catch (error) {
    if (!(error instanceof Problem)) throw error
    return { ...offer, ...unpriced, withdrawn: error }
  }
}

function ownSale({ config }: Shop, typed: string): Sold {
  try {
    const money = parseMoney(typed)
    return { ...unpriced, prices: pricesIn(config, typed), dollars: money.currency === 'USD' ? money : undefined }
  } catch (error) {
    throw error instanceof InputError ? unsupported(error.message) : error
  }
}

function saleOf({ config }: Shop, owner: Address, price: PlanPrice): Sold {
  if (price.kind === 'free') return unpriced
  if (price.kind === 'card') return cardSale({ config }, price.cents, payee(price.receiver ?? owner, []))
  const registryChain = config.chains.find(({ contracts }) => contracts)
  const onChain = price.kind === 'native' || price.receivers.length > 1
  if (onChain && (!registryChain || (price.network ?? registryChain.network) !== registryChain.network)) {
    const where = registryChain ? `only on ${registryChain.network}` : 'nowhere, since no chain has `contracts`'
    throw unsupported(`a native price, or one with several receivers, is paid in the registry, which is ${where}`)
  }
  const wanted = onChain ? registryChain?.network : price.network
  const taken = tokensOf(config).filter(({ network, address }) => isAddress(address) && network === (wanted ?? network))
  const token =
    price.kind === 'native'
      ? registryChain && { ...nativeCoin, network: registryChain.network }
      : taken.find(({ address }) => sameAccount(address, price.token))
  if (!token) {
    const names = taken.map(({ symbol, address, network }) => `${symbol} at ${address} on ${network}`)
    throw unsupported(`it does not take that token. It takes ${names.join(', ') || 'none on that network'}`)
  }
  const { network, symbol, decimals } = token
  const asset = toAddress(token.address)
  const lost = [asset, registryChain?.contracts?.instrumentRegistry]
  const shares = price.receivers.map((each) => ({ receiver: payee(each.address, lost), amount: BigInt(each.amount) }))
  if (new Set(shares.map(({ receiver }) => receiver)).size < shares.length)
    throw unsupported('a receiver is named twice')
  const amount = shares.reduce((sum, share) => sum + share.amount, 0n)
  const sale = { network, token: { address: asset, symbol, decimals }, price: amount, shares, only: true }
  const prices = [{ network, asset, amount, payTo: shares[0]?.receiver ?? owner }]
  return { prices, dollars: undefined, onChain: onChain ? sale : undefined }
}

/** As with the config's offers, a price in dollars can also be paid in a dollar coin. */
function cardSale({ config }: Shop, cents: string, payTo: Address): Sold {
  const dollars = { digits: BigInt(cents), scale: 2, currency: 'USD' }
  if (!config.cards) throw unsupported('it takes no cards. Price the plan in a token, or ask the operator for `cards`')
  if (centsOf({ dollars } as OfferConfig) === undefined) throw unsupported('a card pays from $0.50 to $999,999.99')
  const inCoins = tokensOf(config).some(({ symbol, address }) => isDollarCoin(symbol) && isAddress(address))
  const typed = `$${cents.padStart(3, '0').replace(/\d\d$/, '.$&')}`
  return { prices: inCoins ? pricesIn(config, typed, payTo) : [], dollars, onChain: undefined }
}

function payee(typed: string, lost: readonly (Address | undefined)[]): Address {
  const address = toAddress(typed)
  if (address === nativeCoin.address || lost.includes(address)) throw unsupported(`money sent to ${address} is lost`)
  return address
}

function unsupported(reason: string): Problem {
  return new Problem(422, 'price_not_supported', `This exchange cannot sell the plan: ${reason}.`)
}
