import type { Config, OfferConfig, RouteConfig, ServiceConfig } from '../config/config.js'
import type { Voucher } from '../ledger/vouchers.js'
import type { RouteCapability, VoucherCapability } from '../rights/capability.js'
import { Instrument } from '../rights/instrument.js'
import { credits } from '../rights/kinds/credits.js'
import { holder } from '../rights/kinds/holder.js'
import { payment } from '../rights/kinds/payment.js'
import { timeWindow } from '../rights/kinds/time-window.js'
import { Right } from '../rights/right.js'
import type { Price } from '../values/network.js'

/** One thing that is for sale: a route or an offer. */
export interface Listing<C extends RouteCapability | VoucherCapability = RouteCapability | VoucherCapability> {
  /** How the books name it. */
  readonly memo: string
  readonly description: string | undefined
  readonly capability: C
  /** The seller's own instrument, whose right anyone may exercise. It has none where only vouchers are taken. */
  readonly instrument: Instrument<C>
  readonly prices: readonly Price[]
  /** What it costs a voucher, if vouchers are taken. */
  readonly credits: RouteConfig['credits']
  /** The offers whose vouchers it takes. */
  readonly offers: readonly string[]
  readonly deferred: boolean
  /** The longest that the work may take, in milliseconds. */
  readonly workTime: number
}

export function listRoute(config: Config, service: ServiceConfig, route: RouteConfig): Listing<RouteCapability> {
  const { pattern, description, prices } = route
  const capability = { kind: 'route', service: service.name, method: pattern.method, path: pattern.path } as const
  const conditions = prices.length > 0 ? [payment(prices)] : []
  const rights = prices.length === 0 && route.credits ? [] : [new Right({ description, capability, conditions })]
  const offers = config.offers.filter((offer) => route.credits && (offer.services?.includes(service.name) ?? true))
  return {
    memo: `${pattern.method} ${pattern.path}`,
    description,
    capability,
    instrument: new Instrument({ description: service.description, issuer: config.payTo, rights }),
    prices,
    credits: route.credits,
    offers: offers.map((offer) => offer.id),
    deferred: route.settle === 'deferred',
    workTime: service.timeout,
  }
}

export function listOffer(config: Config, offer: OfferConfig): Listing<VoucherCapability> {
  const { id, description, prices, duration, services, trial } = offer
  const capability = { kind: 'voucher', offer: id, credits: offer.credits, duration, services, trial } as const
  // A payment says who the buyer is. With none, the buyer has to.
  const rights = [new Right({ description, capability, conditions: [prices.length > 0 ? payment(prices) : holder()] })]
  const instrument = new Instrument({ description, issuer: config.payTo, rights })
  const unused = { credits: undefined, offers: [], deferred: false, workTime: 0 }
  return { memo: `offer ${id}`, description, capability, instrument, prices, ...unused }
}

export function isFree({ prices, credits, capability }: Listing): boolean {
  return capability.kind === 'route' && prices.length === 0 && !credits
}

/** A voucher as an instrument, with the one of its rights that bears on this listing, if it has it. */
export function voucherInstrument(voucher: Voucher, listing: Listing): Instrument<Listing['capability']> {
  const { capability, credits: cost } = listing
  const covered = capability.kind === 'route' && (voucher.services?.includes(capability.service) ?? true)
  const conditions = cost && [
    holder(voucher.holder),
    timeWindow({ until: voucher.expiresAt }),
    credits(cost.min, cost.max),
  ]
  const rights = covered && conditions ? [new Right({ capability, conditions })] : []
  return new Instrument({ issuer: listing.instrument.issuer, holder: voucher.holder, rights })
}

/** Whether whoever may use `listing` has paid at least what `other` asks. */
export function costsNoLess(listing: Listing<RouteCapability>, other: Listing<RouteCapability>): boolean {
  if (listing === other || isFree(other)) return true
  if (isFree(listing)) return false
  const [own, theirs] = [listing.credits, other.credits]
  const sameService = listing.capability.service === other.capability.service
  return (
    listing.prices.every(({ amount }, chain) => amount >= (other.prices[chain]?.amount ?? amount + 1n)) &&
    (!own || (sameService && theirs !== undefined && own.min >= theirs.min && own.max >= theirs.max))
  )
}
