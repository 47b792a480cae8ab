import type { Sql } from '../../ledger/engines/engine.js'
import { creditUnit, type Entry } from '../../ledger/journal.js'
import { hour } from '../../ledger/reports/buckets.js'
import { type Sale, saveSales } from '../../ledger/reports/sales.js'
import type { Round, Spends } from './round.js'
import { headingOf } from './sales.js'
import type { Units } from './units.js'

/** An entry whose id does not say when it came: a refund, a card's refund undone, or a voucher accepted on chain. */
type Stray = Omit<Entry, 'amount'> & { readonly at: number; readonly amount: string }

export interface Return extends Pick<Stray, 'id' | 'at' | 'memo' | 'unit' | 'amount'> {
  readonly charge: string
  readonly buyer: string
  readonly tx_hash: string | null
}

const straysPerRound = 50

/** The strays that have not been reported. Nodes' clocks may differ by an hour before a refund is missed. */
export async function findStrays(read: Sql['all']): Promise<Stray[]> {
  const fresh = (table: string) => `NOT EXISTS (SELECT 1 FROM ${table} WHERE ${table}.id = journal.id)`
  const most = `LIMIT ${straysPerRound}`
  const refunds = await read<Stray>(
    `SELECT * FROM journal WHERE kind = 'refund' AND at >= (SELECT coalesce(max(at), 0) FROM returns) - ${hour}
     AND ${fresh('returns')} ORDER BY at ${most}`,
  )
  if (refunds.length > 0) return refunds
  const undone = "SELECT payment || '.' || id FROM card_movements WHERE toward = 'seller'"
  return [
    ...(await read<Stray>(`SELECT * FROM journal WHERE id IN (${undone}) AND ${fresh('noted')} ${most}`)),
    ...(await read<Stray>(`SELECT * FROM journal WHERE id > 'acc_' AND id < 'acd' AND ${fresh('noted')} ${most}`)),
  ]
}

export async function report(round: Round, stray: Stray): Promise<void> {
  const { sql, announcer, units } = round
  const { id, at, kind, memo, unit, amount } = stray
  const [charge = id] = id.split('.')
  if (kind !== 'refund') {
    await sql.run('INSERT INTO noted VALUES (?)', [id])
    if (kind === 'grant') await announcer.bought(id, () => null)
    if (kind === 'payment') await moneyBack(round, charge, at, -BigInt(amount))
    return
  }
  const buyer = await (unit === creditUnit ? creditsBack(round, stray) : moneyBack(round, charge, at, BigInt(amount)))
  const [paid] = await sql.all<Pick<Return, 'tx_hash'>>('SELECT tx_hash FROM refunds WHERE payment = ?', [charge])
  const tx_hash = paid?.tx_hash ?? null
  await sql.each('INSERT INTO returns (id, at, charge, buyer, memo, unit, amount, tx_hash) VALUES ?', [
    [id, at, charge, buyer, memo, unit, amount, tx_hash],
  ])
  announcer.announce('refund.made', at, () => returnView(units, { id, at, charge, buyer, memo, unit, amount, tx_hash }))
}

export function returnView(units: Units, { id, at, charge, buyer, memo, unit, amount, tx_hash }: Return) {
  return { id, charge, buyer, memo, ...units.money(unit, amount), transaction: tx_hash, at: new Date(at).toISOString() }
}

async function moneyBack(round: Round, charge: string, at: number, amount: bigint): Promise<string> {
  // A refund may book a payment that had been given up on, long after its slice was dropped.
  await round.payments(['payments.id = ?', charge])
  const [sale] = await round.sql.all<Sale>('SELECT * FROM sales WHERE id = ?', [charge])
  if (!sale) return ''
  const refunded = BigInt(sale.refunded) + amount
  await saveSales(round.sql, [{ ...sale, refunded: String(refunded), state: refunded > 0n ? 'refunded' : 'settled' }])
  round.tally.add(headingOf(sale, at), [[`refunded ${sale.network}/${sale.asset}`, amount]])
  return sale.payer
}

async function creditsBack(round: Round, { at, credit, memo, amount }: Stray): Promise<string> {
  const voucher = credit.slice('voucher:'.length)
  const [held] = await round.sql.all<Pick<Spends, 'offer' | 'holder' | 'owner'>>(
    'SELECT offer, holder, owner FROM vouchers LEFT JOIN registrations ON registrations.id = offer WHERE vouchers.id = ?',
    [voucher],
  )
  if (!held) return ''
  round.tally.add(round.headingOfSpend({ ...held, memo }, at), [['credits', -BigInt(amount)]])
  await round.announcer.lookAt([{ voucher, at }])
  return held.holder
}
