import { hash } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import type { HeaderValues } from '../../exchange/call.js'
import { InputError, Problem } from '../../values/problem.js'
import { Cors } from '../http/cors.js'
import { RateLimit } from '../http/rate-limit.js'
import { receiptHeaderNames } from '../http/receipt-headers.js'
import type { Leave, Outlet, Whole } from '../outlet/outlet.js'
import { remoteOutlet } from '../outlet/remote.js'
import { problemReply } from '../outlet/reply.js'
import { type Arrival, Arrivals } from './arrival.js'
import { type Bill, quoteOf, totalOf } from './bill.js'
import { bodyOf, bytesOf, isConfirmed } from './body.js'
import { forwardToExchange, isBuyerRoute } from './buyer-routes.js'
import type { Body, PaywallOptions, Terms } from './options.js'
import { attachPayment, isPaid } from './payment.js'

/** What to send in place of the handler's answer, or leave to run it. A free request needs none. */
type Entry = { readonly answer: Whole } | { readonly leave: Leave | undefined }

/** Only the paywall may say these to a handler. */
const forged = /^(x.)?scrip[-_.]/

/** Spelled out, since a page that sends cookies does not understand the wildcard. */
const exposed = [
  ...['payment-required', 'payment-response', 'x-payment-response', 'payment-receipt', 'x-payment-receipt'],
  ...['www-authenticate', 'retry-after', ...receiptHeaderNames],
]

/** All that the frameworks' middleware share: from a request to its quote, its refusal or its hold. */
export class Paywall<Subject extends object> {
  readonly #options: PaywallOptions<Subject>
  readonly #outlet: Outlet
  readonly #arrivals: Arrivals<Subject>
  readonly #cors: Cors
  readonly #rates = new RateLimit()

  constructor(options: PaywallOptions<Subject>) {
    const { exchange, service, cors = [] } = options
    if (typeof service !== 'string') throw new InputError("paywall: name the routes' service, such as 'weather'.")
    checkLimit(options)
    this.#options = options
    this.#outlet = outletOf(exchange)
    this.#arrivals = new Arrivals(options)
    this.#cors = new Cors(cors, [])
  }

  /** Finds what it can of a route's mistakes before its first request. */
  check(terms: Terms<Subject>): void {
    checkLimit(terms)
    const fixed = <Value, Other>(term: Value, otherwise: Other) =>
      (typeof term === 'function' ? otherwise : term) as Exclude<Value, (...args: never[]) => unknown> | Other
    totalOf({
      price: fixed(terms.price, '1'),
      credits: fixed(terms.credits, 1),
      quantity: fixed(terms.quantity, 1) ?? 1,
    })
  }

