import type { Sql } from './engines/engine.js'

/** `amount` of `unit` leaves the account `debit` and enters the account `credit`. */
export interface Entry {
  /** A charge's own id, or that id and a suffix. It is the primary key, so nothing can be posted twice. */
  readonly id: string
  readonly kind: 'payment' | 'grant' | 'spend' | 'refund' | 'move'
  readonly debit: string
  readonly credit: string
  /** `credit`, or a token as `network/address`. */
  readonly unit: string
  readonly amount: bigint
  /** The route or offer that was paid for. */
  readonly memo: string
}

export const creditUnit = 'credit'

export function post(sql: Sql, at: number, entries: readonly Entry[]): Promise<void> {
  return sql.each(
    'INSERT INTO journal (id, at, kind, debit, credit, unit, amount, memo) VALUES ?',
    entries.map((entry) => [entry.id, at, entry.kind, entry.debit, entry.credit, entry.unit, entry.amount, entry.memo]),
  )
}
