import type { Exchange } from '../../exchange/exchange.js'
import { fromRegistered } from '../../exchange/market/catalogue.js'
import { offerOf } from '../../exchange/market/plan-offer.js'
import { type Entry, entriesOf } from './entries.js'

/** Yields the config's entries, and then the registered plans that can be accepted at a URL. */
export function liveEntries(exchange: Exchange): () => Promise<Entry[]> {
  return fromRegistered(exchange, (plans, _agents, retired) => {
    const listed = exchange.config.offers.filter(({ id }) => !retired.has(id))
    const offers = plans
      .map((plan) => offerOf(exchange, plan))
      .filter(({ withdrawn, prices, dollars }) => !withdrawn && (prices.length > 0 || !dollars))
    return entriesOf({ ...exchange, config: { ...exchange.config, offers: [...listed, ...offers] } })
  })
}
