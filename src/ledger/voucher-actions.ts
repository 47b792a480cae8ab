import { Problem } from '../values/problem.js'
import { lockBalances, noServices, recall } from './balances.js'
import type { Sql } from './engines/engine.js'
import { creditUnit, post } from './journal.js'
import type { Store } from './store.js'

export interface VoucherRow {
  id: string
  offer: string
  holder: string
  services: string | null
  granted: string | null
  credits: string | null
  balance: string | null
  created_at: number
  expires_at: number | null
  revoked_at: number | null
}

/** Vouchers that someone holds, without the orders and gifts that were poured into them. */
export const isHeld = 'active = 1 AND coalesce(balance, id) = id'

const mostCredits = 10n ** 18n

export async function heldVoucher(read: Sql['all'], id: string): Promise<VoucherRow | undefined> {
  return (await read<VoucherRow>(`SELECT * FROM vouchers WHERE id = ? AND ${isHeld}`, [id]))[0]
}

export function noSuchVoucher(): Problem {
  return new Problem(404, 'voucher_not_found', 'There is no such voucher. Search the vouchers by their holder.')
}

/**
 * Adds credits to a voucher, once for each `charge`. In the books the gift is a free voucher that is poured into it,
 * as an order is into a balance.
 */
export function giveCredits(store: Store, id: string, amount: bigint, charge: string): Promise<void> {
  return change(store, id, async (sql, voucher, now) => {
    const gift = charge.replace('chg', 'vch')
    if ((await sql.all('SELECT 1 FROM vouchers WHERE id = ?', [gift])).length > 0) return undefined
    const obstacle = obstacleTo(voucher, amount, now)
    if (obstacle) return obstacle
    const { offer, holder } = voucher
    const credits = BigInt(voucher.credits ?? 0) + amount
    await sql.each(
      'INSERT INTO vouchers (id, charge, active, offer, holder, services, granted, credits, created_at, balance) VALUES ?',
      [[gift, charge, 1, offer, holder, noServices, amount, 0n, now, id]],
    )
    // What was sold keeps its `granted`, which its own entry and its token repeat. A balance's is a running total.
    const granted = BigInt(voucher.granted ?? 0) + (voucher.balance ? amount : 0n)
    await sql.run('UPDATE vouchers SET credits = ?, granted = ? WHERE id = ?', [credits, granted, id])
    await sql.run('DELETE FROM low_vouchers WHERE voucher = ? AND threshold < ?::bigint', [id, credits])
    const same = { unit: creditUnit, amount, memo: `offer ${offer}` }
    await post(sql, now, [
      { id: `${charge}.grant`, kind: 'grant', debit: `offer:${offer}`, credit: `voucher:${gift}`, ...same },
      { id: `${charge}.pour`, kind: 'move', debit: `voucher:${gift}`, credit: `voucher:${id}`, ...same },
    ])
    return undefined
  })
}

/** A balance is never itself revoked, or its holder's next order would pay for nothing. Its orders and keys are. */
export function revokeVoucher(store: Store, id: string): Promise<void> {
  return change(store, id, async (sql, { balance, holder }, now) => {
    const revoke = 'SET revoked_at = ? WHERE revoked_at IS NULL AND'
    if (!balance) return void (await sql.run(`UPDATE vouchers ${revoke} id = ?`, [now, id]))
    await sql.run(`UPDATE keys ${revoke} voucher = ?`, [now, id])
    const orders = `UPDATE vouchers ${revoke} holder = ? AND balance = ? AND id <> balance RETURNING id`
    for (const order of await sql.all<{ id: string }>(orders, [now, holder, id])) await recall(sql, now, order.id)
    return undefined
  })
}

/** A refusal is returned by `work`, so that it does not fail the others in its commit. */
async function change(
  { commits, now }: Store,
  id: string,
  work: (sql: Sql, voucher: VoucherRow, now: number) => Promise<Problem | undefined>,
): Promise<void> {
  const problem = await commits.write([id], async (sql) => {
    await lockBalances(sql, [id])
    const voucher = await heldVoucher(sql.all, id)
    return voucher ? work(sql, voucher, now()) : noSuchVoucher()
  })
  if (problem) throw problem
}

function obstacleTo({ credits, revoked_at, expires_at }: VoucherRow, amount: bigint, now: number) {
  const refusal = (reason: string) => new Problem(409, 'grant_refused', `The voucher ${reason}.`)
  if (credits === null) return refusal('is limited by time alone, so it has no use for credits')
  if (revoked_at !== null) return refusal('is revoked, so nobody could spend them')
  if (expires_at !== null && expires_at <= now) return refusal('has expired, so nobody could spend them')
  return BigInt(credits) + amount < mostCredits ? undefined : refusal('would have more than 18 digits of credits')
}
