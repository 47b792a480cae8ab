import { InputError } from '../values/problem.js'

export type ConditionErrorCode =
  | 'malformed'
  | 'unsupported_type'
  | 'over_limit'
  | 'incomplete'
  | 'mismatch'
  | 'not_minimal'
  | 'message_too_long'
  | 'bad_signature'

/** Every refusal of a condition, a fulfillment or an argument. No message quotes a preimage or a private key. */
export class ConditionError extends InputError {
  override readonly name = 'ConditionError'

  constructor(
    readonly code: ConditionErrorCode,
    message: string,
  ) {
    super(message)
  }
}

export const malformed = (message: string) => new ConditionError('malformed', message)

/** A value of any size and type, short enough for a message. */
export function quote(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}...` : value)
  if (typeof value === 'number' || value === undefined || value === null) return String(value)
  return `a value of type ${typeof value}`
}
