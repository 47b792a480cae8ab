import { Problem } from '../values/problem.js'
import { noServices, type OrderRow, pour } from './balances.js'
import type { Row, Sql } from './engines/engine.js'
import type { Desk, Hold } from './hold.js'
import { creditUnit, type Entry, post } from './journal.js'
import { queueMints } from './tokens.js'
import { insertKeys, type Key } from './vouchers.js'

export function trialName(offer: string, holder: string): string {
  return `${offer}/${holder}`
}

function trialOf({ grant }: Hold): string | undefined {
  return grant?.trial ? trialName(grant.voucher.offer, grant.voucher.holder) : undefined
}

/** Writes each hold's voucher, not yet active, and so refuses a second trial before anything is paid for it. */
export async function grantDesk(sql: Sql, holds: readonly Hold[]): Promise<Desk | undefined> {
  if (!holds.some((hold) => hold.grant)) return undefined
  const trials = holds.flatMap((hold) => trialOf(hold) ?? [])
  const found = await sql.all<{ trial: string }>('SELECT trial FROM vouchers WHERE trial IS NOT NULL AND trial IN ?', [
    trials,
  ])
  const taken = new Set(found.map((row) => row.trial))
  const vouchers: Row[] = []
  const keys: Key[] = []
  return {
    refuse(hold) {
      if (!taken.has(trialOf(hold) ?? '')) return undefined
      return new Problem(409, 'trial_used', 'This address has had this trial. Use its voucher, or buy another offer.')
    },
    take(hold) {
      if (!hold.grant) return
      const trial = trialOf(hold) ?? null
      if (trial) taken.add(trial)
      const { id, offer, holder, services, granted = null, createdAt, expiresAt = null } = hold.grant.voucher
      const scope = services ? JSON.stringify(services) : null
      const mint = hold.grant.mint ? JSON.stringify(hold.grant.mint) : null
      vouchers.push([id, hold.id, 0, offer, holder, scope, granted, granted, trial, createdAt, expiresAt, mint])
      if (!hold.grant.gift) keys.push(hold.grant.key)
    },
    async save() {
      await sql.each(
        `INSERT INTO vouchers
           (id, charge, active, offer, holder, services, granted, credits, trial, created_at, expires_at, mint)
         VALUES ?`,
        vouchers,
      )
      await insertKeys(sql, keys)
    },
  }
}

export async function activateGrants(sql: Sql, at: number, vouchers: readonly string[]): Promise<void> {
  if (vouchers.length === 0) return
  const rows = await sql.all<OrderRow & { mint: string | null }>(
    'UPDATE vouchers SET active = 1 WHERE id IN ? AND active = 0 RETURNING *',
    [vouchers],
  )
  const entries = rows.map(
    (row): Entry => ({
      id: `${row.charge}.grant`,
      kind: 'grant',
      debit: `offer:${row.offer}`,
      credit: `voucher:${row.id}`,
      unit: creditUnit,
      amount: BigInt(row.granted ?? 0),
      memo: `offer ${row.offer}`,
    }),
  )
  await post(sql, at, entries)
  for (const row of rows) if (row.services === noServices) await pour(sql, at, row)
  await queueMints(
    sql,
    rows.flatMap(({ id, mint }) => (mint === null ? [] : { id, mint })),
  )
}

export async function dropGrants(sql: Sql, vouchers: readonly string[]): Promise<void> {
  if (vouchers.length === 0) return
  await sql.run('DELETE FROM keys WHERE voucher IN ?', [vouchers])
  await sql.run('DELETE FROM vouchers WHERE id IN ?', [vouchers])
}
