import type { Answer, Permit } from '../exchange/call.js'
import { listOffer } from '../exchange/listings.js'
import { Problem } from '../values/problem.js'
import { type Api, type ApiParts, answered, ownBodyLimit } from './api.js'
import { catalogueView, voucherView } from './views.js'

export function offerRoutes(api: Api, { exchange: { config }, counter }: ApiParts): void {
  const catalogue = catalogueView(config)
  const listings = new Map(config.offers.map((offer) => [offer.id, listOffer(config, offer)]))

  api.get('/v1/offers', (context) => context.json(catalogue))

  api.post('/v1/offers/:id/accept', async (context) => {
    const listing = listings.get(context.req.param('id'))
    if (!listing) throw new Problem(404, 'offer_not_found', 'There is no such offer. GET /scrip/v1/offers lists them.')
    await counter.sell(context.env, listing, ownBodyLimit, () => handOver)
    return answered()
  })
}

async function handOver({ grant }: Permit): Promise<Answer> {
  if (!grant) throw new TypeError('An offer was accepted with no voucher.')
  const body = Buffer.from(JSON.stringify({ voucher: voucherView(grant.voucher), key: grant.secret }))
  return { status: 200, headers: { 'content-type': 'application/json', 'content-length': `${body.length}` }, body }
}
