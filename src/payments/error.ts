import { InputError, messageOf, Problem } from '../values/problem.js'

/** Every failure of the SDK. `code` is stable, and the message says what to do. */
export class PaymentsError extends Error {
  override readonly name = 'PaymentsError'
  readonly code: string
  /** The HTTP status, unless the call was refused for its own input before any request. */
  readonly status: number | undefined
  /** The other members of the exchange's problem document, such as `retryAfter`. */
  readonly details: Readonly<Record<string, unknown>>

  constructor(message: string, code = 'invalid_input', options: { cause?: unknown } = {}) {
    super(message, options)
    const problem = options.cause instanceof Problem ? options.cause : undefined
    this.code = code
    this.status = problem?.status
    this.details = problem?.extra ?? {}
  }
}

/** Runs `work`, and throws its failure as a `PaymentsError`. */
export async function typed<Result>(work: () => Promise<Result>): Promise<Result> {
  try {
    return await work()
  } catch (cause) {
    throw asPaymentsError(cause)
  }
}

export function asPaymentsError(cause: unknown): PaymentsError {
  if (cause instanceof PaymentsError) return cause
  const code = cause instanceof Problem ? cause.code : cause instanceof InputError ? 'invalid_input' : 'unexpected'
  return new PaymentsError(messageOf(cause), code, { cause })
}

/** The same functions, whose failures are each a `PaymentsError`. */
export function withTypedErrors<Part extends object>(part: Part): Part {
  const wrap =
    (method: (...args: unknown[]) => unknown) =>
    (...args: unknown[]) => {
      try {
        const result = method.apply(part, args)
        return result instanceof Promise ? typed(() => result) : result
      } catch (cause) {
        throw asPaymentsError(cause)
      }
    }
  const members = Object.entries(part).map(([name, each]) => [name, typeof each === 'function' ? wrap(each) : each])
  return Object.fromEntries(members)
}
