import { isGratis, type Offer } from '../../exchange/listings.js'
import { grantCredits, listOrder, orderPlan } from '../../exchange/market/orders.js'
import { findOffer, offerOf } from '../../exchange/market/plan-offer.js'
import { findPlan, notYours, planNotFound } from '../../exchange/market/terms.js'
import type { Receipt } from '../../ledger/hold.js'
import { readIdempotencyKey } from '../../transports/http/credentials.js'
import { toAddress } from '../../values/address.js'
import { type Api, type ApiParts, answered, ownBodyLimit } from '../api.js'
import { requireAcceptable } from '../offer-routes.js'
import { router } from '../route.js'
import { admitRecord } from './limits.js'
import { specs } from './specs.js'
import { balanceView } from './views.js'

/** Orders, grants and balances. */
export function orderRoutes(api: Api, parts: ApiParts): void {
  const { exchange, counter } = parts
  const route = router(api, parts)

  async function offerNamed(id: string): Promise<Offer> {
    const offer = await findOffer(exchange, id)
    if (!offer) throw planNotFound()
    return offer
  }

  async function orderView({ id, payment }: Receipt, offer: Offer, holder: string) {
    const balance = await balanceView(exchange, offer, holder)
    return { orderId: id, transaction: payment?.transaction ?? null, balance }
  }

  route(specs.orderPlan, async ({ principal: { account: holder }, param, visit }) => {
    const offer = await offerNamed(param('id'))
    requireAcceptable(exchange, offer)
    if (isGratis(offer)) await admitRecord(parts, visit)
    const call = counter.call(visit, ownBodyLimit)
    const { idempotencyKey, client } = call
    const proofs = call.proofs.filter(({ kind }) => kind !== 'holder')
    const listing = listOrder(exchange, offer, holder)
    try {
      const paying = proofs.some(({ kind }) => kind === 'payment')
      const throttled = paying && counter.throttle.check('failure', client)
      if (throttled) throw throttled
      const { receipt, delivery } = await orderPlan(exchange, { offer, holder, proofs, idempotencyKey, client })
      counter.tally(visit, listing, delivery, paying)
      const { 'content-length': _, ...headers } = await counter.headersOf(delivery, call.url)
      return Response.json(await orderView(receipt, offer, holder), { headers: headers as Record<string, string> })
    } catch (error) {
      await counter.refuse(visit, error, listing, call)
      return answered()
    }
  })

  route(specs.grant, async ({ principal, param, body, visit }) => {
    const plan = await findPlan(exchange, param('id'))
    if (!plan) throw planNotFound()
    const holder = toAddress(body.holder)
    const { receipt } = await grantCredits(exchange, principal, plan, {
      holder,
      credits: body.credits === undefined ? undefined : BigInt(body.credits),
      duration: body.duration && body.duration * 1000,
      idempotencyKey: readIdempotencyKey(visit.request.headers),
    })
    return orderView(receipt, offerOf(exchange, plan), holder)
  })

  route(specs.balance, async ({ principal: { role, account }, param, query }) => {
    const offer = await offerNamed(param('id'))
    const holder = query.holder ? toAddress(query.holder) : account
    if (holder !== account && role !== 'operator' && !(role === 'builder' && offer.builder === account)) {
      throw notYours("A balance is shown only to its holder, the plan's builder and the operator.")
    }
    return balanceView(exchange, offer, holder)
  })
}
