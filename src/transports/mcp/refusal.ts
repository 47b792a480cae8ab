import type { HeaderValues } from '../../exchange/call.js'
import { asksPayment } from '../../exchange/offering.js'
import type { Problem } from '../../values/problem.js'
import { challengesIn } from './in-band.js'
import { codes, failure, type Outcome } from './wire.js'

/** Who is refused, as far as it decides the shape that they can read. */
export interface Audience {
  /** What came with the request. A key is also an access token. */
  readonly sent: 'nothing' | 'key' | 'x402' | 'mpp'
  /** The client has shown that it reads MPP's errors. */
  readonly readsMpp: boolean
  /** Absent unless a tool was called. */
  readonly tool: { readonly structured: boolean } | undefined
}

/**
 * x402 wants a tool's refusal as a result, MPP as an error of its own, and a key's holder as -32003, and a response is
 * only one of those. Each shape carries every challenge, and the request says which shape it gets.
 */
export function refusalOf(problem: Problem, headers: HeaderValues, { sent, readsMpp, tool }: Audience): Outcome {
  const { x402, mpp: challenges } = challengesIn(headers)
  const { status: httpStatus, message } = problem
  // The document repeats the challenges, for clients of HTTP.
  const { accepts: _v1, x402Version: _version, error: _reason, payment_methods: _mpp, ...document } = problem.toJSON()
  const data = { httpStatus, problem: document, ...(challenges.length > 0 && { challenges }) }
  if (httpStatus === 400) return failure(codes.invalidParams, message, data)
  // An outcome that is unknown, or a call to wait for, must not look like a demand to pay again.
  if (!asksPayment(problem) && httpStatus !== 401 && httpStatus !== 403)
    return failure(codes.serverError, message, data)

  if (challenges.length > 0 && (sent === 'mpp' || (readsMpp && sent !== 'x402'))) {
    return failure(sent === 'mpp' ? codes.mppRefused : codes.mppRequired, message, { ...x402, ...data })
  }
  if (!tool || !x402 || sent === 'key') return failure(codes.paymentRequired, message, { ...x402, ...data })
  const result = {
    isError: true,
    content: [JSON.stringify(x402), message].map((text) => ({ type: 'text', text })),
    // The official client checks this against a tool's output schema, even in an error. x402's then reads the text.
    ...(!tool.structured && { structuredContent: x402 }),
    _meta: {
      'scrip/error': { code: codes.paymentRequired, message, data: { httpStatus, problem: document } },
      ...(challenges.length > 0 && { 'org.paymentauth/payment-required': data }),
    },
  }
  return { result }
}
