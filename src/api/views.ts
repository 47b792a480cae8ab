import { type Config, type OfferConfig, tokensOf } from '../config/config.js'
import { voucherTerms } from '../exchange/listings.js'
import type { Registry } from '../exchange/registry/registry.js'
import type { Token } from '../ledger/tokens.js'
import type { Key, Voucher } from '../ledger/vouchers.js'
import { cardOption } from '../rails/card/terms.js'
import { type Price, priceJson } from '../values/network.js'

/* How things look on the wire: amounts as decimal strings, times in ISO 8601, and null for what is absent. */

const amount = (value: bigint | undefined) => value?.toString() ?? null
const time = (value: number | undefined) => (value === undefined ? null : new Date(value).toISOString())

function dates(dated: Pick<Key, 'createdAt' | 'expiresAt' | 'revokedAt'>) {
  return { createdAt: time(dated.createdAt), expiresAt: time(dated.expiresAt), revokedAt: time(dated.revokedAt) }
}

export function voucherView(voucher: Voucher) {
  const { id, offer, holder, credits, granted, services = null } = voucher
  return { id, offer, holder, credits: amount(credits), granted: amount(granted), services, ...dates(voucher) }
}

export function keyView(key: Key) {
  const { id, label = null, creditLimit, spent } = key
  return { id, label, creditLimit: amount(creditLimit), spent: amount(spent), ...dates(key) }
}

export function tokenView({ registry: id, tokenId, minted }: Token) {
  const [network, registry] = id.split('/')
  return { network, registry, tokenId, minted }
}

/** All that it takes to accept an offer on chain, and to check what it gives. */
export function onChainView(config: Config, offer: OfferConfig, registry: Registry | undefined) {
  if (!offer.onChain || !registry) return null
  const { network, token, price, shares, only } = offer.onChain
  const terms = voucherTerms(config, offer)
  return {
    only,
    network,
    registry: registry.address,
    call: 'accept(bytes32 offer, address holder)',
    offer: registry.chainOffer(offer)?.id,
    issuer: registry.issuer,
    token: token.address,
    amount: amount(price),
    receivers: shares.map((share) => ({ address: share.receiver, amount: amount(share.amount) })),
    contentHash: terms.contentHash,
    terms: terms.serialise(),
  }
}

export function catalogueView(config: Config, registry?: Registry, plans: readonly OfferConfig[] = []) {
  const tokens = tokensOf(config)
  const priceView = (price: Price, token?: { symbol: string; decimals: number }) => {
    const asset = token ?? tokens.find(({ network, address }) => network === price.network && address === price.asset)
    return { ...priceJson(price), symbol: asset?.symbol, decimals: asset?.decimals }
  }
  return {
    offers: [...config.offers, ...plans].map((offer) => ({
      id: offer.id,
      description: offer.description ?? null,
      credits: amount(offer.credits),
      duration: offer.duration === undefined ? null : offer.duration / 1000,
      trial: offer.trial,
      services: offer.services ?? null,
      prices: offer.prices.map((price) => priceView(price, offer.onChain?.only ? offer.onChain.token : undefined)),
      transferable: offer.transferable && registry !== undefined && offer.prices.length > 0,
      onChain: onChainView(config, offer, registry),
      card: cardOption(config, offer) ?? null,
    })),
    services: config.services.map(({ name, description = null, routes, mount, mcp }) => ({
      name,
      description,
      mcp: mcp && {
        path: mount,
        items: mcp.items.map(({ kind, name, description = null, prices, credits }) => ({
          kind,
          name,
          description,
          prices: prices.map((price) => priceView(price)),
          credits: credits ? { min: amount(credits.min), max: amount(credits.max) } : null,
        })),
      },
      routes: routes.map(({ pattern, description = null, prices, credits }) => ({
        method: pattern.method,
        path: pattern.path,
        description,
        prices: prices.map((price) => priceView(price)),
        credits: credits ? { min: amount(credits.min), max: amount(credits.max) } : null,
      })),
    })),
  }
}
