import type { Market } from './chains.js'
import { readConditions } from './conditions.js'
import type { OfferConfig } from './config.js'
import type { Draft } from './draft.js'
import { suggest } from './nearest.js'
import { readOnChainSale } from './on-chain-sale.js'
import { readPrices } from './prices.js'
import { offerSchema } from './schema.js'

export function readOffers(draft: Draft, market: Market): OfferConfig[] {
  const known = draft.keys(['services'])
  return draft.keys(['offers']).flatMap((id) => {
    const path = ['offers', id]
    const typed = draft.read(offerSchema, path)
    if (!typed) return []
    const { price, credits, duration, trial = false, transferable = !trial, description } = typed
    if (price === undefined && !trial) draft.fault([...path, 'price'], 'write a price such as $1, or free')
    if (credits === undefined && duration === undefined) {
      draft.fault(path, 'its vouchers would never run out: write credits, a duration or both')
    }
    for (const [index, service] of (typed.services ?? []).entries()) {
      if (known.includes(service)) continue
      const item = [...path, 'services', index]
      draft.fault(
        draft.has(item) ? item : [...path, 'services'],
        `there is no such service: ${suggest(service, known)}`,
      )
    }
    const onChain = readOnChainSale(draft, path, typed, market)
    const { payTo } = market
    const prices =
      onChain?.only && payTo
        ? [{ network: onChain.network, asset: onChain.token.address, amount: onChain.price, payTo }]
        : readPrices(draft, [...path, 'price'], typed.token ? undefined : price, market)
    return {
      id,
      description,
      prices,
      dollars: Array.isArray(price) && !onChain?.only ? price.find(({ currency }) => currency === 'USD') : undefined,
      credits,
      duration,
      trial,
      transferable,
      onChain,
      conditions: readConditions(draft, [...path, 'conditions'], typed.conditions, market),
      services: typed.services && [...new Set(typed.services)],
    }
  })
}
