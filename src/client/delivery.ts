import { messageOf, Problem } from '../values/problem.js'
import { readableRedirect } from '../values/redirect.js'
import { discard, isHidden, restoreRedirect } from './body.js'
import { type Call, idempotencyHeader, nameOf } from './call.js'
import type { Line } from './line.js'
import { printable } from './printable.js'
import { receiptOf } from './receipt.js'
import { type Answer, describeRefusal, readAnswer } from './refusal.js'
import { bearsPayment } from './wires/http.js'

/** The request header that pays for a call, or proves who makes it. */
export type Credential = readonly [header: string, value: string]

/**
 * Why a call may have been charged with no answer to show for it: the answer was `lost` on the way, a `proxy` gave
 * up on the seller, the seller says that the charge is `pending`, or it is a redirect that a browser keeps `hidden`.
 */
export type Doubt = 'lost' | 'proxy' | 'pending' | 'hidden'

type Attempt =
  | Answer
  | {
      readonly response?: undefined
      readonly problem?: undefined
      readonly reason?: undefined
      readonly error: unknown
    }

/** The last attempt at a call, and any doubt that is left. */
export type Delivery = Attempt & { readonly doubt: Doubt | undefined }

const defaultRetries = 3
// More patience, when a paid answer may be waiting.
const retriesInDoubt = 10
const firstPause = 250
const longestPause = 8000
const longestRetryAfter = 60_000

const hiddenRedirect = 'a redirect that the browser hides (a Scrip gateway shows it for Scrip-Redirect: readable)'

/** Node's codes for a request that failed before any of it left. */
const unsent = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_(CONNECT_TIMEOUT|INVALID_ARG|NOT_SUPPORTED))$|CERT/

/** Sends a call, and again while that is safe and may help. Every attempt is the same, byte for byte. */
export async function deliver(line: Line, call: Call, credential?: Credential, earlier?: Doubt): Promise<Delivery> {
  const headers = new Headers(call.headers)
  if (credential) {
    headers.set(...credential)
    headers.set(idempotencyHeader, call.idempotencyKey)
  }
  const { signal } = call.init
  let doubt = earlier
  for (let retry = 0; ; retry++) {
    if (signal?.aborted) return { error: signal.reason, doubt }
    let attempt = await send(line, call, headers, credential)
    if (credential && isHidden(attempt.response)) attempt = (await reveal(line, call, headers, credential)) ?? attempt
    if (credential) doubt = doubtAfter(call, attempt, doubt)
    const retries = line.retries ?? (doubt === 'lost' || doubt === 'pending' ? retriesInDoubt : defaultRetries)
    const wait = Math.max(retryAfter(attempt.response), Math.min(firstPause * 2 ** retry, longestPause))
    const allowed = (credential || call.repeatable) && retry < retries && wait <= longestRetryAfter
    if (!allowed || !isPassing(attempt)) return { ...attempt, doubt }
    discard(attempt.response)
    await pause(wait, signal)
  }
}

/** The answer to hand to the caller. Throws when there is none, or when it would hide a possible charge. */
export function answerOf(call: Call, delivery: Delivery): Response {
  const { response, problem, doubt } = delivery
  if (response && !doubt) return response
  discard(response)
  call.init.signal?.throwIfAborted()
  const cause = response ? problem : delivery.error
  const last = isHidden(response) ? hiddenRedirect : response ? describeRefusal(delivery) : faultOf(cause)
  if (!doubt) {
    const detail = `${nameOf(call)} got no answer: ${last}. Check the address, and that the server is up.`
    throw Object.assign(new Problem(502, 'unreachable', detail), { cause })
  }
  const detail =
    `The outcome of ${nameOf(call)} is unknown: the last attempt ended with ${last}. ` +
    'It may have been carried out and charged, once. A new call would be charged apart from it.'
  throw Object.assign(new Problem(504, 'outcome_unknown', detail, { idempotencyKey: call.idempotencyKey }), { cause })
}

