import type { Config, OfferConfig, RouteConfig, ServiceConfig } from '../config/config.js'
import type { Voucher } from '../ledger/vouchers.js'
import type { RouteCapability, VoucherCapability } from '../rights/capability.js'
import type { Condition } from '../rights/condition.js'
import { Instrument } from '../rights/instrument.js'
import { credits } from '../rights/kinds/credits.js'
import { holder } from '../rights/kinds/holder.js'
import { payment } from '../rights/kinds/payment.js'
import { timeWindow } from '../rights/kinds/time-window.js'
import type { ParameterRules } from '../rights/parameters.js'
import { Right } from '../rights/right.js'
import type { Address } from '../values/address.js'
import type { Price } from '../values/network.js'
import type { Problem } from '../values/problem.js'
import type { Sale } from './grant.js'
import type { Endpoint } from './market/endpoints.js'

/** One of the config's offers, or a registered plan. */
export interface Offer extends OfferConfig {
  /** Present on a plan. */
  readonly builder?: Address | undefined
  /** Why the config no longer lets it be sold. */
  readonly withdrawn?: Problem | undefined
}

type Credits = NonNullable<RouteConfig['credits']>

/** What a call costs a voucher. Where each plan has its own cost, `min` and `max` are the first plan's. */
type Cost = Credits & { readonly byPlan?: ReadonlyMap<string, Credits> }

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
  readonly credits: Cost | undefined
  /** What must hold before the price or the credits. */
  readonly conditions: readonly Condition[]
  readonly parameters: ParameterRules | undefined
  /** Nothing else says who the buyer is, so they sign a challenge. */
  readonly takesSignature: boolean
  /** The buyer, when an API key has named them in place of that signature. */
  readonly vouchedFor?: Address | undefined
  /** The offers whose vouchers it takes. */
  readonly offers: readonly string[]
  readonly takes?: Seller['takes']
  readonly endpoints?: Seller['endpoints']
  readonly deferred: boolean
  /** How long a buyer who has paid for a URL may have it again by signing in. */
  readonly signIn?: number | undefined
  /** A digest of the one request that it was made for, if a payment is good for no other. */
  readonly binding?: string | undefined
  /** The one x402 scheme that its conditions let through, if they refuse every other way to pay. */
  readonly scheme?: string | undefined
  /** The longest that the work may take, in milliseconds. */
  readonly workTime: number
}

export function listRoute(config: Config, service: ServiceConfig, route: RouteConfig): Listing<RouteCapability> {
  const offers = config.offers.filter((offer) => route.credits && (offer.services?.includes(service.name) ?? true))
  const seller = { issuer: config.payTo, service, offers: offers.map((offer) => offer.id) }
  return listCall(seller, { ...route, ...route.pattern })
}

/** Who sells a call, and which offers' vouchers it takes. */
export interface Seller {
  readonly issuer: Address
  readonly service: Pick<ServiceConfig, 'name' | 'description' | 'timeout'>
  readonly offers: readonly string[]
  /** Only `offers` are taken: as plans' balances, or as the config's vouchers. Otherwise a voucher's `services` say. */
  readonly takes?: 'plans' | 'offers' | undefined
  /** What a call costs a voucher when its item does not say. */
  readonly credits?: Cost
  /** A registered agent's, which the requests that its own server reports must fit. */
  readonly endpoints?: readonly Endpoint[] | undefined
}

/** What a call asks. With no prices, credits or conditions, it is free. */
export type CallTerms = Pick<RouteCapability, 'method' | 'path'> & Partial<Omit<RouteConfig, 'pattern'>>

export function listCall(seller: Seller, terms: CallTerms): Listing<RouteCapability> {
  const { issuer, service, offers, takes, endpoints } = seller
  const { method, path, description, prices = [], credits, conditions: attached = [], parameters } = terms
  const capability = { kind: 'route', service: service.name, method, path } as const
  const anonymous = prices.length === 0 && !credits
  const takesSignature = anonymous && attached.some(({ needsCaller }) => needsCaller)
  const conditions = openConditions(attached, prices, takesSignature)
  const rights = prices.length === 0 && credits ? [] : [new Right({ description, capability, conditions, parameters })]
  return {
    memo: `${method} ${path}`,
    description,
    capability,
    instrument: new Instrument({ description: service.description, issuer, rights }),
    prices,
    credits,
    conditions: attached,
    parameters,
    takesSignature,
    offers,
    takes,
    endpoints,
    deferred: terms.settle === 'deferred',
    signIn: terms.signIn,
    scheme: soleScheme(attached),
    workTime: service.timeout,
  }
}

