import type { ServerResponse } from 'node:http'
import type { HeaderValues } from '../../exchange/call.js'
import { within } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import { withReceipt } from '../http/receipt-headers.js'
import type { ExchangeLink } from './exchange-link.js'
import { type Begun, type Head, HeldResponse } from './held-response.js'
import { keptHeaders, type Leave, type Verdict, type WireAnswer } from './wire.js'

/** How long a stream is read on after its caller hangs up, so that a retry finds it stored. */
const drainTime = 5000

/** `broken` is a connection that the API itself destroyed. */
type Closing = 'sent' | 'gone' | 'broken'

/** Watches from before the token is redeemed, since the caller may leave meanwhile. */
export function closingOf(response: ServerResponse): Promise<Closing> {
  const { socket } = response.req
  if (socket.destroyed) return Promise.resolve('gone')
  return new Promise((resolve) => {
    // Node reports a response as finished even when its last write failed or was cancelled.
    response.prependListener('finish', () => !socket.destroyed && !socket.errored && resolve('sent'))
    response.once('close', () => resolve(socket.readableEnded || socket.errored ? 'gone' : 'broken'))
  })
}

/** One call's answer, from the handler's first byte to the exchange's record of how it left. */
export class PaidAnswer {
  readonly #link: ExchangeLink
  readonly #leave: Leave
  readonly #held: HeldResponse
  readonly #closing: Promise<Closing>
  #closed = false

  constructor(link: ExchangeLink, leave: Leave, response: ServerResponse, closing: Promise<Closing>) {
    this.#link = link
    this.#leave = leave
    this.#held = new HeldResponse(response, leave.wholeUpTo, leave.attempt !== undefined)
    this.#closing = closing.finally(() => {
      this.#closed = true
    })
  }

  /** Runs the handler, and lets its answer out if the exchange says so. */
  async run(handler: () => unknown): Promise<void> {
    const { handle, timeout, attempt } = this.#leave
    const held = this.#held
    const crashed = new Promise<'broken'>((resolve) => {
      // With plain node:http nothing else catches this, and it must not leave the credit held.
      new Promise((ran) => ran(handler())).catch((error) => {
        process.emitWarning(error instanceof Error ? error : String(error))
        resolve('broken')
      })
    })
    // With an idempotency key the work goes on without its caller, so that the retry finds it done.
    const closed = this.#closing.then<Begun | Closing>((how) => (how === 'gone' && attempt ? held.begun : how))
    const begun = (await within(timeout, Promise.race([held.begun, closed, crashed]))) ?? 'timeout'
    let verdict: Verdict
    try {
      if (typeof begun === 'string') {
        // The exchange releases the hold, and refuses with what the buyer is to be told.
        await this.#link.post('report', { handle, failure: begun === 'sent' ? 'broken' : begun })
        throw new Problem(502, 'upstream_unreachable', 'The service gave no whole answer. Nothing was charged: retry.')
      }
      verdict = await this.#report(begun)
    } catch (error) {
      if (!(error instanceof Problem)) throw error
      return held.replace(...problemAnswer(error))
    }
    const reached = !this.#closed
    held.open({ status: begun.status, headers: headersFor(begun, verdict) })
    void crashed.then(() => held.abort())
    if (verdict.handle) await this.#seeOut(verdict.handle, begun, reached)
    else await Promise.race([held.ended.then(() => held.close()), this.#closing])
  }

  async #report(begun: Begun): Promise<Verdict> {
    const { handle, attempt, wholeUpTo } = this.#leave
    const { status, headers, body } = begun
    const used = headers['scrip-credits-used']
    const creditsUsed = typeof used === 'string' && /^\d{1,78}$/.test(used) ? used : undefined
    const cost = typeof headers['scrip-cost'] === 'string' ? headers['scrip-cost'] : undefined
    const kept = attempt && status < 400 && body && body.length <= wholeUpTo && wireAnswer(begun, body)
    const verdict = this.#link.post<Verdict>('report', {
      handle,
      status,
      creditsUsed,
      cost,
      gone: this.#closed,
      ...kept,
    })
    // A failure costs nothing even if it goes unreported.
    return status < 400 ? verdict : verdict.catch(() => ({ headers: {} }))
  }

  /** `reached` says that the caller was still there for the first byte. */
  async #seeOut(first: string, begun: Begun, reached: boolean): Promise<void> {
    const held = this.#held
    let handle = Promise.resolve(first)
    // If the exchange does not hear, it lists the charge as owed.
    const tell = (message: object) => {
      handle = handle.then((last) =>
        this.#link.post<{ handle: string }>('end', { handle: last, ...message }).then(
          (next) => next.handle,
          () => last,
        ),
      )
      return handle
    }
    const timer = setInterval(() => tell({ outcome: 'flowing' }), this.#leave.timeout).unref()
    const drained = this.#closing.then((how) =>
      how === 'gone' && this.#leave.attempt ? within(drainTime, held.ended) : undefined,
    )
    const whole = await Promise.race([held.ended, drained])
    if (whole && !begun.body) {
      clearInterval(timer)
      // Stored before the end is sent, so a retry that follows the last byte finds it.
      await tell({ outcome: reached ? 'delivered' : 'lost', answer: wireAnswer(begun, whole) })
      return held.close()
    }
    held.close()
    const how = await this.#closing
    clearInterval(timer)
    await tell({ outcome: how === 'sent' ? 'delivered' : how === 'gone' && reached && !begun.body ? 'left' : 'lost' })
  }
}

function wireAnswer({ status, headers }: Head, body: Buffer): WireAnswer {
  return { status, headers: keptHeaders(headers), body: body.toString('base64') }
}

function headersFor({ headers }: Head, verdict: Verdict): HeaderValues {
  const own = Object.fromEntries(Object.entries(headers).filter(([name]) => !name.startsWith('scrip-')))
  const id = verdict.headers['scrip-receipt']
  return { ...(id ? withReceipt(own, { id: String(id) }) : own), ...verdict.headers }
}

export function problemAnswer(problem: Problem): [Head, Buffer] {
  const { retryAfter } = problem.extra
  const headers = {
    ...(retryAfter !== undefined && { 'retry-after': String(retryAfter) }),
    ...(problem.status === 401 && { 'www-authenticate': 'Scrip-Token' }),
    'content-type': 'application/problem+json',
    'cache-control': 'no-store',
  }
  return [{ status: problem.status, headers }, Buffer.from(JSON.stringify(problem))]
}
