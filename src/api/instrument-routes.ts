import { Holdings } from '../exchange/holdings.js'
import { listOffer, listRoute, voucherInstrument } from '../exchange/listings.js'
import { findOffer } from '../exchange/market/plan-offer.js'
import { Instrument } from '../rights/instrument.js'
import { Problem } from '../values/problem.js'
import { type Api, type ApiParts, ownBodyLimit } from './api.js'

const json = { 'content-type': 'application/json' }

/** Offers, price lists and vouchers in their serialised form. */
export function instrumentRoutes(api: Api, { exchange, counter }: ApiParts): void {
  const { config } = exchange
  const services = config.services.map((service) => ({
    service,
    listings: service.routes.map((route) => listRoute(config, service, route)),
  }))
  const listings = services.flatMap((each) => each.listings)

  api.get('/v1/offers/:id/instrument', async (context) => {
    const offer = await findOffer(exchange, context.req.param('id'))
    if (!offer) throw new Problem(404, 'offer_not_found', 'There is no such offer. GET /scrip/v1/offers lists them.')
    return context.body(listOffer(config, offer).instrument.serialise(), 200, json)
  })

  api.get('/v1/services/:name/instrument', (context) => {
    const found = services.find(({ service }) => service.name === context.req.param('name'))
    if (!found)
      throw new Problem(404, 'service_not_found', 'There is no such service. GET /scrip/v1/offers lists them.')
    const rights = found.listings.flatMap(({ instrument }) => instrument.rights)
    return context.body(
      new Instrument({ description: found.service.description, issuer: config.payTo, rights }).serialise(),
      200,
      json,
    )
  })

  api.get('/v1/vouchers/:id/instrument', async (context) => {
    const holdings = await Holdings.of(exchange, counter.call(context.env, ownBodyLimit))
    return context.body(
      voucherInstrument(await holdings.voucher(context.req.param('id')), listings).serialise(),
      200,
      json,
    )
  })
}