function voucherCapability({ id, credits, duration, services, trial }: OfferConfig): VoucherCapability {
  return { kind: 'voucher', offer: id, credits, duration, services, trial }
}

/** What an offer's vouchers give, whoever holds them and whatever they cost. A token records its content hash. */
export function voucherTerms(config: Config, offer: Offer): Instrument<VoucherCapability> {
  const rights = [new Right({ capability: voucherCapability(offer) })]
  return new Instrument({ description: offer.description, issuer: offer.builder ?? config.payTo, rights })
}

/** A plan with no prices may instead be sold only by card, or no longer. */
export function isGratis({ prices, dollars, withdrawn }: Offer): boolean {
  return prices.length === 0 && !dollars && !withdrawn
}

export function listOffer(config: Config, offer: Offer, sale: Sale = {}): Listing<VoucherCapability> {
  const { id, description, prices } = offer
  const capability = { ...voucherCapability(offer), ...sale }
  // A payment says who the buyer is. With none, the buyer has to.
  const takesSignature = prices.length === 0
  const conditions = openConditions(offer.conditions, prices, takesSignature)
  // A payment here would pass by the offer's receivers.
  const closed = offer.onChain?.only || (takesSignature && !isGratis(offer))
  const rights = closed ? [] : [new Right({ description, capability, conditions })]
  const instrument = new Instrument({ description, issuer: offer.builder ?? config.payTo, rights })
  const unused = { credits: undefined, parameters: undefined, offers: [], deferred: false, workTime: 0 }
  return {
    memo: `offer ${id}`,
    description,
    capability,
    instrument,
    prices,
    conditions: offer.conditions,
    scheme: soleScheme(offer.conditions),
    takesSignature,
    ...unused,
  }
}

function soleScheme(conditions: readonly Condition[]): string | undefined {
  return conditions.some(({ kind }) => kind === 'paymentChannel') ? 'batch-settlement' : undefined
}

/** The payment comes last, so that nobody pays for a right that they cannot exercise. */
function openConditions(
  attached: readonly Condition[],
  prices: readonly Price[],
  takesSignature: boolean,
): Condition[] {
  return [...(takesSignature ? [holder()] : []), ...attached, ...(prices.length > 0 ? [payment(prices)] : [])]
}

export function isFree({ prices, credits, capability, conditions }: Listing): boolean {
  return capability.kind === 'route' && prices.length === 0 && !credits && conditions.length === 0
}

/** A voucher as an instrument, with its rights to those of the listings that it covers. */
export function voucherInstrument(voucher: Voucher, listings: readonly Listing[]): Instrument<Listing['capability']> {
  const rights: Right<Listing['capability']>[] = []
  for (const listing of listings) {
    const { capability, description, conditions: attached, parameters } = listing
    const cost = listing.credits?.byPlan?.get(voucher.offer) ?? listing.credits
    if (!cost || !covers(voucher, listing)) continue
    const conditions = [
      holder(voucher.holder),
      timeWindow({ until: voucher.expiresAt }),
      ...attached,
      credits(cost.min, cost.max),
    ]
    rights.push(new Right({ description, capability, conditions, parameters }))
  }
  return new Instrument({ issuer: listings[0]?.instrument.issuer, holder: voucher.holder, rights })
}

function covers({ id, offer, services, balance }: Voucher, { capability, takes, offers }: Listing): boolean {
  if (capability.kind !== 'route' || (takes && !offers.includes(offer))) return false
  return takes === 'plans' ? balance === id : (services?.includes(capability.service) ?? true)
}

/** Whether whoever may use `listing` has done at least what `other` asks. */
export function costsNoLess(listing: Listing<RouteCapability>, other: Listing<RouteCapability>): boolean {
  if (listing === other) return true
  if (other.conditions.length > 0 || other.parameters) return false
  if (isFree(other)) return true
  if (listing.prices.length === 0 && !listing.credits) return false
  const [own, theirs] = [listing.credits, other.credits]
  const sameService = listing.capability.service === other.capability.service
  return (
    (listing.signIn ?? 0) <= (other.signIn ?? 0) &&
    listing.prices.every((price) => other.prices.some((each) => isNoLess(price, each))) &&
    (!own || (sameService && theirs !== undefined && own.min >= theirs.min && own.max >= theirs.max))
  )
}

function isNoLess(price: Price, other: Price): boolean {
  const least = ({ amount, meter }: Price) => meter?.min ?? amount
  const sameToken = price.network === other.network && price.asset === other.asset
  return sameToken && price.amount >= other.amount && least(price) >= least(other)
}
