import { z } from 'zod'
import { Problem } from '../../values/problem.js'
import type { Condition } from '../condition.js'
import { readTerms, time } from '../terms.js'

/** Holds from `from` up to, but not at, `until`. Both are milliseconds since the epoch, and either may be open. */
export function timeWindow({ from, until }: { from?: number | undefined; until?: number | undefined }): Condition {
  const iso = (time: number | undefined) => (time === undefined ? undefined : new Date(time).toISOString())
  return {
    kind: 'timeWindow',
    prove: async () => undefined,
    verify(_proof, verifier) {
      const now = verifier.now()
      if (from !== undefined && now < from) {
        throw new Problem(403, 'right_not_started', `This right begins at ${iso(from)}. Call again then.`)
      }
      if (until !== undefined && now >= until) {
        throw new Problem(402, 'right_expired', `This right expired at ${iso(until)}. Buy a new one.`)
      }
      return {}
    },
    toJSON: () => ({ kind: 'timeWindow', from: iso(from), until: iso(until) }),
  }
}

export function readTimeWindow(terms: unknown): Condition {
  return timeWindow(readTerms(z.strictObject({ from: time.optional(), until: time.optional() }), terms))
}
