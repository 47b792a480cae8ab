import { InputError, Problem } from '../../values/problem.js'
import { keptHeaders, type Redemption, type WireAnswer, type WireVerdict } from '../tokens/wire.js'
import type { Leave, Outlet, Reply, Whole } from './outlet.js'
import { problemReply } from './reply.js'

/** Longer than a report waits for its payment to settle. */
const patience = 120_000

/** All that an exchange reads of a buyer's headers. Cookies and an API's own bearer tokens stay with the seller. */
const credential = /^(payment-signature|x-payment(-proof)?|sign-in-with-x|idempotency-key|scrip-proofs?)$/
const ownAuthorization = /^(payment\s|bearer\s+(scrip_|eyJ4NDAy))/i

export interface RemoteOptions {
  /** The exchange's URL. */
  readonly url: string | URL
  /** A builder's API key, or the admin token. */
  readonly apiKey: string
}

/** The outlet of an exchange that runs elsewhere. */
export function remoteOutlet({ url, apiKey }: RemoteOptions): Outlet {
  if (!/^https?:\/\//i.test(String(url)) || !URL.canParse(String(url))) {
    throw new InputError(`The exchange's URL is ${JSON.stringify(url)}. Give one such as https://pay.example.com.`)
  }
  const exchange = new URL(url)
  return {
    async begin(item, order) {
      const read = Object.entries(order.headers).filter(
        ([name, value]) => credential.test(name) || (name === 'authorization' && ownAuthorization.test(String(value))),
      )
      const message = { item, order: { ...order, headers: Object.fromEntries(read) } }
      try {
        const begun = await post<Redemption>(exchange, 'charges', message, apiKey)
        return 'answer' in begun ? { answer: replyOf(begun.answer) } : leaveOf(exchange, begun)
      } catch (error) {
        if (!(error instanceof Problem)) throw error
        if (error.status < 500 && error.status !== 429)
          throw new InputError(`The exchange refused the seller: ${error.message}`)
        return { answer: problemReply(error) }
      }
    },
  }
}

export function replyOf({ status, headers, body: encoded }: WireAnswer): Reply {
  const body = Buffer.from(encoded, 'base64')
  return { status, headers, body, problem: status < 400 ? undefined : problemOf(status, JSON.parse(body.toString())) }
}

/** The steps after the first, which need no key: each handle is good once, and only its seller has it. */
export function leaveOf(exchange: URL, { handle, ...terms }: Exclude<Redemption, { answer: unknown }>): Leave {
  const kept = ({ status, headers, body }: Whole): WireAnswer => ({
    status,
    headers: keptHeaders(headers),
    body: body.toString('base64'),
  })
  return {
    ...terms,
    async report(report) {
      const { headers = {}, body, ...told } = { headers: undefined, body: undefined, ...report }
      const whole =
        'status' in told &&
        terms.attempt &&
        body &&
        body.length <= terms.wholeUpTo &&
        kept({ status: told.status, headers, body })
      const verdict = await post<WireVerdict>(exchange, 'tokens/report', { handle, ...told, ...whole })
      let last = Promise.resolve(verdict.handle)
      // If the exchange does not hear, it lists the charge as owed.
      const tell = async (message: object) => {
        last = last.then((handle) =>
          handle === undefined
            ? undefined
            : post<WireVerdict>(exchange, 'tokens/end', { handle, ...message }).then(
                (next) => next.handle,
                () => handle,
              ),
        )
        await last
      }
      const timer = verdict.handle ? setInterval(() => tell({ outcome: 'flowing' }), terms.timeout).unref() : undefined
      return {
        headers: verdict.headers,
        end(outcome, streamed) {
          clearInterval(timer)
          return tell({
            outcome,
            answer: streamed && streamed.body.length <= terms.wholeUpTo ? kept(streamed) : undefined,
          })
        },
      }
    },
  }
}

/** Every failure is thrown as a `Problem`. */
export async function post<Result>(exchange: URL, route: string, message: object, apiKey?: string): Promise<Result> {
  const body = JSON.stringify(message, (_name, value) => (typeof value === 'bigint' ? String(value) : value))
  let response: Response
  let document: unknown
  try {
    response = await fetch(new URL(`/scrip/v1/${route}`, exchange), {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...(apiKey && { authorization: `Bearer ${apiKey}` }) },
      body,
      redirect: 'error',
      signal: AbortSignal.timeout(patience),
    })
    document = await response.json()
  } catch {
    throw exchangeUnavailable()
  }
  if (response.ok) return document as Result
  throw problemOf(response.status, document)
}

function problemOf(status: number, document: unknown): Problem {
  const { code, detail, ...extra } = { ...(document as Record<string, unknown>) }
  return typeof code === 'string' && typeof detail === 'string'
    ? new Problem(status, code, detail, extra)
    : exchangeUnavailable()
}

export function exchangeUnavailable(): Problem {
  const detail = 'The API cannot reach its exchange. Do not pay again: retry with the same credential and key.'
  return new Problem(503, 'exchange_unavailable', detail, { retryAfter: 1 })
}
