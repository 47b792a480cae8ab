import type { Offer } from '../../exchange/listings.js'
import { createOffer, retireOffer } from '../../exchange/market/own-offers.js'
import { asShown, offerOf, retiredOffers } from '../../exchange/market/plan-offer.js'
import { findPlan, type Plan, planNotFound, plansOf } from '../../exchange/market/terms.js'
import { sift } from '../../ledger/reports/pages.js'
import { cardNetwork, centsOf, currency } from '../../rails/card/terms.js'
import { idIn, isoOrNull, type Office } from './office.js'
import { type Answer, specs } from './specs.js'

export function offerRoutes(office: Office): void {
  const { route, exchange, units, read } = office
  const { config } = exchange

  function pricesOf(offer: Offer) {
    const { prices, onChain } = offer
    const own = onChain?.only && { symbol: onChain.token.symbol, decimals: onChain.token.decimals }
    const inTokens = prices.map(({ network, asset, amount }) => ({
      ...units.money(`${network}/${asset}`, amount),
      ...own,
    }))
    const cents = centsOf(offer)
    return config.cards && cents
      ? [...inTokens, units.money(`${cardNetwork(config.cards)}/${currency}`, cents)]
      : inTokens
  }

  async function views(listed: readonly Offer[], plans: readonly Plan[]): Promise<Answer<'createOffer'>[]> {
    const retired = await retiredOffers(exchange)
    const view = (offer: Offer, plan?: Plan): Answer<'createOffer'> => ({
      ...{ id: offer.id, name: offer.description ?? offer.id, prices: pricesOf(offer), trial: offer.trial },
      source: plan ? (plan.owner === config.payTo || plan.terms.covers ? 'operator' : 'builder') : 'config',
      credits: offer.credits?.toString() ?? null,
      duration: offer.duration === undefined ? null : offer.duration / 1000,
      services: asShown(offer).services?.slice() ?? null,
      ...{ createdAt: isoOrNull(plan?.createdAt), retiredAt: isoOrNull(retired.get(offer.id)) },
    })
    return [...listed.map((offer) => view(offer)), ...plans.map((plan) => view(offerOf(exchange, plan), plan))]
  }

  async function named(id: string) {
    const listed = config.offers.filter((offer) => offer.id === id)
    const [view] = await views(listed, [(await findPlan(exchange, id)) ?? []].flat())
    if (!view) throw planNotFound()
    return view
  }

  route(specs.offers, async ({ query }) => {
    const { rows, next } = await sift(read, 'registrations', { indexed: [["id > 'pln'"]] }, query)
    const plans = (await plansOf(exchange).get(rows.map(({ id }) => id))).sort((a, b) => (a.id < b.id ? 1 : -1))
    return { offers: await views(query.after === undefined ? config.offers : [], plans), next }
  })

  route(specs.createOffer, async (asked) => {
    const plan = await office.act(
      'createOffer',
      asked,
      ({ id }) => createOffer(exchange, asked.body, id('act')),
      ({ id }) => id,
    )
    return named(plan.id)
  })

  route(specs.retireOffer, async (asked) => {
    await office.act('retireOffer', asked, () => retireOffer(exchange, idIn(asked)))
    return named(idIn(asked))
  })
}
