import { hash } from 'node:crypto'
import type { Progress, Result } from '@modelcontextprotocol/sdk/types.js'
import type { HeaderValues } from '../../exchange/call.js'
import { asksPayment } from '../../exchange/offering.js'
import { canonicalJson } from '../../rights/canonical.js'
import { Problem } from '../../values/problem.js'
import type { RateLimit } from '../http/rate-limit.js'
import type { Item, Leave, Order, Outlet, Report } from '../outlet/outlet.js'
import { costsIn } from '../outlet/reply.js'
import { answerOf } from '../outlet/report.js'
import { receiptsIn } from './in-band.js'
import { isFree, type Quote, type Shelf, type Ware } from './shelf.js'
import { type Ask, bookNames, foreignMeta, type Json, type Outcome } from './wire.js'

export interface Stand extends Pick<Item, 'service' | 'plan'> {
  readonly outlet: Outlet
  readonly shelf: Shelf
  readonly rates: RateLimit
  /** The host of the logical URLs, `mcp://NAME/KIND/ITEM`. */
  readonly name: string
  /** How long free work may take, in milliseconds. */
  readonly timeout: number
  /** Hears of what the seller has to mend. */
  warn(error: unknown): void
}

export interface Customer extends Pick<Order, 'headers' | 'client'> {
  /** Stands for the buyer when nothing is paid. */
  readonly session: string
  /** Aborts when they cancel or hang up. */
  readonly signal: AbortSignal
  readonly onprogress: ((progress: Progress) => void) | undefined
}

export interface Refused {
  readonly problem: Problem
  readonly headers: HeaderValues
}

/** `end` takes whether the outcome reached the buyer. */
type Answered = Outcome & { readonly end?: (delivered: boolean) => Promise<void> }

type Failed = Extract<Report, { failure: unknown }>

/** One request for a tool, resource or prompt, taken down the charging path at an outlet. */
export class McpSale {
  readonly #stand: Stand
  readonly #ware: Ware
  readonly #ask: Ask
  readonly #customer: Customer

  constructor(stand: Stand, ware: Ware, ask: Ask, customer: Customer) {
    this.#stand = stand
    this.#ware = ware
    this.#ask = ask
    this.#customer = customer
  }

