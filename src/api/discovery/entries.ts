import type { PaymentRequirements } from '@x402/core/types'
import { type Config, type OfferConfig, tokensOf } from '../../config/config.js'
import type { Exchange } from '../../exchange/exchange.js'
import { type Listing, listOffer, listRoute } from '../../exchange/listings.js'
import type { ParameterRules } from '../../rights/parameters.js'
import { listMcp } from '../../transports/mcp/listings.js'
import { formatMoney, isDollarCoin } from '../../values/money.js'
import type { Price, Token } from '../../values/network.js'

/** One thing that can be called. It is all that the formats see, so none can publish an upstream or its headers. */
export interface Entry {
  /** The protocol that it is called by, as x402's bazaar names it. */
  readonly type: 'http' | 'mcp'
  /** Its name, if it is a tool. `path` is then the MCP endpoint. */
  readonly tool?: string
  /** Upper case, or `ANY`. */
  readonly method: string
  /** With `:name` for a segment, and a last `*` for any rest. */
  readonly path: string
  readonly description: string | undefined
  /** Absent for an offer. */
  readonly service: { readonly name: string; readonly description: string | undefined } | undefined
  /** What an offer sells. */
  readonly voucher: Pick<OfferConfig, 'id' | 'credits' | 'duration' | 'services' | 'trial'> | undefined
  readonly prices: readonly ListedPrice[]
  readonly accepts: readonly PaymentRequirements[]
  /** The names of the x402 extensions in its challenge. */
  readonly extensions: readonly string[]
  readonly credits: Listing['credits']
  /** The offers whose vouchers it takes. */
  readonly offers: readonly string[]
  /** It asks for some proof beside its cost. */
  readonly conditional: boolean
  readonly parameters: ParameterRules
  readonly updatedAt: number
}

interface ListedPrice extends Price, Omit<Token, 'address'> {
  /** The MPP method that pays it, if one does. */
  readonly mpp: string | undefined
}

/** What each format is written from. */
export interface Catalogue {
  readonly origin: string
  readonly entries: readonly Entry[]
}

/** The config's routes and tools, and then its offers. */
export function entriesOf({ config, rails, now }: Pick<Exchange, 'config' | 'rails' | 'now'>): Entry[] {
  const tokens = tokensOf(config)
  const updatedAt = now()

  function termsOf(listing: Listing) {
    const { description, credits, offers, conditions, parameters = {} } = listing
    const mppOf = (price: Price) => (listing.scheme ? undefined : mppMethodOf(config, price))
    const prices = listing.prices.flatMap((price) =>
      tokens
        .filter(({ network, address }) => network === price.network && address === price.asset)
        .map(({ symbol, decimals }) => ({ ...price, symbol, decimals, mpp: mppOf(price) })),
    )
    const extensions = [
      'payment-identifier',
      ...Object.keys(rails.schemes.extensions(listing.prices)),
      ...(listing.signIn === undefined ? [] : ['sign-in-with-x']),
      ...(config.rails.signedOffers ? ['offer-receipt'] : []),
    ]
    const payment = { prices, accepts: rails.schemes.accepts(listing), extensions, credits, offers }
    return { type: 'http', description, ...payment, conditional: conditions.length > 0, parameters, updatedAt } as const
  }

  const routes = config.services.flatMap((service) =>
    service.routes.map((route) => ({
      ...termsOf(listRoute(config, service, route)),
      method: route.pattern.method,
      path: route.pattern.path.replace(/\{([\w-]+)\}/g, ':$1'),
      service: { name: service.name, description: service.description },
      voucher: undefined,
    })),
  )
  const tools = config.services.flatMap((service) =>
    listMcp(config, service)
      .filter(({ item }) => item.kind === 'tools')
      .map(({ item, listing }) => ({
        ...termsOf(listing),
        type: 'mcp' as const,
        tool: item.name,
        method: 'POST',
        path: service.mount,
        service: { name: service.name, description: service.description },
        voucher: undefined,
      })),
  )
  // One that is sold only on chain has no URL to call.
  const offers = config.offers
    .filter(({ onChain }) => !onChain?.only)
    .map((offer) => {
      const { id, credits, duration, services, trial } = offer
      return {
        ...termsOf(listOffer(config, offer)),
        method: 'POST',
        path: `/scrip/v1/offers/${id}/accept`,
        service: undefined,
        voucher: { id, credits, duration, services, trial },
      }
    })
  return [...routes, ...tools, ...offers]
}

function mppMethodOf({ rails, chains, remoteChains }: Config, { network, asset }: Price): string | undefined {
  if (!rails.mpp) return undefined
  if (remoteChains.some((chain) => chain.network === network)) return 'evm'
  const token = chains.find((chain) => chain.network === network)?.assets.find(({ address }) => address === asset)
  return token && { eip3009: 'evm', tempo: 'tempo', permit2: undefined }[token.transfer]
}

/** A price as people write it: `$0.001`, or `0.5 WETH`. */
export function priceText(price: ListedPrice): string {
  const text = formatMoney(price.amount, price)
  return isDollarCoin(price.symbol) ? `$${text.slice(0, text.indexOf(' '))}` : text
}

/** A path's segments, each with a name of its own if it stands for a value. */
export function segmentsOf({ path }: Pick<Entry, 'path'>): { text: string; name?: string }[] {
  const names = new Set<string>()
  return path.split('/').map((text) => {
    if (text !== '*' && !text.startsWith(':')) return { text }
    let name = text.slice(1) || 'path'
    while (names.has(name)) name += '_'
    names.add(name)
    return { text, name }
  })
}