  /** It throws only for a fault of the seller's own. */
  async enter(terms: Terms<Subject>, arrival: Arrival<Subject>): Promise<Entry> {
    const { method, subject } = arrival
    if (isPaid(subject)) throw new InputError('paywall: this request has passed one already. Give a route only one.')
    // Passing a preflight on would run a handler that takes every method, unpaid.
    if (this.#cors.isPreflight(method, arrival.headers)) {
      return { answer: { status: 204, headers: this.#cors.preflight(arrival.headers), body: Buffer.alloc(0) } }
    }
    const headers = { ...arrival.headers }
    for (const name in headers) if (forged.test(name)) arrival.setHeader(name, undefined)
    const entry = await this.#sell(terms, arrival, headers).catch(refusalOf)
    if ('answer' in entry) return entry
    const { payer, voucher, attempt } = entry.leave ?? {}
    if (payer) arrival.setHeader('scrip-payer', payer)
    if (voucher) arrival.setHeader('scrip-voucher', voucher)
    if (attempt) arrival.setHeader('idempotency-key', attempt)
    return { leave: attachPayment(subject, entry.leave, () => this.#identify(arrival, headers)) }
  }

  /** Yields what answers the exchange's routes for buyers. That yields nothing for any other request. */
  buyerRoutes(): (arrival: Arrival<Subject>) => Promise<Whole> | undefined {
    const { exchange } = this.#options
    if (!('url' in exchange) || !exchange.url) {
      throw new InputError('buyerRoutes: an outlet has no URL. Give paywall the server, or { url, apiKey }.')
    }
    const url = new URL(exchange.url)
    const forward = async (arrival: Arrival<Subject>) => forwardToExchange(url, arrival, this.#arrivals.place(arrival))
    return (arrival) => (isBuyerRoute(arrival) ? forward(arrival).catch((error) => refusalOf(error).answer) : undefined)
  }

  /** What an answer with these headers needs, so that a page can read its challenge or its receipt. */
  corsFor(request: IncomingHttpHeaders, answer: { vary: unknown; exposed: unknown }): HeaderValues {
    const headers = this.#cors.allow(request, answer.vary ? { vary: String(answer.vary) } : {})
    if (request.origin === undefined) return headers
    return { ...headers, 'access-control-expose-headers': [answer.exposed || [], exposed].flat(2).join(', ') }
  }

  async #identify(arrival: Arrival<Subject>, headers: IncomingHttpHeaders) {
    if (!this.#outlet.identify) throw new InputError('identify: give paywall an exchange in this process.')
    const order = { method: arrival.method, headers, bodySha256: hash('sha256', '', 'hex') }
    return this.#outlet.identify({ ...order, ...this.#arrivals.place(arrival) })
  }

  async #sell(terms: Terms<Subject>, arrival: Arrival<Subject>, headers: IncomingHttpHeaders): Promise<Entry> {
    const { service, bodyLimit = 1024 * 1024 } = this.#options
    const { method, subject, copy = () => subject } = arrival
    const { url, client } = this.#arrivals.place(arrival)
    const content = terms.digest ? await arrival.parsed() : await arrival.read(terms.bodyLimit ?? bodyLimit)
    const body = bodyOf(content, headers)
    const quoting = terms.confirm && !isConfirmed(url, body)
    const most = typeof terms.perMinute === 'function' ? await terms.perMinute(copy(), body) : terms.perMinute
    if (most !== undefined) {
      const refusal = this.#rates.count({ client, headers, quoting }, terms.path ?? (await arrival.pattern()), most)
      if (refusal) throw refusal
    }
    const bill = await billOf(terms, copy, body)
    const total = totalOf(bill)
    if (quoting) {
      const quote = quoteOf(bill)
      const json = JSON.stringify({ ...quote, ...(await terms.quote?.(copy(), quote, body)) })
      const type = { 'content-type': 'application/json', 'cache-control': 'no-store' }
      return { answer: { status: 200, headers: type, body: Buffer.from(json) } }
    }
    if (!total) return { leave: undefined }

    const digested = terms.digest ? await terms.digest(copy(), body) : bytesOf(content)
    if (terms.digest && (typeof digested !== 'string' || digested === '')) {
      throw new InputError('paywall: digest gave no text. Give a hash of what the request uploads.')
    }
    const { description, plan, timeout, bind = true } = terms
    const path = terms.path ?? (await arrival.pattern()).slice(0, 500)
    const item = { service, method: method === 'HEAD' ? 'GET' : method, path, description, plan, timeout, ...total }
    const order = { method, url, headers, client, bind, bodySha256: hash('sha256', digested, 'hex') }
    const begun = await this.#outlet.begin(item, order)
    return 'answer' in begun ? begun : { leave: begun }
  }
}

/** One after another, so that a later function may use what an earlier one left on the request. */
async function billOf<Subject>(terms: Terms<Subject>, request: () => Subject, body: Body): Promise<Bill> {
  const { quantity = 1, price, credits } = terms
  return {
    quantity: typeof quantity === 'function' ? await quantity(request(), body) : quantity,
    price: typeof price === 'function' ? await price(request(), body) : price,
    credits: typeof credits === 'function' ? await credits(request(), body) : credits,
  }
}

function outletOf(exchange: PaywallOptions<never>['exchange']): Outlet {
  if (typeof exchange === 'object' && exchange !== null) {
    if ('begin' in exchange) return exchange
    if ('outlet' in exchange) return exchange.outlet
    if ('apiKey' in exchange && exchange.apiKey) return remoteOutlet(exchange)
  }
  throw new InputError('paywall: exchange must be what `await serve(config)` gave, its outlet, or { url, apiKey }.')
}

function checkLimit({ bodyLimit = 0 }: { readonly bodyLimit?: number | undefined }): void {
  if (Number.isSafeInteger(bodyLimit) && bodyLimit >= 0) return
  throw new InputError(`paywall: bodyLimit is ${bodyLimit}. Give a whole number of bytes.`)
}

function refusalOf(error: unknown): { answer: Whole } {
  if (error instanceof Problem) return { answer: problemReply(error) }
  throw error
}
