import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Call, HeaderValues, Work } from '../../exchange/call.js'
import { charge } from '../../exchange/charge.js'
import type { Delivery } from '../../exchange/delivery.js'
import type { Exchange } from '../../exchange/exchange.js'
import { isFree, type Listing } from '../../exchange/listings.js'
import { asksPayment, withChallenges } from '../../exchange/offering.js'
import type { Receipt } from '../../ledger/hold.js'
import { messageOf, Problem } from '../../values/problem.js'
import { redirectStatusHeader } from '../../values/redirect.js'
import { ClientAddresses } from './client-address.js'
import { Cors } from './cors.js'
import { hasCredential, readIdempotencyKey, readProofs } from './credentials.js'
import { isNavigation } from './navigation.js'
import { headFor } from './readable-redirect.js'
import { receiptHeaderNames, waiverHeaders, withReceipt } from './receipt-headers.js'
import { type Page, Reply } from './reply.js'
import { RequestBody } from './request-body.js'
import { Throttle } from './throttle.js'

/** Whose request it is, wherever it arrived. */
export interface Party {
  readonly request: Pick<IncomingMessage, 'headers'>
  readonly client: string
  readonly startedAt: number
  /** An API sent it about a buyer's token, and `client` is that buyer. */
  readonly relayed?: boolean
}

/** One HTTP request and its response. */
export interface Visit extends Party {
  readonly request: IncomingMessage
  readonly response: ServerResponse
  readonly reply: Reply
}

export interface HttpCall extends Call {
  readonly origin: string
  readonly body: RequestBody
}

/** How a request ended, for logs and metrics. */
export interface Outcome {
  /** The route or offer, if it got that far. */
  readonly memo: string | undefined
  readonly status: number
  /** A problem's code, or `charged`, `replayed`, `free` or `upstream_error`. */
  readonly code: string
  readonly receipt?: Receipt | undefined
  readonly seconds: number
}

/** Refusals that only ask a buyer to wait, and so are not counted against them. */
const blameless = /_in_progress$|^rate_limited$/

/** Sells over HTTP: turns requests into calls, and answers and refusals into responses. */
export class Counter {
  readonly cors: Cors
  readonly throttle: Throttle
  /** What a person who opens a paid URL sees in place of the problem document. The console provides it. */
  paymentPage: ((refusal: Problem) => Promise<Page>) | undefined
  readonly #exchange: Exchange
  readonly #addresses: ClientAddresses
  readonly #observe: (outcome: Outcome) => void
  #lastOrigin = ''

  constructor(exchange: Exchange, observe: (outcome: Outcome) => void) {
    const { config, rails } = exchange
    const exposed = [
      ...new Set(rails.all.flatMap((rail) => rail.responseHeaders)),
      ...receiptHeaderNames,
      redirectStatusHeader,
      'location',
      'retry-after',
      'www-authenticate',
    ]
    this.cors = new Cors(config.cors, exposed)
    this.#exchange = exchange
    this.#addresses = new ClientAddresses(config.trustedProxies)
    this.throttle = new Throttle(exchange)
    this.#observe = observe
  }

  visit(request: IncomingMessage, response: ServerResponse): Visit {
    const client = this.#addresses.of(request)
    return { request, response, reply: new Reply(response), client, startedAt: performance.now() }
  }

