import { z } from 'zod'
import { type Condition, unmet } from '../condition.js'
import { readTerms } from '../terms.js'

/** Always holds, or never does. `constant(false)` closes a right without taking it off the list. */
export function constant(holds: boolean): Condition {
  return {
    kind: 'constant',
    prove: async () => undefined,
    verify() {
      if (!holds) throw unmet('This right is closed: it has a condition that never holds. Ask its issuer.')
      return {}
    },
    toJSON: () => ({ kind: 'constant', holds }),
  }
}

const holds = z.union([z.boolean(), z.stringbool()], 'write true or false')

export function readConstant(terms: unknown): Condition {
  return constant(readTerms(z.strictObject({ holds }), terms).holds)
}
