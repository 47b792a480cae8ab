import {
  createDelegation,
  type Delegator,
  delegationFor,
  ownDelegation,
  takesKey,
} from '../../exchange/delegations/delegations.js'
import { orderBy } from '../../exchange/delegations/orders.js'
import { subscribe } from '../../exchange/delegations/subscriptions.js'
import { findOffer } from '../../exchange/market/plan-offer.js'
import { planNotFound } from '../../exchange/market/terms.js'
import { Subscriptions } from '../../ledger/delegation-subscriptions.js'
import { type Delegation, Delegations } from '../../ledger/delegations.js'
import { Mandate } from '../../rails/delegation/rail.js'
import { readIdempotencyKey } from '../../transports/http/credentials.js'
import { isId } from '../../values/id.js'
import { Problem } from '../../values/problem.js'
import type { Api, ApiParts } from '../api.js'
import { admitRecord } from '../market/limits.js'
import { balanceView } from '../market/views.js'
import { router } from '../route.js'
import { fundingRoutes } from './funding-routes.js'
import { specs } from './specs.js'
import { delegationView, statusOf, subscriptionView } from './views.js'

/** Delegations, and the orders and subscriptions that they pay for. Each takes its account's API key. */
export async function delegationRoutes(api: Api, parts: ApiParts): Promise<void> {
  const { exchange } = parts
  const { config, ledger, now } = exchange
  const delegations = new Delegations(ledger.store)
  const subscriptions = new Subscriptions(ledger.store)
  const route = router(api, parts)
  const view = (delegation: Delegation) => delegationView(config, delegation, now())

  async function purchase(by: Delegator, id: string, planId: string) {
    const delegation = await delegationFor(exchange, by, id, planId)
    const offer = await findOffer(exchange, planId)
    if (!offer) throw planNotFound()
    return { delegation, offer }
  }

  async function accessible(by: Delegator, skip: number, most: number) {
    const live = await delegations.live(by.account)
    const usable = live.filter((each) => statusOf(each, now()) === 'Active' && takesKey(each, by))
    return { found: usable.slice(skip, skip + most), total: usable.length }
  }

  // These come before the routes whose `:id` would take their names.
  fundingRoutes(api, parts)
  route(specs.subscriptions, async ({ principal, query: { page, offset } }) => {
    const { found, total } = await subscriptions.page(principal.account, (page - 1) * offset, offset)
    return { subscriptions: found.map(subscriptionView), totalResults: total, page, offset }
  })
  route(specs.cancel, async ({ principal, param }) => {
    const found = isId(param('id')) ? await subscriptions.get(param('id')) : undefined
    if (found?.account !== principal.account) {
      throw new Problem(404, 'subscription_not_found', 'This account has no such subscription. List your own.')
    }
    await subscriptions.cancel(found)
    return subscriptionView((await subscriptions.get(found.id)) ?? found)
  })

  route(specs.create, async ({ principal, body, visit }) => {
    await admitRecord(parts, visit)
    return view(await createDelegation(exchange, principal, body))
  })
  route(specs.list, async ({ principal, query }) => {
    const { page, offset } = query
    const skip = (page - 1) * offset
    const { found, total } = await (query.accessible
      ? accessible(principal, skip, offset)
      : delegations.page(principal.account, skip, offset))
    return { delegations: found.map(view), totalResults: total, page, offset }
  })
  route(specs.get, async ({ principal, param }) => view(await ownDelegation(exchange, principal.account, param('id'))))
  route(specs.revoke, async ({ principal: { account }, param }) => {
    await delegations.revoke(await ownDelegation(exchange, account, param('id')))
    return view(await ownDelegation(exchange, account, param('id')))
  })

  route(specs.order, async ({ principal, param, body, visit }) => {
    const { delegation, offer } = await purchase(principal, param('id'), body.planId)
    const key = readIdempotencyKey(visit.request.headers)
    const { id, payment } = await orderBy(exchange, new Mandate(delegation), offer, key)
    const balance = await balanceView(exchange, offer, principal.account)
    return { orderId: id, transaction: payment?.transaction ?? null, balance }
  })
  route(specs.subscribe, async ({ principal, param, body: { planId, periodSecs }, visit }) => {
    await admitRecord(parts, visit)
    const { delegation, offer } = await purchase(principal, param('id'), planId)
    return subscriptionView(await subscribe(exchange, principal, delegation, offer, periodSecs && periodSecs * 1000))
  })
}
