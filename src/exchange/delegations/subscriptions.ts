import { isSame, type Subscription, Subscriptions } from '../../ledger/delegation-subscriptions.js'
import { type Delegation, Delegations } from '../../ledger/delegations.js'
import { Mandate, priceFor } from '../../rails/delegation/rail.js'
import { repeat } from '../../values/clock.js'
import { newId } from '../../values/id.js'
import { messageOf, Problem } from '../../values/problem.js'
import type { Offer } from '../listings.js'
import { requireOrderable } from '../market/orders.js'
import { findOffer } from '../market/plan-offer.js'
import { planNotFound } from '../market/terms.js'
import type { OpenExchange } from '../open.js'
import { type Delegator, ownDelegation } from './delegations.js'
import { isPassing, once, orderBy } from './orders.js'

const shortestPeriod = 60_000
/** How long a node has a renewal to itself, and how soon one that met a passing fault is tried again. */
const turn = 30_000
/** A period is paid for this long before the last one ends, so that a time plan has no gap. */
const longestLead = 60_000
const longestPause = 3_600_000
const mostAtOnce = 32

/** What the buyer can mend without subscribing again. */
const mendable = new Set([
  'insufficient_funds',
  'delegation_unfunded',
  'payment_rejected',
  'payment_expired',
  'hold_expired',
])

/** Pays for the first period now. Asked again on the same terms, it yields the subscription that there is. */
export async function subscribe(
  exchange: OpenExchange,
  by: Delegator,
  delegation: Delegation,
  offer: Offer,
  period = offer.duration ?? 0,
): Promise<Subscription> {
  const { store } = exchange.ledger
  const book = new Subscriptions(store)
  requireOrderable(offer)
  const amount = String(priceFor(delegation, offer.prices).amount)
  if (period < shortestPeriod) {
    throw new Problem(400, 'malformed_request', 'The plan has no duration of a minute or more. Give periodSecs.')
  }
  const now = exchange.now()
  const subscription = await book.add({
    ...{ id: newId('sub', now), account: by.account, delegation: delegation.id, madeBy: by.keyId ?? null },
    ...{ plan: offer.id, terms: termsOf(delegation, offer), amount, period, paid: 0 },
    ...{ dueAt: now, tryAt: now + turn, status: 'Active', reason: null, createdAt: now },
  })
  const { id, paid } = subscription
  if (!isSame(subscription, { delegation: delegation.id, period })) {
    throw new Problem(409, 'already_subscribed', `This account subscribes to the plan as ${id}. Cancel that first.`)
  }
  if (paid > 0) return subscription
  await renew(exchange, subscription).catch(async (error) => {
    // A buyer who is told that it failed must not find it charged later.
    const { state = 'failed' } = (await new Delegations(store).paymentFor(occasionOf(subscription))) ?? {}
    if (state === 'failed') await book.stop(subscription, error instanceof Problem ? error.code : 'internal_error')
    throw error
  })
  return (await book.get(id)) ?? subscription
}

/** Renews subscriptions as they fall due, until the result is called. Any number of nodes may. */
export function startRenewals(exchange: OpenExchange): () => Promise<void> {
  const { ledger, now, log } = exchange
  const book = new Subscriptions(ledger.store)
  const stopping = new AbortController()
  const { signal } = stopping

  async function refused(subscription: Subscription, error: unknown): Promise<void> {
    const { id, period } = subscription
    const problem = error instanceof Problem ? error : new Problem(500, 'internal_error', messageOf(error))
    const { code } = problem
    log.warn({ subscription: id, code, error: problem.message }, 'a subscription was not renewed')
    if (isPassing(problem)) await book.putOff(subscription, code, now() + turn)
    else if (!mendable.has(code)) await book.stop(subscription, code)
    else await book.putOff(subscription, code, now() + Math.max(turn, Math.min(longestPause, Math.floor(period / 10))))
  }

  async function renewDue(): Promise<void> {
    while (!signal.aborted) {
      const due = await book.takeDue(mostAtOnce, now() + turn)
      await Promise.allSettled(due.map((each) => renew(exchange, each, signal).catch((error) => refused(each, error))))
      if (due.length < mostAtOnce) return
    }
  }

  // The ledger has logged its own failure, and the next round tries again.
  const running = repeat(ledger.sweepEvery, signal, renewDue, () => {})
  return () => {
    stopping.abort()
    return running
  }
}

/** Pays for the next period, unless that has been done, and then counts it. A crash between the two loses nothing. */
async function renew(exchange: OpenExchange, subscription: Subscription, signal?: AbortSignal): Promise<void> {
  const { id, account, plan, terms, period } = subscription
  const occasion = occasionOf(subscription)
  async function order() {
    const delegation = await ownDelegation(exchange, account, subscription.delegation)
    const offer = await findOffer(exchange, plan)
    if (!offer) throw planNotFound()
    requireOrderable(offer)
    if (termsOf(delegation, offer) !== terms) {
      throw new Problem(409, 'price_changed', "The plan's price, payee, credits or duration changed. Subscribe again.")
    }
    await orderBy(exchange, new Mandate(delegation, { occasion, subscription: id }), offer)
  }
  const paidAt = await once(exchange, occasion, order, signal)
  // A late period runs from its payment, so the ones that were missed are never owed.
  const dueAt = Math.max(subscription.dueAt, paidAt) + period
  const lead = Math.min(longestLead, Math.floor(period / 10))
  await new Subscriptions(exchange.ledger.store).advance(subscription, dueAt, dueAt - lead)
}

function occasionOf({ id, paid }: Subscription): string {
  return `${id}/${paid}`
}

function termsOf(delegation: Delegation, { prices, credits, duration }: Offer): string {
  const { amount, payTo } = priceFor(delegation, prices)
  return [amount, payTo, credits, duration].join('/')
}
