import { asSales, saleView, type Unsorted } from '../../exchange/reports/sales.js'
import { Problem } from '../../values/problem.js'
import { isoOrNull, type Office } from './office.js'
import type { Answer } from './specs.js'

interface Row extends Unsorted {
  method: string
  deferred: number
  block: number | null
  reason: string | null
  sent_as: string | null
  created_at: number
  closed_at: number | null
  sent_at: number | null
  hashes: string | null
  owed_since: number | null
  refund_since: number | null
  refund_hash: string | null
  voucher: string | null
}

type Moment = Answer<'payment'>['timeline'][number]

/** A payment and all that happened to it, from the books themselves. */
export async function paymentDetail({ read, exchange, units }: Office, id: string): Promise<Answer<'payment'>> {
  const rows = await read<Row>(
    `SELECT payments.*, transactions.created_at AS sent_at, hashes, owed.since AS owed_since,
       refunds.created_at AS refund_since, refunds.tx_hash AS refund_hash, coalesce(balance, vouchers.id) AS voucher
     FROM payments LEFT JOIN transactions ON transactions.id = payments.sent_as LEFT JOIN owed ON owed.id = payments.id
     LEFT JOIN refunds ON refunds.payment = payments.id LEFT JOIN journal ON journal.id = payments.id || '.grant'
     LEFT JOIN vouchers ON vouchers.id = substr(journal.credit, 9) WHERE payments.id = ?`,
    [id],
  )
  const [[row], [sale]] = [rows, await asSales(read, exchange.config, rows)]
  if (!row || !sale) throw new Problem(404, 'payment_not_found', 'There is no such payment. List the payments.')
  const later = await read<{ at: number; kind: string; amount: string }>(
    "SELECT at, kind, amount FROM journal WHERE id > ? AND id < ? AND kind IN ('refund', 'payment') ORDER BY at",
    [`${id}.`, `${id}/`],
  )
  const refunded = later.reduce((sum, { kind, amount }) => sum + BigInt(amount) * (kind === 'refund' ? 1n : -1n), 0n)
  const returns = later.map(({ at, kind }) =>
    kind === 'refund'
      ? moment('refunded', at, 'Money went back to the buyer.', row.refund_hash)
      : moment('reinstated', at, 'Money that had gone back came to the seller again.'),
  )
  const { method, reason, voucher } = row
  return {
    ...saleView(units, { ...sale, refunded: String(refunded), state: refunded > 0n ? 'refunded' : sale.state }),
    ...{ method, reason, voucher, deferred: row.deferred === 1, block: row.block || null },
    timeline: [...momentsOf(row), ...returns],
  }
}

function momentsOf(row: Row): Moment[] {
  const { state, closed_at: end, voucher } = row
  const carrier: string | undefined = JSON.parse(row.hashes ?? '[]').at(-1)
  return [
    moment('held', row.created_at, 'The payment was verified, and held for the call.'),
    row.sent_as !== null && moment('sent', row.sent_at, 'It was sent for settlement.', carrier ?? row.tx_hash),
    state === 'settled' && moment('settled', end, 'It was settled, and booked.', row.tx_hash),
    state === 'failed' && moment('failed', end, `It failed: ${row.reason}.`),
    voucher !== null && moment('granted', end, `It paid for the voucher ${voucher}.`),
    row.owed_since !== null && moment('owed', row.owed_since, 'Its answer is not known to have left.'),
    row.refund_since !== null && moment('refund_begun', row.refund_since, 'A refund was signed.'),
  ].filter((each) => each !== false)
}

function moment(step: Moment['step'], at: number | null, detail: string, transaction: string | null = null): Moment {
  return { step, at: isoOrNull(at), transaction, detail }
}
