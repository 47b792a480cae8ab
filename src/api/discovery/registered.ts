import type { Exchange } from '../../exchange/exchange.js'
import { fromRegistered } from '../../exchange/market/catalogue.js'
import { offerOf } from '../../exchange/market/plan-offer.js'
import { type Entry, entriesOf } from './entries.js'

/** Yields the config's entries, and then the registered plans that can be accepted at a URL. */
export function liveEntries(exchange: Exchange): () => Promise<Entry[]> {
  const listed = entriesOf(exchange)
  return fromRegistered(exchange, (plans) => {
    const offers = plans
      .map((plan) => offerOf(exchange, plan))
      .filter(({ withdrawn, prices, dollars }) => !withdrawn && (prices.length > 0 || !dollars))
    return [...listed, ...entriesOf({ ...exchange, config: { ...exchange.config, services: [], offers } })]
  })
}
