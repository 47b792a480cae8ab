import type { Config } from '../config/config.js'
import type { Key, Voucher } from '../ledger/vouchers.js'
import type { Price } from '../values/network.js'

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

export function catalogueView(config: Config) {
  const priceView = (price: Price) => {
    const asset = config.chains.find(({ network }) => network === price.network)?.asset
    return { ...price, amount: amount(price.amount), symbol: asset?.symbol, decimals: asset?.decimals }
  }
  return {
    offers: config.offers.map(({ id, description = null, credits, duration, trial, services = null, prices }) => ({
      id,
      description,
      credits: amount(credits),
      duration: duration === undefined ? null : duration / 1000,
      trial,
      services,
      prices: prices.map(priceView),
    })),
    services: config.services.map(({ name, description = null, routes }) => ({
      name,
      description,
      routes: routes.map(({ pattern, description = null, prices, credits }) => ({
        method: pattern.method,
        path: pattern.path,
        description,
        prices: prices.map(priceView),
        credits: credits ? { min: amount(credits.min), max: amount(credits.max) } : null,
      })),
    })),
  }
}
