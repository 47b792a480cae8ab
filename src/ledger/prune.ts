import type { Store } from './store.js'

const rowsPerStep = 500
const keepTransactions = 24 * 3_600_000
const keepDeliveries = 30 * 24 * 3_600_000

/** For each table, the rows that can no longer matter at the time `?`. */
const spent = {
  // A charge that is owed or still being settled keeps its answer until it is delivered or refunded.
  attempts: `expires_at < ? AND NOT EXISTS (SELECT 1 FROM holds WHERE holds.id = attempts.hold)
    AND NOT EXISTS (SELECT 1 FROM owed WHERE owed.id = attempts.hold)`,
  // A failed payment that is still watched keeps its claim, or one transfer could be booked under two payments.
  claims: `expires_at < ? AND NOT EXISTS (SELECT 1 FROM payments
    WHERE payments.id = claims.payment AND (payments.block IS NULL OR payments.lease_until IS NOT NULL))`,
  transactions: `created_at < ?::bigint - ${keepTransactions} AND lease_until IS NULL`,
  // The row of a first deposit that never came.
  channels: `checked_at < ?::bigint - ${keepTransactions} AND balance = '0' AND charged = '0'
    AND NOT EXISTS (SELECT 1 FROM payments WHERE channel = channels.id AND block IS NULL)`,
  checkouts: `state IN ('expired', 'failed') AND created_at < ?::bigint - ${30 * keepTransactions}`,
  rates: 'expires_at < ?',
  webhook_deliveries: `created_at < ?::bigint - ${keepDeliveries} AND state <> 'pending'`,
}

/** Deletes what has expired, in steps small enough not to hold up paid calls. The books are never pruned. */
export async function prune({ commits, read, now, closing }: Store): Promise<number> {
  let total = 0
  for (const [table, condition] of Object.entries(spent)) {
    const select = `SELECT id FROM ${table} WHERE ${condition} LIMIT ${rowsPerStep}`
    while (!closing.aborted) {
      const ids = (await read<{ id: string }>(select, [now()])).map((row) => row.id)
      if (ids.length === 0) break
      const text = `DELETE FROM ${table} WHERE id IN ? AND ${condition}`
      total += await commits.write([], (sql) => sql.run(text, [ids, now()]))
      if (ids.length < rowsPerStep) break
    }
  }
  return total
}
