import { messageOf, Problem } from '../values/problem.js'
import { discard } from './body.js'
import { type Call, idempotencyHeader, nameOf } from './call.js'
import type { Line } from './line.js'
import { printable } from './printable.js'
import { receiptOf } from './receipt.js'
import { type Answer, describeRefusal, readAnswer } from './refusal.js'

/** The request header that pays for a call, or proves who makes it. */
export type Credential = readonly [header: string, value: string]

/**
 * Why a call may have been charged with no answer to show for it: the answer was `lost` on the way, a `proxy` gave
 * up on the seller, or the seller says that the charge is `pending`.
 */
export type Doubt = 'lost' | 'proxy' | 'pending'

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
    const attempt = await send(line, call, headers, credential)
    if (credential) doubt = doubtAfter(attempt, doubt)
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
  const last = response ? describeRefusal(delivery) : faultOf(cause)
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
    return await readAnswer(response, credential)
  } catch (error) {
    return { error }
  }
}

function doubtAfter(attempt: Attempt, earlier: Doubt | undefined): Doubt | undefined {
  const { response, problem, reason } = attempt
  if (!response) return earlier ?? (neverSent(attempt.error) ? undefined : 'lost')
  if (response.status < 400 || receiptOf(response) || response.headers.has('scrip-released')) return undefined
  if (isPending(reason) || reason === 'attempt_in_progress') return 'pending'
  // A seller that passes the credential on to its service again has not charged it before.
  if (reason === 'upstream_unreachable' || reason === 'upstream_timeout') return undefined
  if (!problem && [502, 504].includes(response.status)) return earlier ?? 'proxy'
  if (isPassing(attempt) || (problem && response.status >= 500)) return earlier
  // The lost attempt may be what used the payment up, or may have been charged before the key or payment ended.
  if (problem ? /_(used|expired|revoked)$/.test(problem.code) : response.status === 402) return earlier
  return undefined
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
