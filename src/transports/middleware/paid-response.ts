import type { HeaderValues } from '../../exchange/call.js'
import { within } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import type { Begun, Head } from '../outlet/held-response.js'
import type { Leave, Verdict } from '../outlet/outlet.js'
import { type Closing, drainTime, reportAnswer } from '../outlet/paid-answer.js'
import { headersFor, problemReply } from '../outlet/reply.js'
import { AnswerReader } from './answer-reader.js'

/** What a framework tells of the connection. */
export interface Line {
  readonly method: string
  readonly closing: Promise<Closing>
  /** `closing` also says when an answer was sent. Otherwise it counts as sent once the framework has it. */
  readonly seesSent: boolean
  /** The headers that were set before the handler ran, which a refusal keeps. */
  readonly before?: HeaderValues
}

export function lineOf({ method, signal }: Request): Line {
  const closing = new Promise<Closing>((resolve) => {
    if (signal.aborted) resolve('gone')
    else signal.addEventListener('abort', () => resolve('gone'), { once: true })
  })
  return { method, closing, seesSent: false }
}

/** What `PaidAnswer` is to Node's responses, for a handler that returns a `Response`. */
export class PaidResponse {
  readonly #leave: Leave
  readonly #line: Line
  #reader: AnswerReader | undefined
  #thrown: { readonly error: unknown } | undefined
  #closed = false
  #refused = false

  constructor(leave: Leave, line: Line) {
    this.#leave = leave
    this.#line = line
    void line.closing.then(() => {
      this.#closed = true
    })
  }

  /** Runs the handler, and yields its answer if the exchange says so. What it throws is thrown on, free. */
  async run(handler: () => Response | Promise<Response>): Promise<Response> {
    const { timeout, attempt } = this.#leave
    const begins = this.#begin(handler).catch((): Closing => 'broken')
    // With an idempotency key the work goes on without its caller, so that the retry finds it done.
    const closed = this.#line.closing.then<Begun | Closing>((how) => (how === 'gone' && attempt ? begins : how))
    const begun = (await within(timeout, Promise.race([begins, closed]))) ?? 'timeout'
    try {
      return await this.#seeOut(...(await reportAnswer(this.#leave, begun, this.#closed)))
    } catch (error) {
      this.#refused = true
      this.#reader?.cancel()
      if (this.#thrown) throw this.#thrown.error
      if (!(error instanceof Problem)) throw error
      const refusal = problemReply(error, this.#line.before)
      return responseOf(refusal, refusal.body)
    }
  }

  async #begin(handler: () => Response | Promise<Response>): Promise<Begun> {
    let head: Head
    try {
      const response = await handler()
      if (!(response?.status >= 200)) throw new TypeError('A paid handler must return a Response.')
      head = { status: response.status, headers: valuesOf(response.headers) }
      this.#reader = new AnswerReader(response, this.#leave.wholeUpTo, this.#leave.attempt !== undefined)
    } catch (error) {
      this.#thrown = { error }
      throw error
    }
    if (!this.#refused && this.#line.method !== 'HEAD') return { ...head, body: await this.#reader.begin() }
    // Nobody will read this body.
    this.#reader.cancel()
    return { ...head, body: Buffer.alloc(0) }
  }

  async #seeOut(begun: Begun, verdict: Verdict): Promise<Response> {
    const { closing, seesSent } = this.#line
    const head = { status: begun.status, headers: headersFor(begun.headers, verdict) }
    if (!begun.body && this.#reader) return responseOf(head, this.#relay(this.#reader, begun, verdict))
    if (seesSent) void closing.then((how) => verdict.end(how === 'sent' ? 'delivered' : 'lost'))
    else await verdict.end(this.#closed ? 'lost' : 'delivered')
    return responseOf(head, begun.body)
  }

  /** Reads from the handler only as fast as the caller does. */
  #relay(reader: AnswerReader, head: Head, verdict: Verdict): ReadableStream<Uint8Array> {
    let reached = false
    let ending: Promise<void> | undefined
    const end = (outcome: 'delivered' | 'left' | 'lost', rest: Promise<Buffer | undefined>) => {
      clearTimeout(unread)
      ending ??= rest
        .catch(() => undefined)
        .then((body) => {
          reader.cancel()
          return verdict.end(outcome, body && { ...head, body })
        })
      return ending
    }
    const abandon = (how: Closing) =>
      ending ?? end(how === 'gone' && reached ? 'left' : 'lost', within(drainTime, reader.drain()))
    // Other middleware may drop the answer without a word.
    const unread = setTimeout(() => abandon('broken'), this.#leave.timeout).unref()
    void this.#line.closing.then(abandon)

    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>) => {
      clearTimeout(unread)
      const chunk = await reader.take().catch(async (error) => {
        await end('lost', Promise.resolve(undefined))
        throw error
      })
      if (ending) return this.#closed ? controller.close() : controller.error(new Error('The answer was given up.'))
      reached = true
      if (chunk) return controller.enqueue(chunk)
      // Stored before the end is sent, so a retry that follows the last byte finds it.
      await end('delivered', Promise.resolve(reader.kept))
      controller.close()
    }
    return new ReadableStream({ pull, cancel: () => void abandon('gone') }, { highWaterMark: 0 })
  }
}

export function responseOf({ status, headers }: Head, body: Buffer | ReadableStream | undefined): Response {
  const pairs = Object.entries(headers).flatMap(([name, value]) =>
    [value].flat().map((each): [string, string] => [name, each]),
  )
  const empty = !body || [204, 205, 304].includes(status) || (Buffer.isBuffer(body) && body.length === 0)
  return new Response(empty ? null : (body as Uint8Array<ArrayBuffer>), { status, headers: new Headers(pairs) })
}

export function valuesOf(headers: Headers): HeaderValues {
  const cookies = headers.getSetCookie()
  return { ...Object.fromEntries(headers), ...(cookies.length > 0 && { 'set-cookie': cookies }) }
}

/** A copy, since the headers of a redirect or of a fetched answer cannot be changed. */
export function withHeaders(response: Response, more: HeaderValues): Response {
  if (Object.keys(more).length === 0) return response
  const headers = { ...valuesOf(response.headers), ...more }
  return responseOf({ status: response.status, headers }, response.body ?? undefined)
}

export function corsIn({ headers }: Response) {
  return { vary: headers.get('vary'), exposed: headers.get('access-control-expose-headers') }
}
