import { createHmac, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type IncomingMessage } from 'node:http'
import type { AddressInfo } from 'node:net'

/* A stand-in for the parts of Stripe that Scrip uses, written from its API reference. It is not Stripe. */

type Json = Record<string, unknown>
type Answer = [status: number, body: Json]

interface Session extends Json {
  id: string
  status: 'open' | 'complete' | 'expired'
  amount_total: number
  payment_intent: string | null
}

interface Return extends Json {
  id: string
  amount: number
  status: string
  payment_intent: string
}

interface Dispute extends Return {
  balance_transactions: Json[]
}

const newId = (prefix: string) => `${prefix}_${randomBytes(12).toString('hex')}`
const seconds = () => Math.floor(Date.now() / 1000)
const list = (data: Json[]): Answer => [200, { object: 'list', has_more: false, data }]
const error = (status: number, message: string, code?: string, type = 'invalid_request_error'): Answer => [
  status,
  { error: { type, code, message } },
]

const sessionParameter =
  /^(mode|client_reference_id|success_url|cancel_url|adaptive_pricing\[enabled]|(metadata|payment_intent_data\[metadata])\[\w+]|line_items\[0](\[quantity]|\[price_data](\[currency]|\[unit_amount]|\[product_data]\[(name|description)])))$/

export class StripeStandIn {
  readonly secretKey = newId('sk_test')
  readonly webhookSecret = newId('whsec')
  readonly sessions = new Map<string, Session>()
  readonly refunds: Return[] = []
  /** Every request fails with 500. */
  down = false
  /** How many POSTs are carried out and then not answered. */
  dropAnswers = 0
  url = ''
  readonly #disputes: Dispute[] = []
  readonly #intents = new Map<string, Json & { amount: number }>()
  readonly #replays = new Map<string, { request: string; answer: Answer }>()
  readonly #server = createServer(async (request, response) => {
    const [status, body] = this.#answer(request, Buffer.concat(await request.toArray()).toString())
    if (request.method === 'POST' && this.dropAnswers > 0 && this.dropAnswers--) return void response.destroy()
    const headers = { 'content-type': 'application/json', 'request-id': newId('req'), 'stripe-should-retry': 'false' }
    response.writeHead(status, headers).end(JSON.stringify(body))
  })

  async start(): Promise<this> {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening')
    this.url = `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`
    return this
  }

  stop(): void {
    this.#server.close().closeAllConnections()
  }

  /** The session whose page is at `url`. */
  at(url: string): Session {
    const session = this.sessions.get(url.slice(url.lastIndexOf('/') + 1))
    if (!session) throw new Error(`No session is at ${url}.`)
    return session
  }

  /* What buyers, banks and the dashboard do. Each yields its event, for the test to deliver or to lose. */

  pay(session: Session, { delayed = false } = {}): Json {
    const id = newId('pi')
    const status = delayed ? 'processing' : 'succeeded'
    this.#intents.set(id, { id, object: 'payment_intent', amount: session.amount_total, status })
    const payment_status = delayed ? 'unpaid' : 'paid'
    Object.assign(session, { status: 'complete', payment_status, payment_intent: id, url: null })
    return this.#event('checkout.session.completed', session)
  }

  endDelay(session: Session, outcome: 'succeeded' | 'failed'): Json {
    const status = outcome === 'failed' ? 'requires_payment_method' : outcome
    Object.assign(this.#intents.get(session.payment_intent ?? '') ?? {}, { status })
    if (outcome === 'succeeded') session.payment_status = 'paid'
    return this.#event(`checkout.session.async_payment_${outcome}`, session)
  }

  expire(session: Session): Json {
    return this.#event('checkout.session.expired', Object.assign(session, { status: 'expired', url: null }))
  }

  refund(session: Session, amount = session.amount_total): Json {
    const { payment_intent } = this.#refund(session.payment_intent ?? '', amount)
    const amount_refunded = this.#refunded(payment_intent)
    const refunded = amount_refunded === session.amount_total
    const charge = { id: newId('ch'), object: 'charge', payment_intent, amount_refunded, refunded }
    return this.#event('charge.refunded', charge)
  }

  failRefund(session: Session): Json {
    const refund = this.refunds.findLast((each) => each.payment_intent === session.payment_intent)
    return this.#event('refund.failed', Object.assign(refund ?? {}, { status: 'failed' }))
  }

  /** An inquiry takes no money. */
  dispute(session: Session, { inquiry = false } = {}): Json {
    const { amount_total: amount, payment_intent } = session
    const dispute = {
      ...{ id: newId('du'), object: 'dispute', amount, currency: 'usd', payment_intent: payment_intent ?? '' },
      status: inquiry ? 'warning_needs_response' : 'needs_response',
      balance_transactions: inquiry ? [] : [{ id: newId('txn'), amount: -amount, currency: 'usd', fee: 1500 }],
    }
    this.#disputes.push(dispute)
    return this.#event('charge.dispute.created', dispute)
  }

  winDispute(session: Session): Json {
    const dispute = this.#disputes.find((each) => each.payment_intent === session.payment_intent)
    dispute?.balance_transactions.push({ id: newId('txn'), amount: dispute.amount, currency: 'usd', fee: 0 })
    return this.#event('charge.dispute.closed', Object.assign(dispute ?? {}, { status: 'won' }))
  }

  /** A webhook's request. */
  signed(event: Json, { secret = this.webhookSecret, age = 0 } = {}) {
    const [body, time] = [JSON.stringify(event, null, 2), seconds() - age]
    const signature = createHmac('sha256', secret).update(`${time}.${body}`).digest('hex')
    return { method: 'POST', body, headers: { 'stripe-signature': `t=${time},v1=${signature}` } }
  }

  #event(type: string, object: Json): Json {
    const data = { object: structuredClone(object) }
    return { id: newId('evt'), object: 'event', type, created: seconds(), livemode: false, data }
  }

  #answer({ method, url = '', headers }: IncomingMessage, body: string): Answer {
    if (this.down) return error(500, 'Something went wrong.', undefined, 'api_error')
    if (headers.authorization !== `Bearer ${this.secretKey}`) return error(401, 'Invalid API Key provided.')
    const { pathname, searchParams } = new URL(url, this.url)
    if (method === 'GET') return this.#read(pathname, searchParams)
    const [key, request] = [String(headers['idempotency-key'] ?? newId('none')), `${pathname} ${body}`]
    const first = this.#replays.get(key)
    if (first?.request === request) return first.answer
    if (first) return error(400, 'The key was used with other parameters.', undefined, 'idempotency_error')
    const answer = structuredClone(this.#write(pathname, new URLSearchParams(body)))
    this.#replays.set(key, { request, answer })
    return answer
  }

  #read(path: string, query: URLSearchParams): Answer {
    const paidBy = (each: Json) => each.payment_intent === query.get('payment_intent')
    if (path === '/v1/refunds') return list(this.refunds.filter(paidBy))
    if (path === '/v1/disputes') return list(this.#disputes.filter(paidBy))
    if (path === '/v1/checkout/sessions') return list([...this.sessions.values()].filter(paidBy))
    const session = this.sessions.get(path.replace('/v1/checkout/sessions/', ''))
    if (!session) return error(404, `No such resource: ${path}`, 'resource_missing')
    const expanded = query.get('expand[0]') === 'payment_intent' && this.#intents.get(session.payment_intent ?? '')
    return [200, { ...session, ...(expanded && { payment_intent: expanded }) }]
  }

  #write(path: string, form: URLSearchParams): Answer {
    if (path === '/v1/checkout/sessions') return this.#createSession(form)
    const id = form.get('payment_intent') ?? ''
    const intent = this.#intents.get(id)
    if (path !== '/v1/refunds' || !intent) return error(404, `No such resource: ${path}`, 'resource_missing')
    if (this.#disputes.some((each) => each.payment_intent === id && each.status === 'needs_response')) {
      return error(400, 'The charge has been charged back.', 'charge_disputed')
    }
    const left = intent.amount - this.#refunded(id)
    return left > 0 ? [200, this.#refund(id, left)] : error(400, 'It is refunded already.', 'charge_already_refunded')
  }

  #createSession(form: URLSearchParams): Answer {
    for (const [name, value] of form) {
      if (!sessionParameter.test(name)) return error(400, `Received unknown parameter: ${name}`, 'parameter_unknown')
      if (value === '') return error(400, `${name} cannot be empty.`, 'parameter_invalid_empty')
    }
    if (!URL.canParse(form.get('success_url') ?? '')) return error(400, 'Not a valid URL.', 'url_invalid')
    const item = (name: string) => form.get(`line_items[0]${name}`)
    const amount_total = Number(item('[price_data][unit_amount]')) * Number(item('[quantity]'))
    if (!(amount_total >= 50)) return error(400, 'The total must be at least $0.50.', 'amount_too_small')
    const id = newId('cs_test')
    const session: Session = {
      ...Object.fromEntries(['mode', 'client_reference_id', 'success_url', 'cancel_url'].map((n) => [n, form.get(n)])),
      ...{ id, object: 'checkout.session', livemode: false, amount_total, currency: item('[price_data][currency]') },
      ...{ payment_status: 'unpaid', payment_intent: null, url: `${this.url}/c/pay/${id}` },
      status: 'open',
      expires_at: seconds() + 86_400,
    }
    this.sessions.set(id, session)
    return [200, session]
  }

  #refund(payment_intent: string, amount: number): Return {
    const refund = { id: newId('re'), object: 'refund', amount, currency: 'usd', status: 'succeeded', payment_intent }
    this.refunds.push(refund)
    return refund
  }

  #refunded(intent: string): number {
    const made = this.refunds.filter((each) => each.payment_intent === intent && each.status !== 'failed')
    return made.reduce((sum, { amount }) => sum + amount, 0)
  }
}
