import type { Context } from 'hono'
import { Bookkeeper } from '../exchange/cards/bookkeeper.js'
import { collect } from '../exchange/cards/collect.js'
import { listCheckout, startCheckout } from '../exchange/cards/start.js'
import { hashKey } from '../exchange/keys.js'
import { tokenTermsOf } from '../exchange/market/orders.js'
import { findOffer } from '../exchange/market/plan-offer.js'
import type { Checkout } from '../ledger/card-checkout.js'
import { Checkouts } from '../ledger/card-checkouts.js'
import { openStripe, StripeFailure } from '../rails/card/stripe.js'
import { centsOf, currency } from '../rails/card/terms.js'
import { networkOf } from '../transports/http/client-address.js'
import type { Visit } from '../transports/http/counter.js'
import { bearerToken } from '../transports/http/credentials.js'
import { isId } from '../values/id.js'
import { Problem } from '../values/problem.js'
import { type Api, type ApiParts, answered, ownBodyLimit } from './api.js'
import { keyPage, problemPage, statusPage } from './card-page.js'
import { offerNotFound, readHolder } from './offer-routes.js'
import { voucherView } from './views.js'

const minute = 60_000
/** Past this, a buyer who keeps asking about one checkout is answered from the ledger. */
const questionsPerMinute = 30
const eventLimit = 2 ** 20

export async function cardRoutes(api: Api, { exchange, counter, metrics }: ApiParts): Promise<void> {
  const { config, ledger, now } = exchange
  const { cards } = config
  if (!cards) {
    api.post('/v1/offers/:id/checkout', () => Promise.reject(notByCard('This exchange takes no cards.')))
    return
  }
  const stripe = await openStripe(cards)
  const checkouts = new Checkouts(ledger.store)
  const bookkeeper = new Bookkeeper(exchange, stripe, (sale) =>
    metrics.record({ ...sale, status: 200, code: 'charged' }),
  )
  bookkeeper.watch()

  const bodyOf = (visit: Visit, limit = ownBodyLimit) => counter.call(visit, limit, true).body.read()

  function logged(error: unknown): never {
    if (error instanceof StripeFailure) bookkeeper.report(error)
    throw error
  }

  /** Counts one more, and yields the seconds to wait if it is one too many for this minute. */
  async function tooMany(name: string, limit: number): Promise<number | undefined> {
    const at = now()
    const expiresAt = at - (at % minute) + minute
    const count = await ledger.count({ id: `${expiresAt}/${name}`, by: 1, expiresAt })
    return count > limit ? Math.ceil((expiresAt - at) / 1000) : undefined
  }

  /** A voucher that is booked can be collected while Stripe is away. */
  async function latest(checkout: Checkout): Promise<Checkout> {
    if (checkout.booked || (await tooMany(checkout.id, questionsPerMinute))) return checkout
    return bookkeeper.update(checkout).catch(logged)
  }

  async function handOver({ response }: Visit, id: string, secret: string) {
    const checkout = await checkouts.find('digest', hashKey(secret))
    if (checkout?.id !== id) throw checkoutNotFound()
    const collected = await collect(exchange, await latest(checkout), secret)
    // If this write fails, the charge stays listed as owed.
    const delivered = () => ledger.holds.end({ id: collected.payment, outcome: 'delivered', retried: true })
    response.once('finish', () => delivered().catch(() => {}))
    return collected
  }

  api.post('/v1/offers/:id/checkout', async (context) => {
    const offer = await findOffer(exchange, context.req.param('id'))
    if (!offer) throw offerNotFound()
    const cents = centsOf(offer)
    if (cents === undefined) throw notByCard('A card pays only a price in whole cents, from $0.50 to $999,999.99.')
    const holder = readHolder(offer, context.req.queries('holder') ?? [])
    const call = counter.call(context.env, ownBodyLimit)
    if (!/^(\{\s*\})?$/.test((await call.body.read()).toString().trim())) {
      throw new Problem(400, 'malformed_request', 'A checkout takes no body. Name a holder in the query: ?holder=0x…')
    }
    const retryAfter = await tooMany(`checkout/${networkOf(call.client)}`, cards.checkoutsPerMinute)
    if (retryAfter) {
      const detail = `This address asked for more than ${cards.checkoutsPerMinute} checkouts in a minute. Retry in ${retryAfter} s.`
      throw new Problem(429, 'rate_limited', detail, { retryAfter })
    }
    const successUrl = (id: string) =>
      cards.successUrl ? withCheckout(cards.successUrl, id) : `${call.origin}/scrip/v1/checkouts/${id}`
    try {
      const order = { offer, cents, holder, token: tokenTermsOf(exchange, offer), successUrl }
      const { id, url, secret, expiresAt } = await startCheckout(exchange, stripe, order, call).catch(logged)
      const price = { amount: String(cents), currency }
      return context.json({ id, url, secret, ...price, expiresAt: new Date(expiresAt).toISOString() }, 201)
    } catch (error) {
      await counter.refuse(context.env, error, listCheckout(exchange, offer, call))
      return answered()
    }
  })

  api.post('/v1/checkouts/:id/collect', async (context) => {
    const secret = bearerToken(context.env.request.headers)
    if (!secret) throw new Problem(401, 'secret_required', "Send the checkout's secret as Authorization: Bearer.")
    const { payment, voucher, key = null } = await handOver(context.env, context.req.param('id'), secret)
    return context.json({ voucher: voucherView(voucher), key }, 200, { 'scrip-receipt': payment })
  })

  api.get('/v1/checkouts/:id', (context) =>
    readable(context, async () => {
      const id = context.req.param('id')
      const checkout = isId(id) ? await checkouts.find('id', id) : undefined
      if (!checkout) throw checkoutNotFound()
      return statusPage(context, await latest(checkout))
    }),
  )

  api.post('/v1/checkouts/:id', (context) =>
    readable(context, async () => {
      const secret = new URLSearchParams((await bodyOf(context.env)).toString()).get('secret') ?? ''
      return keyPage(context, await handOver(context.env, context.req.param('id'), secret.trim()))
    }),
  )

  // Any answer but 2xx has Stripe send the event again.
  api.post('/v1/cards/webhook', async (context) => {
    const signature = String(context.env.request.headers['stripe-signature'] ?? '')
    const subject = stripe.readEvent(await bodyOf(context.env, eventLimit), signature)
    if (subject) await bookkeeper.hear(subject).catch(logged)
    return context.json({ received: true })
  })
}

function readable(context: Context, page: () => Promise<Response>): Promise<Response> {
  return page().catch((error) => (error instanceof Problem ? problemPage(context, error) : Promise.reject(error)))
}

function withCheckout(page: string, id: string): string {
  const url = new URL(page)
  // `searchParams` would escape the braces of Stripe's {CHECKOUT_SESSION_ID}.
  url.search += `${url.search ? '&' : ''}checkout=${id}`
  return url.href
}

function notByCard(reason: string): Problem {
  return new Problem(409, 'card_not_accepted', `${reason} Accept the offer with another payment.`)
}

/** A wrong secret looks the same as no checkout. */
function checkoutNotFound(): Problem {
  return new Problem(404, 'checkout_not_found', 'There is no such checkout. Check its id and its secret.')
}