export function faultOf(error: unknown): string {
  // fetch says only "fetch failed", and keeps the reason in `cause`.
  return printable(messageOf(error instanceof TypeError && error.cause ? error.cause : error))
}

async function send(
  { fetch }: Line,
  { url, method, body, init }: Call,
  headers: Headers,
  credential?: Credential,
): Promise<Attempt> {
  try {
    const response = await fetch(url.href, { ...init, method, headers, body: body ?? null, redirect: 'manual' })
    return await readAnswer(restoreRedirect(response), credential)
  } catch (error) {
    return { error }
  }
}

/**
 * Asks for a hidden redirect again, in readable form and under the same charge. The header is not sent at first,
 * since another seller's CORS rules may refuse it.
 */
async function reveal(line: Line, call: Call, sent: Headers, credential: Credential): Promise<Attempt | undefined> {
  // A key may have gone to a free route, which keeps no answer and would do the work again.
  if (sent.has(readableRedirect[0]) || !(call.repeatable || bearsPayment(sent))) return undefined
  const headers = new Headers(sent)
  headers.set(...readableRedirect)
  const init = { ...call.init, cache: 'no-store' } as const
  const attempt = await send(line, { ...call, init }, headers, credential)
  if (attempt.response && attempt.response.status < 400) return attempt
  discard(attempt.response)
  return undefined
}

function doubtAfter(call: Call, attempt: Attempt, earlier: Doubt | undefined): Doubt | undefined {
  const { response, problem, reason } = attempt
  if (!response) return earlier ?? (neverSent(attempt.error) ? undefined : 'lost')
  if (isHidden(response)) return 'hidden'
  if (response.status < 400 || receiptOf(response) || response.headers.has('scrip-released')) return undefined
  if (isPending(reason) || reason === 'attempt_in_progress') return 'pending'
  // A seller that passes the credential on to its service again has not charged it before.
  if (reason === 'upstream_unreachable' || reason === 'upstream_timeout') return undefined
  if (!problem && mayBeProxy(call, response.status)) return earlier ?? 'proxy'
  if (isPassing(attempt) || response.status >= 500) return earlier
  // The lost attempt may be what used the payment up, or may have been charged before the key or payment ended.
  if (problem ? /_(used|expired|revoked)$/.test(problem.code) : response.status === 402) return earlier
  return undefined
}

/** 500, 501 and 503 are how any seller's own code fails. Scrip's own routes fail only with a problem document. */
function mayBeProxy({ url }: Call, status: number): boolean {
  return status >= 500 && (url.pathname.startsWith('/scrip/v1/') || ![500, 501, 503].includes(status))
}

function neverSent(error: unknown): boolean {
  const cause = error instanceof Error ? error.cause : undefined
  return cause instanceof Error && 'code' in cause && unsent.test(String(cause.code))
}

/** Whether the same request may fare better later. */
function isPassing({ response, problem, reason }: Attempt): boolean {
  if (!response) return true
  if (response.status < 400 || receiptOf(response)) return false
  if (reason?.endsWith('channel_busy')) return true
  if (response.status === 409) return problem?.code.endsWith('_in_progress') ?? response.headers.has('retry-after')
  return [429, 502, 503, 504].includes(response.status) || isPending(reason)
}

/** x402's name for a settlement that has not ended, and MPP's. */
function isPending(reason: string | undefined): boolean {
  return reason === 'settlement_pending' || reason === 'payment_outcome_unknown'
}

/** In milliseconds. The header holds seconds or a date. */
function retryAfter(response: Response | undefined): number {
  const header = response?.headers.get('retry-after')
  if (!header) return 0
  return (/^\d+(\.\d+)?$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now()) || 0
}

/** Ends early on an abort. */
export function pause(milliseconds: number, signal: AbortSignal | null | undefined): Promise<void> {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', end)
      resolve()
    }
    const timer = setTimeout(end, signal?.aborted ? 0 : milliseconds)
    signal?.addEventListener('abort', end)
  })
}
