import type { Sql } from './engines/engine.js'
import { type Entry, post } from './journal.js'
import type { PaymentRecord } from './payments.js'
import type { Store } from './store.js'

/** Money that moved after a card payment. One that is undone is followed by another, so the set only grows. */
export interface Movement {
  readonly id: string
  readonly toward: 'buyer' | 'seller'
  readonly cents: bigint
}

/** The ids of a payment's movements that are in the books. */
export async function bookedMovements(read: Sql['all'], payment: string): Promise<Set<string>> {
  const rows = await read<{ id: string }>('SELECT id FROM card_movements WHERE payment = ?', [payment])
  return new Set(rows.map((row) => row.id))
}

/** Posts those of a settled payment's movements that are new. Its buyer is then owed nothing. */
export function bookMovements({ commits, now }: Store, payment: PaymentRecord, movements: readonly Movement[]) {
  const { id, network, asset, payer, payTo, memo } = payment
  const entryOf = (movement: Movement): Entry => ({
    id: `${id}.${movement.id}`,
    ...(movement.toward === 'buyer'
      ? { kind: 'refund', debit: `wallet:${payTo}`, credit: `wallet:${payer}` }
      : { kind: 'payment', debit: `wallet:${payer}`, credit: `wallet:${payTo}` }),
    unit: `${network}/${asset}`,
    amount: movement.cents,
    memo,
  })
  return commits.write([id], async (sql) => {
    const known = await bookedMovements((text, values) => sql.all(text, values), id)
    const fresh = movements.filter((movement) => !known.has(movement.id))
    await sql.each(
      'INSERT INTO card_movements (payment, id, toward, cents) VALUES ?',
      fresh.map((movement) => [id, movement.id, movement.toward, movement.cents]),
    )
    await post(sql, now(), fresh.map(entryOf))
    // Left behind, the hold would list the charge as owed again.
    await sql.run('DELETE FROM holds WHERE id = ?', [id])
    await sql.run('DELETE FROM owed WHERE id = ?', [id])
  })
}
