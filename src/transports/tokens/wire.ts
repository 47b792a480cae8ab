import type { HeaderValues } from '../../exchange/call.js'
import type { Leave } from '../outlet/outlet.js'

/* What an API and its exchange say to each other. `docs/verifier.md` describes it. */

/** An answer, with its body in base64. */
export interface WireAnswer {
  readonly status: number
  readonly headers: HeaderValues
  readonly body: string
}

export type Redemption = (Omit<Leave, 'report'> & { readonly handle: string }) | { readonly answer: WireAnswer }

export interface WireVerdict {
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
