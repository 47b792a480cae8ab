import { creditUnit } from '../../ledger/journal.js'
import type { Survey } from '../../ledger/survey.js'
import type { Discrepancy } from './report.js'

const fields = ['kind', 'debit', 'credit', 'unit', 'amount', 'memo'] as const
type Field = (typeof fields)[number]

/**
 * For each kind of entry, the entries that the rest of the ledger calls for: `id`, then `fields`. They are spelled
 * out again here, so that the audit does not take the posting code's word. A spend is checked through its voucher.
 */
const calledFor = {
  payment: `
    SELECT id, 'payment', 'wallet:' || payer, 'wallet:' || pay_to, network || '/' || asset, amount, memo
    FROM payments WHERE state = 'settled'
    UNION ALL
    SELECT payment || '.' || moved.id, 'payment', 'wallet:' || payer, 'wallet:' || pay_to, network || '/' || asset,
      cents, memo
    FROM card_movements AS moved JOIN payments ON payments.id = moved.payment WHERE toward = 'seller'`,
  grant: `
    SELECT charge || '.grant', 'grant', 'offer:' || offer, 'voucher:' || id, '${creditUnit}', coalesce(granted, '0'),
      'offer ' || offer
    FROM vouchers WHERE active = 1 AND coalesce(balance, '') <> id`,
  move: `
    SELECT charge || '.pour', 'move', 'voucher:' || id, 'voucher:' || balance, '${creditUnit}', coalesce(granted, '0'),
      'offer ' || offer
    FROM vouchers WHERE balance <> id
    UNION ALL
    SELECT charge || '.recall', 'move', 'voucher:' || balance, 'voucher:' || id, '${creditUnit}', recalled,
      'offer ' || offer
    FROM vouchers WHERE recalled IS NOT NULL`,
  refund: `
    SELECT id || '.refund', 'refund', 'wallet:' || wallet, 'wallet:' || payer, network || '/' || asset, amount, memo
    FROM refunds JOIN payments ON payments.id = refunds.payment WHERE refunds.state = 'paid'
    UNION ALL
    SELECT payment || '.' || moved.id, 'refund', 'wallet:' || pay_to, 'wallet:' || payer, network || '/' || asset,
      cents, memo
    FROM card_movements AS moved JOIN payments ON payments.id = moved.payment WHERE toward = 'buyer'
    UNION ALL
    SELECT back.id, 'refund', spend.credit, spend.debit, spend.unit, spend.amount, spend.memo
    FROM journal AS back JOIN journal AS spend ON spend.id = replace(back.id, '.refund', '')
    WHERE back.kind = 'refund' AND spend.kind = 'spend' AND back.id = spend.id || '.refund'`,
}

/** Holds the journal to the payments, vouchers and refunds, and those to the journal. */
export async function* checkEntries({ scan }: Survey): AsyncGenerator<Discrepancy> {
  for (const [kind, query] of Object.entries(calledFor)) {
    const due = `WITH due (id, ${fields.join(', ')}) AS (${query})`
    const wrong = scan<{ id: string } & Record<Field | `due_${Field}`, string | null>>(
      `${due} SELECT due.id, ${fields.map((field) => `journal.${field}, due.${field} AS due_${field}`).join(', ')}
       FROM due LEFT JOIN journal ON journal.id = due.id
       WHERE journal.id IS NULL OR ${fields.map((field) => `journal.${field} <> due.${field}`).join(' OR ')}`,
    )
    for await (const row of wrong) {
      const { id } = row
      if (row.kind === null) {
        const detail = `The journal lacks the ${kind} of ${row.due_amount} from ${row.due_debit} to ${row.due_credit}.`
        yield { code: 'entry_missing', id, detail }
      } else {
        const differing = fields.filter((field) => row[field] !== row[`due_${field}`])
        const faults = differing.map((field) => `${field} ${row[field]}, where the ${kind} has ${row[`due_${field}`]}`)
        yield { code: 'entry_differs', id, detail: `The entry has ${faults.join('; ')}.` }
      }
    }
    const extra = scan<{ id: string }>(`${due} SELECT id FROM journal WHERE kind = '${kind}' EXCEPT SELECT id FROM due`)
    for await (const { id } of extra) {
      yield {
        code: 'entry_unexplained',
        id,
        detail: `The journal has a ${kind} that nothing in the ledger accounts for.`,
      }
    }
  }

  const kinds = Object.keys(calledFor).map((kind) => `'${kind}'`)
  const spend = `kind = 'spend' AND debit LIKE 'voucher:%' AND credit LIKE 'service:%' AND unit = '${creditUnit}'`
  const malformed = scan<Record<Field | 'id', string>>(
    `SELECT * FROM journal WHERE ${notAnAmount('amount')} OR NOT (kind IN (${kinds.join(', ')}) OR ${spend})`,
  )
  for await (const { id, kind, debit, credit, unit, amount } of malformed) {
    const detail = `Scrip posts no such entry: a ${kind} of ${amount} ${unit} from ${debit} to ${credit}.`
    yield { code: 'entry_malformed', id, detail }
  }
}

/** A condition that holds when a column is not a whole number of zero or more. */
export function notAnAmount(column: string): string {
  return `(ltrim(CAST(${column} AS TEXT), '0123456789') <> '' OR CAST(${column} AS TEXT) = '')`
}
