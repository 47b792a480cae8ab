import type { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { within } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import { type Begun, HeldResponse } from './held-response.js'
import type { Leave, Verdict, Whole } from './outlet.js'
import { costsIn, headersFor, problemReply } from './reply.js'

/** How long a stream is read on after its caller hangs up, so that a retry finds it stored. */
export const drainTime = 5000

/** `broken` is a connection that the API itself destroyed. */
export type Closing = 'sent' | 'gone' | 'broken'

/** Watches from before the cost is held, since the caller may leave meanwhile. */
export function closingOf(response: ServerResponse): Promise<Closing> {
  const { socket } = response.req
  if (socket.destroyed) return Promise.resolve('gone')
  return new Promise((resolve) => {
    // Node reports a response as finished even when its last write failed or was cancelled.
    response.prependListener('finish', () => !socket.destroyed && !socket.errored && resolve('sent'))
    response.once('close', () => resolve(socket.readableEnded || socket.errored ? 'gone' : 'broken'))
  })
}

/** Tells the exchange how the work went. Unless the answer may leave, it throws what the buyer is to be told. */
export async function reportAnswer(
  leave: Leave,
  begun: Begun | Closing | 'timeout',
  gone: boolean,
): Promise<[Begun, Verdict]> {
  if (typeof begun === 'string') {
    await leave.report({ failure: begun === 'sent' ? 'broken' : begun })
    throw new Problem(502, 'upstream_unreachable', 'The service gave no whole answer. Nothing was charged: retry.')
  }
  const { status, headers, body } = begun
  const verdict = leave.report({ status, headers, body, ...costsIn(headers), gone })
  // A failure costs nothing even if it goes unreported.
  return [begun, await (status < 400 ? verdict : verdict.catch(() => ({ headers: {}, async end() {} })))]
}

/** One call's answer, from the handler's first byte to the exchange's record of how it left. */
export class PaidAnswer {
  readonly #leave: Leave
  readonly #held: HeldResponse
  readonly #closing: Promise<Closing>
  readonly #socket: Socket
  #closed = false

  constructor(leave: Leave, response: ServerResponse, closing: Promise<Closing>) {
    this.#leave = leave
    this.#socket = response.req.socket
    this.#held = new HeldResponse(response, leave.wholeUpTo, leave.attempt !== undefined)
    this.#closing = closing.finally(() => {
      this.#closed = true
    })
  }

  /** Runs the handler, and lets its answer out if the exchange says so. */
  async run(handler: () => unknown): Promise<void> {
    const { timeout, attempt } = this.#leave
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
    const outcome = (await within(timeout, Promise.race([held.begun, closed, crashed]))) ?? 'timeout'
    let reported: [Begun, Verdict]
    try {
      // Express destroys the socket of a handler that throws after a write, some turns before `close` says so.
      reported = await reportAnswer(this.#leave, outcome, this.#closed || this.#socket.destroyed)
    } catch (error) {
      if (!(error instanceof Problem)) throw error
      const refusal = problemReply(error)
      return held.replace(refusal, refusal.body)
    }
    const [begun, verdict] = reported
    const reached = !this.#closed
    held.open({ ...begun, headers: headersFor(begun.headers, verdict) })
    void crashed.then(() => held.abort())
    if (verdict.headers['scrip-receipt']) await this.#seeOut(verdict, begun, reached)
    else await Promise.race([held.ended.then(() => held.close()), this.#closing])
  }

  /** `reached` says that the caller was still there for the first byte. */
  async #seeOut(verdict: Verdict, begun: Begun, reached: boolean): Promise<void> {
    const held = this.#held
    const drained = this.#closing.then((how) =>
      how === 'gone' && this.#leave.attempt ? within(drainTime, held.ended) : undefined,
    )
    const whole = await Promise.race([held.ended, drained])
    if (whole && !begun.body) {
      // Stored before the end is sent, so a retry that follows the last byte finds it.
      await verdict.end(reached ? 'delivered' : 'lost', { ...begun, body: whole })
      return held.close()
    }
    held.close()
    const how = await this.#closing
    await verdict.end(how === 'sent' ? 'delivered' : how === 'gone' && reached && !begun.body ? 'left' : 'lost')
  }
}

/** Sends an answer that no handler made. */
export function sendWhole(response: ServerResponse, { status, headers, body }: Whole): void {
  if (response.headersSent) return
  response.statusCode = status
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value)
  response.end(body)
}
