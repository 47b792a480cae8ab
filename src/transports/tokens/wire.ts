import type { HeaderValues } from '../../exchange/call.js'

/* What an API and its exchange say to each other. `docs/verifier.md` describes it. */

/** An answer, with its body in base64. */
export interface WireAnswer {
  readonly status: number
  readonly headers: HeaderValues
  readonly body: string
}

export interface Leave {
  readonly handle: string
  /** How long the handler has to begin its answer, in milliseconds. */
  readonly timeout: number
  /** An answer that declares at most this length is read whole before it is charged, and none longer is kept. */
  readonly wholeUpTo: number
  readonly payer?: string | undefined
  readonly voucher?: string | undefined
  /** Present when the buyer sent an idempotency key, and so the answer is to be kept. */
  readonly attempt?: string | undefined
}

export type Redemption = Leave | { readonly answer: WireAnswer }

export interface Verdict {
  readonly headers: HeaderValues
  /** For saying how a charged answer left. */
  readonly handle?: string | undefined
}

const describesBody = /^(content-(type|encoding|language|disposition|range)|etag|last-modified|location|link)$/

/**
 * The headers that are kept with an answer. A buyer can store an answer of their own making and have the API send
 * it, so none may be one that a proxy in front would act on, such as `X-Accel-Redirect` or a false length.
 */
export function keptHeaders(headers: HeaderValues): HeaderValues {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => describesBody.test(name)))
}