  async run(): Promise<Answered | Refused> {
    const limited = this.#limit()
    if (limited) return { problem: limited, headers: {} }
    const quote = (await this.#ware.quote?.(this.#ask)) ?? { credits: this.#ware.credits }
    if (!('credits' in quote)) return quote
    try {
      if (isFree({ ...this.#ware, ...quote })) return await this.#give()
      const begun = await this.#begin(quote, this.#customer.headers)
      if (!('answer' in begun)) return await this.#sell(begun, quote)
      const { problem, headers, body } = begun.answer
      return problem ? { problem, headers } : this.#withReceipts(JSON.parse(body.toString()), headers)
    } catch (problem) {
      if (!(problem instanceof Problem)) throw problem
      // A failed settlement has to bring a challenge, like any other refusal to be paid.
      const fresh = asksPayment(problem) ? await this.#begin(quote, {}) : undefined
      return { problem, headers: fresh && 'answer' in fresh ? fresh.answer.headers : {} }
    }
  }

  #limit(): Problem | undefined {
    const { kind, name, confirm, perMinute } = this.#ware
    if (perMinute === undefined) return undefined
    const quoting = confirm && this.#ask.args?.confirmed !== true
    return this.#stand.rates.count({ ...this.#customer, quoting }, `${kind} ${name}`, perMinute)
  }

  #begin(quote: Quote, headers: Order['headers']) {
    const { outlet, service, plan, name: server } = this.#stand
    const { kind, name, description, price, credits, timeout } = { ...this.#ware, ...quote }
    const item = { service, plan, method: bookNames[kind], path: name, description, price, credits, timeout }
    return outlet.begin(item, {
      method: 'POST',
      url: `mcp://${encodeURIComponent(server)}/${kind}/${encodeURIComponent(name)}`,
      headers,
      bodySha256: digestOf(this.#ask),
      client: this.#customer.client,
    })
  }

  async #give(): Promise<Outcome> {
    const done = await this.#work({ timeout: this.#ware.timeout ?? this.#stand.timeout })
    if ('failure' in done) throw answerOf(done)
    return 'result' in done ? this.#withReceipts(done.result, {}) : done
  }

  async #sell(leave: Leave, quote: Quote): Promise<Answered> {
    const { signal } = this.#customer
    const done = await this.#work(leave)
    if ('failure' in done) {
      await leave.report(done)
      throw answerOf(done)
    }
    // A failure costs nothing even if it goes unreported.
    const release = () => leave.report({ status: 500 }).catch(() => {})
    if ('error' in done || done.result.isError === true) {
      await release()
      return 'error' in done ? done : this.#withReceipts(done.result, {})
    }
    const { result } = done
    let report: Report
    try {
      const body = Buffer.from(JSON.stringify(result))
      const costs = costsOf(result._meta ?? {})
      const creditsUsed = (leave.voucher ? await quote.creditsOf?.(result) : undefined) ?? costs.creditsUsed
      report = { status: 200, body, cost: costs.cost, creditsUsed, gone: signal.aborted }
    } catch (error) {
      await release()
      throw error
    }
    const verdict = await leave.report(report)
    const end = (delivered: boolean) => verdict.end(delivered ? 'delivered' : 'lost')
    return { ...this.#withReceipts(result, verdict.headers), end }
  }

  async #work({
    timeout,
    payer,
    voucher,
    attempt,
  }: Partial<Leave> & Pick<Leave, 'timeout'>): Promise<Outcome | Failed> {
    const { signal, session, onprogress } = this.#customer
    if (signal.aborted) return { failure: 'gone' }
    const stop = new AbortController()
    const stopped = new Promise<Failed>((resolve) => {
      stop.signal.addEventListener('abort', () => resolve({ failure: stop.signal.reason }))
    })
    const timer = setTimeout(() => stop.abort('timeout'), timeout)
    const leave = () => stop.abort('gone')
    // With an idempotency key the work goes on, so that the retry finds it done: a client that times out also cancels.
    if (!attempt) signal.addEventListener('abort', leave)
    try {
      const verified = { 'scrip/payer': payer, 'scrip/voucher': voucher, 'scrip/idempotency-key': attempt }
      const ask = { ...this.#ask, meta: { ...foreignMeta(this.#ask.meta), ...verified } }
      const options = { signal: stop.signal, timeout: timeout + 1000, onprogress }
      return await Promise.race([stopped, this.#stand.shelf.linkFor(payer ?? session).perform(ask, options)])
    } catch (error) {
      this.#stand.warn(error)
      return { failure: 'broken' }
    } finally {
      clearTimeout(timer)
      signal.removeEventListener('abort', leave)
    }
  }

  #withReceipts({ _meta, ...result }: Result, headers: HeaderValues): Outcome {
    const meta = { ...foreignMeta(_meta), ...receiptsIn(headers, this.#ask.meta) }
    return { result: Object.keys(meta).length > 0 ? { ...result, _meta: meta } : result }
  }
}

/** A retry has another id, and may have another payment or order of members. */
function digestOf({ kind, name, args = {} }: Ask): string {
  try {
    return hash('sha256', canonicalJson([kind, name, args]), 'hex')
  } catch {
    throw new Problem(400, 'malformed_request', 'An argument is too large a number. Send it as text.')
  }
}

/** What a result says that it cost, within a range. */
function costsOf({ 'scrip/credits-used': used, 'scrip/cost': cost }: Json) {
  return costsIn({ 'scrip-credits-used': String(used), ...(typeof cost === 'string' && { 'scrip-cost': cost }) })
}
