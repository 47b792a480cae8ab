import { type Catalogue, priceText } from './entries.js'

/** `/.well-known/x402`, which no specification defines: an endpoint for each price, and the URLs for crawlers. */
export function x402Manifest({ origin, entries }: Catalogue) {
  const payable = entries.filter(({ type, accepts }) => type === 'http' && accepts.length > 0)
  const endpoints = payable.flatMap(({ method, path, description, prices, accepts }) =>
    prices.flatMap((price) => {
      const own = accepts.filter(({ network, asset }) => network === price.network && asset === price.asset)
      const endpoint = { method, path, description, price: priceText(price), network: price.network, accepts: own }
      return own.length > 0 ? endpoint : []
    }),
  )
  return { version: 1, x402Version: 2, resources: [...new Set(payable.map(({ path }) => origin + path))], endpoints }
}
