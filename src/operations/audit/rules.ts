import type { Survey } from '../../ledger/survey.js'
import type { Discrepancy } from './report.js'

/** Each query finds the ids that break a rule. */
const rules = [
  {
    code: 'payment_duplicated',
    detail: 'Another settled payment has the same authorization, so one transfer was booked twice.',
    query: `SELECT max(id) AS id FROM payments WHERE state = 'settled' AND amount <> '0' GROUP BY claim HAVING count(*) > 1`,
  },
  {
    code: 'payment_untraced',
    detail: 'It is settled, but names no transaction or no block.',
    query: `SELECT id FROM payments WHERE state = 'settled' AND amount <> '0' AND prepaid = 0 AND method <> 'remote'
      AND (tx_hash IS NULL OR coalesce(block, 0) <= 0)`,
  },
  {
    code: 'voucher_unpaid',
    detail: 'It is active, but its payment is not settled.',
    query: `SELECT vouchers.id FROM vouchers JOIN payments ON payments.id = vouchers.charge
      WHERE active = 1 AND state <> 'settled'`,
  },
  {
    code: 'voucher_not_granted',
    detail: 'It paid for an offer, but granted no voucher, and is neither owed nor refunded.',
    query: `SELECT id FROM payments WHERE state = 'settled' AND memo LIKE 'offer %'
      AND NOT EXISTS (SELECT 1 FROM journal WHERE journal.id = payments.id || '.grant')
      AND NOT EXISTS (SELECT 1 FROM owed WHERE owed.id = payments.id)
      AND NOT EXISTS (SELECT 1 FROM refunds WHERE refunds.payment = payments.id)`,
  },
  {
    code: 'voucher_not_revoked',
    detail: 'Its payment was refunded, but it is not revoked.',
    query: `SELECT vouchers.id FROM vouchers JOIN refunds ON refunds.payment = vouchers.charge WHERE revoked_at IS NULL`,
  },
  {
    code: 'voucher_not_revoked',
    detail: "It is a revoked order of a plan, but took nothing back from its holder's balance.",
    query: 'SELECT id FROM vouchers WHERE balance <> id AND revoked_at IS NOT NULL AND recalled IS NULL',
  },
  {
    code: 'token_unexplained',
    detail: 'It has a token, but is not an active voucher.',
    query: `SELECT voucher AS id FROM tokens
      WHERE NOT EXISTS (SELECT 1 FROM vouchers WHERE vouchers.id = tokens.voucher AND active = 1)`,
  },
  {
    code: 'voucher_unpaid',
    detail: 'It is booked as accepted on chain, but has no token.',
    query: `SELECT id FROM vouchers WHERE charge LIKE 'acc%'
      AND NOT EXISTS (SELECT 1 FROM tokens WHERE tokens.voucher = vouchers.id)`,
  },
  {
    code: 'refund_unexplained',
    detail: 'It has a refund, but is not a settled payment.',
    query: `SELECT payment AS id FROM refunds
      WHERE NOT EXISTS (SELECT 1 FROM payments WHERE payments.id = refunds.payment AND payments.state = 'settled')`,
  },
  {
    code: 'owed_unexplained',
    detail: 'It is listed as owed, but was never charged, or has been refunded.',
    query: `SELECT id FROM owed WHERE EXISTS (SELECT 1 FROM journal WHERE journal.id = owed.id || '.refund')
      OR NOT EXISTS (SELECT 1 FROM journal WHERE journal.id IN (owed.id, owed.id || '.grant'))
      AND NOT EXISTS (SELECT 1 FROM payments WHERE payments.id = owed.id AND deferred = 1)`,
  },
]

/** For each dialect, the changes that a live trigger on the journal refuses, and those that one must. */
const appendOnly = {
  sqlite: {
    changes: ['UPDATE', 'DELETE'],
    triggers: `SELECT sql AS head FROM sqlite_master
      WHERE type = 'trigger' AND tbl_name = 'journal' AND sql LIKE '%RAISE(ABORT%'`,
  },
  postgres: {
    changes: ['UPDATE', 'DELETE', 'TRUNCATE'],
    triggers: `SELECT pg_get_triggerdef(pg_trigger.oid) AS head FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid
      WHERE tgrelid = to_regclass('journal') AND tgenabled IN ('O', 'A') AND prosrc LIKE '%RAISE EXCEPTION%'`,
  },
}

/** The rules that tie one table to another, and the journal's protection. */
export async function* checkRules({ all, scan, dialect }: Survey): AsyncGenerator<Discrepancy> {
  const { changes, triggers } = appendOnly[dialect]
  const unconditional = (await all<{ head: string }>(triggers)).filter(({ head }) => !/\b(WHEN|WHERE|OF)\b/i.test(head))
  const allowed = changes.filter((change) => !unconditional.some(({ head }) => head.includes(` ${change} `)))
  if (allowed.length > 0) {
    const detail = `No trigger refuses ${allowed.join(' or ')} on the journal, so it may have been changed.`
    yield { code: 'journal_unprotected', id: 'journal', detail }
  }
  for (const { code, detail, query } of rules) {
    for await (const { id } of scan<{ id: string }>(query)) yield { code, id, detail }
  }
}
