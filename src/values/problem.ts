/**
 * A refusal with a stable `code` and a message that says what to do. On HTTP it is an RFC 9457 problem document.
 *
 * @example
 * throw new Problem(402, 'wrong_amount', 'The payment is for 900; the price is 1000. Sign for the exact price.')
 */
export class Problem extends Error {
  override readonly name = 'Problem'

  constructor(
    readonly status: number,
    readonly code: string,
    detail: string,
    /** More members for the document. `retryAfter`, in seconds, is also sent as the `Retry-After` header. */
    readonly extra: Readonly<{ retryAfter?: number; [member: string]: unknown }> = {},
  ) {
    super(detail)
  }

  /** The same refusal with more members. */
  with(extra: Problem['extra']): Problem {
    return new Problem(this.status, this.code, this.message, { ...this.extra, ...extra })
  }

  toJSON(): Record<string, unknown> {
    const words = this.code.replaceAll('_', ' ')
    return {
      type: `urn:scrip:problem:${this.code}`,
      title: words.charAt(0).toUpperCase() + words.slice(1),
      status: this.status,
      code: this.code,
      detail: this.message,
      ...this.extra,
    }
  }
}

/** Something that an operator or a buyer typed or set up wrongly. The message names the value and the remedy. */
export class InputError extends Error {
  override readonly name: string = 'InputError'
}

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error)
  // A refused connection to a name with several addresses is an AggregateError with no message.
  return error.message || ('code' in error ? String(error.code) : error.name)
}
