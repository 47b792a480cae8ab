import { z } from 'zod'
import { InputError } from '../../values/problem.js'
import type { Condition } from '../condition.js'
import { amount, readTerms } from '../terms.js'

/**
 * Costs credits of the voucher that bears the right. `max` is held, and between `min` and `max` are charged.
 * Whether they are there is decided by the hold, since only the ledger can say so and reserve them in one step.
 */
export function credits(min: bigint, max = min): Condition {
  if (min < 0n || max < min) throw new InputError(`credits of ${min} to ${max}: give 0 <= min <= max`)
  const finding = { cost: { kind: 'credits', min, max } } as const
  return {
    kind: 'credits',
    prove: async () => undefined,
    verify: () => finding,
    toJSON: () => ({ kind: 'credits', min: String(min), max: String(max) }),
  }
}

export function readCredits(terms: unknown): Condition {
  const { min, max } = readTerms(z.strictObject({ min: amount, max: amount }), terms)
  return credits(min, max)
}