  /** A free route's credentials are not even read. */
  call({ request, response, reply, client }: Visit, bodyLimit: number, free = false): HttpCall {
    const { headers, method = 'GET' } = request
    const origin = this.#originOf(request)
    return {
      method,
      origin,
      client,
      url: origin + request.url,
      proofs: free ? [] : readProofs(headers, this.#exchange.rails.all),
      idempotencyKey: free ? undefined : readIdempotencyKey(headers),
      body: new RequestBody(request, response, bodyLimit),
      caller: reply,
    }
  }

  /** Takes a request down the charging path, and answers it whatever happens. */
  async sell(visit: Visit, listing: Listing, bodyLimit: number, work: (call: HttpCall) => Work): Promise<void> {
    const { reply, client } = visit
    let call: HttpCall | undefined
    try {
      call = this.call(visit, bodyLimit, isFree(listing))
      const paying = call.proofs.some(({ kind }) => kind === 'payment')
      const throttled = paying && this.throttle.check('failure', client)
      if (throttled) throw throttled
      const delivery = await charge(this.#exchange, listing, call, work(call))
      const { answer, receipt } = delivery
      try {
        const asked = visit.request.headers
        const [status, headers] = headFor(asked, answer.status, await this.headersOf(delivery, call.url))
        reply.head(status, this.cors.allow(asked, headers), !receipt && !Buffer.isBuffer(answer.body))
      } catch (error) {
        visit.response.destroy()
        throw error
      } finally {
        this.tally(visit, listing, delivery, paying)
        await delivery.send(reply)
      }
    } catch (error) {
      await this.refuse(visit, error, listing, call)
    }
  }

  /** An answer's headers, with what it cost. */
  async headersOf({ answer, receipt, replayed, waived }: Delivery, url: string): Promise<HeaderValues> {
    const headers = receipt ? withReceipt(answer.headers, receipt) : answer.headers
    if (receipt?.payment) {
      const { payment } = receipt
      const rail = this.#exchange.rails.all.find(({ name }) => name === payment.rail)
      Object.assign(headers, await rail?.receipt({ ...receipt, payment }, url))
    }
    if (waived) Object.assign(headers, waiverHeaders(waived))
    if (replayed) headers['idempotent-replayed'] = 'true'
    return headers
  }

  /** Counts an answered call, for the limit on unpaid requests and for logs and metrics. */
  tally(visit: Party, listing: Listing | undefined, { answer, receipt, replayed }: Delivery, paying: boolean): void {
    if (paying && !receipt) void this.throttle.count('failure', visit.client)
    else if (paying && !replayed) this.throttle.paid(visit.client)
    const code = receipt ? (replayed ? 'replayed' : 'charged') : answer.status < 400 ? 'free' : 'upstream_error'
    this.#ended(visit, listing, answer.status, code, receipt)
  }

  /** Answers with a problem document, and with whatever the client needs to try again. */
  async refuse(visit: Visit, error: unknown, listing?: Listing, call?: Call): Promise<void> {
    const { problem, headers } = await this.decline(visit, error, listing, call)
    const shown = problem.status === 402 && isNavigation(visit.request)
    const page = shown ? await this.paymentPage?.(problem).catch(() => undefined) : undefined
    visit.reply.problem(problem, this.cors.allow(visit.request.headers, headers), page)
  }

  /** Words and counts a refusal, and leaves sending it to the caller. */
  async decline(visit: Party, error: unknown, listing?: Listing, call?: Call) {
    const { rails, challenges } = this.#exchange
    let problem = error instanceof Problem ? error : this.#fault(error)
    if (problem.status < 500 && !blameless.test(problem.code) && !(listing && isFree(listing))) {
      const kind = visit.relayed || hasCredential(visit.request.headers, rails.all) ? 'failure' : 'challenge'
      problem = (await this.throttle.count(kind, visit.client)) ?? problem
    }
    const headers: HeaderValues = {}
    if (asksPayment(problem) && listing && call) {
      const offered = await withChallenges(this.#exchange, listing, call, problem).catch((fault) => ({
        problem: fault instanceof Problem ? fault : this.#fault(fault),
        headers,
      }))
      problem = offered.problem
      Object.assign(headers, offered.headers)
    } else if (problem.code.startsWith('proof_')) {
      headers['www-authenticate'] = 'Scrip-Proof'
      problem = problem.with({ challenge: challenges.issue() })
    } else if (problem.status === 401) {
      headers['www-authenticate'] = 'Bearer error="invalid_token"'
    }
    if (listing?.conditions.length && [401, 402, 403].includes(problem.status)) {
      problem = problem.with({
        conditions: listing.conditions,
        challenge: problem.extra.challenge ?? challenges.issue(),
      })
    }
    this.#ended(visit, listing, problem.status, problem.code)
    return { problem, headers }
  }

  #ended(visit: Party, listing: Listing | undefined, status: number, code: string, receipt?: Receipt): void {
    this.#observe({ memo: listing?.memo, status, code, receipt, seconds: (performance.now() - visit.startedAt) / 1000 })
  }

  #fault(error: unknown): Problem {
    this.#exchange.log.error({ error: error instanceof Error ? error.stack : messageOf(error) }, 'a request failed')
    return new Problem(500, 'internal_error', 'The exchange failed. Retry with the same credential and key.')
  }

  #originOf(request: IncomingMessage): string {
    const { publicUrl } = this.#exchange.config
    if (publicUrl) return publicUrl
    const { host = 'localhost', 'x-forwarded-proto': protocol } = request.headers
    const origin = `${protocol === 'https' && this.#addresses.viaTrustedProxy(request) ? 'https' : 'http'}://${host}`
    if (origin === this.#lastOrigin || (/^[\w.:[\]-]{1,260}$/.test(host) && URL.canParse(origin))) {
      this.#lastOrigin = origin
      return origin
    }
    throw new Problem(400, 'malformed_request', 'The Host header is not a host name with an optional port.')
  }
}
