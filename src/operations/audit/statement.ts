import { creditUnit } from '../../ledger/journal.js'
import type { Survey } from '../../ledger/survey.js'
import { amountIn, type Item, type Sum } from './report.js'

const ofPayment = "payer AS buyer, network || '/' || asset AS unit, amount, memo"

/** Nothing was taken for a free voucher, or by a deferred payment that failed. */
const owed = `
  SELECT owed.id, since, coalesce(payer, holder, '') AS buyer,
    coalesce(network || '/' || asset, '${creditUnit}') AS unit,
    CASE WHEN state = 'failed' THEN NULL ELSE coalesce(payments.amount, spend.amount) END AS amount,
    coalesce(payments.memo, spend.memo, gift.memo, '') AS memo
  FROM owed
  LEFT JOIN payments ON payments.id = owed.id
  LEFT JOIN journal AS spend ON spend.id = owed.id AND spend.kind = 'spend'
  LEFT JOIN journal AS gift ON gift.id = owed.id || '.grant'
  LEFT JOIN vouchers ON vouchers.id = substr(coalesce(spend.debit, gift.credit), 9)`

const unpaid = `SELECT id, closed_at AS since, ${ofPayment} FROM payments WHERE state = 'failed' AND deferred = 1`

const openRefunds = `SELECT id, refunds.created_at AS since, ${ofPayment}
  FROM refunds JOIN payments ON payments.id = refunds.payment WHERE refunds.state = 'open'`

/** The queries for what stands between the seller and its buyers. */
export const outstanding = { owed, unpaid, openRefunds }

/** What the books say, right or wrong: the totals, and what is outstanding. */
export async function readStatement({ all, scan }: Survey) {
  async function items(query: string): Promise<Item[]> {
    const rows = await all<Omit<Item, 'amount'> & { amount: string | null }>(`${query} ORDER BY 1`)
    return rows.map((row) => ({ ...row, amount: amountIn(row.amount) }))
  }
  const count = async (rows: string) => (await all<{ n: number }>(`SELECT count(*) AS n FROM ${rows}`))[0]?.n ?? 0

  const sums = new Map<string, Sum>()
  const equal = scan<{ kind: string; unit: string; amount: string; times: number }>(
    'SELECT kind, unit, amount, count(*) AS times FROM journal GROUP BY kind, unit, amount ORDER BY kind, unit',
  )
  for await (const { kind, unit, amount, times } of equal) {
    const before = sums.get(`${kind} ${unit}`) ?? { entries: 0, amount: 0n }
    const total = before.amount + amountIn(amount) * BigInt(times)
    sums.set(`${kind} ${unit}`, { kind, unit, entries: before.entries + times, amount: total })
  }
  const journal = [...sums.values()]

  return {
    owed: await items(owed),
    unpaid: await items(unpaid),
    openRefunds: await items(openRefunds),
    totals: {
      entries: journal.reduce((total, { entries }) => total + entries, 0),
      journal,
      vouchers: await count('vouchers WHERE active = 1'),
      callsInFlight: await count('holds'),
    },
  }
}
