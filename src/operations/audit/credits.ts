import type { Survey } from '../../ledger/survey.js'
import { notAnAmount } from './entries.js'
import { amountIn, type Discrepancy } from './report.js'

type Part = 'credits' | 'in' | 'out' | 'held' | 'keys' | 'recalled'

interface Account extends Record<Part, bigint> {
  readonly id: string
  limit: 'credits' | 'time' | 'no voucher'
}

/** Amounts pass the 64 bits in which SQLite adds, so the database only counts equal ones. */
const parts = `
  SELECT voucher, part, amount, count(*) AS times FROM (
    SELECT id AS voucher, 'credits' AS part, credits AS amount FROM vouchers WHERE active = 1
    UNION ALL SELECT substr(credit, 9), 'in', amount FROM journal WHERE credit LIKE 'voucher:%'
    UNION ALL SELECT substr(debit, 9), 'out', amount FROM journal WHERE debit LIKE 'voucher:%'
    UNION ALL SELECT voucher, 'held', credits FROM holds WHERE state = 'held' AND voucher IS NOT NULL
    UNION ALL SELECT voucher, 'keys', spent FROM keys WHERE spent IS NOT NULL
    UNION ALL SELECT balance, 'recalled', recalled FROM vouchers WHERE recalled IS NOT NULL
  ) AS parts GROUP BY voucher, part, amount ORDER BY voucher`

/** Holds each voucher's credits to its journal, and each key to its limit. */
export async function* checkCredits({ scan }: Survey): AsyncGenerator<Discrepancy> {
  let account: Account | undefined
  for await (const row of scan<{ voucher: string; part: Part; amount: string | null; times: number }>(parts)) {
    if (account?.id !== row.voucher) {
      if (account) yield* faultsOf(account)
      account = { id: row.voucher, limit: 'no voucher', credits: 0n, in: 0n, out: 0n, held: 0n, keys: 0n, recalled: 0n }
    }
    account[row.part] += amountIn(row.amount) * BigInt(row.times)
    if (row.part === 'credits') account.limit = row.amount === null ? 'time' : 'credits'
  }
  if (account) yield* faultsOf(account)

  const negative = `SELECT id, credits FROM vouchers WHERE ${notAnAmount('credits')}`
  for await (const { id, credits } of scan<{ id: string; credits: string }>(negative)) {
    yield { code: 'voucher_overdrawn', id, detail: `It has ${credits} credits, which is not a count of zero or more.` }
  }

  const limited = 'SELECT id, credit_limit, spent FROM keys WHERE credit_limit IS NOT NULL'
  for await (const key of scan<{ id: string; credit_limit: string; spent: string | null }>(limited)) {
    if (/^\d+$/.test(key.spent ?? '') && amountIn(key.spent) <= amountIn(key.credit_limit)) continue
    yield { code: 'key_over_limit', id: key.id, detail: `It has spent ${key.spent} of a limit of ${key.credit_limit}.` }
  }
}

function* faultsOf(account: Account): Generator<Discrepancy> {
  const { id, limit, credits, in: received, out: spent, held, keys, recalled } = account
  if (limit === 'no voucher') {
    yield { code: 'voucher_unknown', id, detail: 'The ledger counts credits of this voucher, but has no such voucher.' }
    return
  }
  if (limit === 'time' ? received !== 0n || spent !== 0n : credits !== received - spent) {
    const has = limit === 'time' ? 'no limit on its credits' : `${credits} credits`
    const detail = `It has ${has}, where its journal has ${received} in and ${spent} out, which leaves ${received - spent}.`
    yield { code: 'credits_differ', id, detail }
  }
  if (limit === 'time') return
  // A refunded order takes its credits back even from calls in flight.
  if (held > 0n && held > credits + recalled) {
    yield { code: 'voucher_overdrawn', id, detail: `Calls in flight hold ${held} of its ${credits} credits.` }
  }
  if (keys > spent) {
    yield {
      code: 'credits_differ',
      id,
      detail: `Its keys have spent ${keys} credits, where its journal has ${spent} out.`,
    }
  }
}
