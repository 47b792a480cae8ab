import { hash } from 'node:crypto'
import type { Account } from '../values/address.js'
import type { Sql } from './engines/engine.js'
import { creditUnit, post } from './journal.js'
import { amountOrNone } from './store.js'

/*
 * A holder has one balance for a plan, which is a voucher. Each order is a voucher too, so it is sold, booked and
 * refunded like any other; in the commit that activates it, it pours its credits, time and key into the balance.
 * Neither covers any service of the config, except the balance of a plan that the operator made as an offer.
 */

export interface BalanceTerms {
  readonly plan: string
  readonly holder: Account
  /** Whether it is limited by credits, and by time. */
  readonly counted: boolean
  readonly timed: boolean
}

export interface OrderRow {
  id: string
  charge: string
  offer: string
  holder: Account
  services: string | null
  granted: string | null
  created_at: number
  expires_at: number | null
}

export const noServices = '[]'
/** The last moment that a date can name with a four-digit year. */
const latest = 253_402_300_799_000

export function balanceId(plan: string, holder: Account): string {
  const digits = BigInt(`0x${hash('sha256', `${plan}/${holder}`)}`).toString(36)
  return `vch_${digits.slice(-25).padStart(25, '0')}`
}

/** An order's key moves to the balance, so its id is all that ties it to the order. */
export function orderKeyId(order: string): string {
  return order.replace('vch', 'key')
}

/** Makes an empty balance, unless there is one. */
export async function openBalance(sql: Sql, now: number, { plan, holder, counted, timed }: BalanceTerms) {
  const id = balanceId(plan, holder)
  const none = counted ? 0n : null
  const made = await sql.run(
    `INSERT INTO vouchers (id, charge, active, offer, holder, services, granted, credits, created_at, expires_at, balance)
     VALUES (?, ?, 1, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING`,
    [id, id.replace('vch', 'bal'), plan, holder, noServices, none, none, now, timed ? now : null, id],
  )
  if (made > 0) await cover(sql, id, plan)
  return id
}

/** Gives a new balance the services that its plan's terms name. */
async function cover(sql: Sql, id: string, plan: string): Promise<void> {
  const [found] = await sql.all<{ terms: string }>('SELECT terms FROM registrations WHERE id = ?', [plan])
  const { covers }: { covers?: 'all' | string[] } = JSON.parse(found?.terms ?? '{}')
  if (covers === undefined) return
  await sql.run('UPDATE vouchers SET services = ? WHERE id = ?', [covers === 'all' ? null : JSON.stringify(covers), id])
}

/**
 * The commit that settles a payment does not know which balance it will fill, and so has not taken that voucher's
 * lock. Whatever changes a balance therefore takes its row before reading it.
 */
export async function lockBalances(sql: Sql, ids: readonly string[]): Promise<void> {
  if (ids.length > 0) await sql.run('UPDATE vouchers SET balance = balance WHERE id IN ? AND balance = id', [ids])
}

/** Time is added from now, or from the end of what is left. A key that expires does so with that time. */
export async function pour(sql: Sql, now: number, order: OrderRow): Promise<void> {
  const { offer: plan, holder, granted, expires_at } = order
  const id = await openBalance(sql, now, { plan, holder, counted: granted !== null, timed: expires_at !== null })
  const amount = BigInt(granted ?? 0)
  const { credits, total, expiresAt } = await take(sql, id)
  const end = expiresAt === null ? null : Math.min(latest, Math.max(now, expiresAt) + durationOf(order))
  await save(sql, id, plus(credits, amount), plus(total, amount), end)
  await sql.run('UPDATE vouchers SET balance = ?, credits = ? WHERE id = ?', [id, granted && '0', order.id])
  await sql.run(
    'UPDATE keys SET voucher = ?, expires_at = CASE WHEN expires_at IS NOT NULL THEN ?::bigint END WHERE voucher = ?',
    [id, end, order.id],
  )
  await move(sql, now, order, 'pour', [order.id, id], amount)
  await recall(sql, now, order.id)
}

/** Takes back from its balance what a revoked order gave, as far as that is left, and its key. Only once. */
export async function recall(sql: Sql, now: number, voucher: string): Promise<void> {
  const [order] = await sql.all<OrderRow & { balance: string }>(
    `UPDATE vouchers SET recalled = '0'
     WHERE id = ? AND balance <> id AND revoked_at IS NOT NULL AND recalled IS NULL RETURNING *`,
    [voucher],
  )
  if (!order) return
  const { credits, total, expiresAt } = await take(sql, order.balance)
  const [given, left] = [BigInt(order.granted ?? 0), credits ?? 0n]
  const amount = given < left ? given : left
  const end = expiresAt === null ? null : expiresAt - durationOf(order)
  await save(sql, order.balance, plus(credits, -amount), plus(total, -amount), end)
  const kept = order.granted === null ? null : amount
  await sql.run('UPDATE vouchers SET recalled = ?, credits = ? WHERE id = ?', [amount, kept, order.id])
  const revoke = 'UPDATE keys SET revoked_at = ? WHERE voucher = ? AND id = ? AND revoked_at IS NULL'
  await sql.run(revoke, [now, order.balance, orderKeyId(order.id)])
  await move(sql, now, order, 'recall', [order.balance, order.id], amount)
}

async function take(sql: Sql, id: string) {
  await lockBalances(sql, [id])
  const [row] = await sql.all<{ credits: string | null; granted: string | null; expires_at: number | null }>(
    'SELECT credits, granted, expires_at FROM vouchers WHERE id = ?',
    [id],
  )
  if (!row) throw new TypeError(`The ledger has lost the balance ${id}.`)
  return { credits: amountOrNone(row.credits), total: amountOrNone(row.granted), expiresAt: row.expires_at }
}

/** Writing `granted` also tells a SQLite file's gateway to forget what it knew. */
function save(sql: Sql, id: string, credits: bigint | null, granted: bigint | null, expiresAt: number | null) {
  const text = 'UPDATE vouchers SET credits = ?, granted = ?, expires_at = ? WHERE id = ?'
  return sql.run(text, [credits, granted, expiresAt, id])
}

function move(sql: Sql, now: number, order: OrderRow, step: string, [from, to]: [string, string], amount: bigint) {
  const [id, debit, credit] = [`${order.charge}.${step}`, `voucher:${from}`, `voucher:${to}`]
  return post(sql, now, [{ id, kind: 'move', debit, credit, unit: creditUnit, amount, memo: `offer ${order.offer}` }])
}

function durationOf({ created_at, expires_at }: OrderRow): number {
  return (expires_at ?? created_at) - created_at
}

function plus(count: bigint | undefined, more: bigint): bigint | null {
  return count === undefined ? null : count + more
}
