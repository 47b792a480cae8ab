import type { Problem } from '../values/problem.js'
import { attemptDesk, forgetAttempts, type Memory, rememberAnswers, rememberReceipts } from './attempts.js'
import { channelDesk } from './channel-steps.js'
import { creditDesk, type Spend, spendCredits } from './credits.js'
import { delegationDesk } from './delegation-desk.js'
import type { Sql } from './engines/engine.js'
import { fundsDesk } from './funds.js'
import { activateGrants, dropGrants, grantDesk } from './grants.js'
import type { Hold, Receipt } from './hold.js'
import { listAsOwed } from './owed.js'
import type { OwnHolds } from './own-holds.js'
import type { Store } from './store.js'
import { returnUses, useDesk } from './uses.js'

/*
 * A hold's life:
 *
 *   held ──────────────> captured ──> gone, when its answer has left
 *    │  └─> settling ──┘     └──────> owed, when it has not
 *    └──────────┴──> gone, when released or when its payment fails
 *
 * A rerun's hold is `reopened`. It makes no debt: a charge that is owed was listed when its first answer was lost.
 * Each step is a conditional write, so of two nodes that both think a hold is theirs, only one can take it.
 */

export interface Capture {
  readonly hold: Hold
  /** At most what was held. */
  readonly credits: bigint
  readonly memory: Memory | undefined
  /** The hold was kept in memory, and has no row. */
  readonly unwritten: boolean
}

/** How the delivery of a charged answer ended. */
export interface Ending {
  readonly id: string
  /**
   * `left` is a caller that hung up on a stream after it had begun. A rerun that sent nothing leaves the charge
   * as owed as it was: it `failed` through the service's fault, and does not count, or was `abandoned` by its caller.
   */
  readonly outcome: 'delivered' | 'left' | 'lost' | 'failed' | 'abandoned'
  /** This was a retry, so the charge may be listed as owed. */
  readonly retried?: boolean
  /** The attempt, when it has no stored answer. */
  readonly unstored?: string | undefined
}

export interface HoldRow {
  id: string
  attempt: string | null
  grants: string | null
}

export interface Placed {
  /** The hold's payment may be settled after the answer. */
  readonly deferred: boolean
}

export function locksOf({ credits, payment, grant, attempt, uses = [] }: Hold): string[] {
  const names = [credits?.voucher, payment?.payer, payment?.channel?.wallet, grant?.voucher.holder, attempt?.id]
  return [...names, ...uses.map(({ id }) => id)].filter((name) => name !== undefined)
}

export async function place(
  sql: Sql,
  store: Store,
  holds: Hold[],
  own: OwnHolds | undefined,
): Promise<(Problem | Placed)[]> {
  const now = store.now()
  const funds = await fundsDesk(sql, holds, now)
  const desks = [
    await attemptDesk(sql, holds, now + store.keepAnswers),
    await useDesk(sql, holds),
    await channelDesk(sql, holds, now),
    funds,
    await delegationDesk(sql, holds, now),
    await grantDesk(sql, holds),
    await creditDesk(sql, holds, own),
  ].filter((desk) => desk !== undefined)
  const taken: Hold[] = []
  const results = holds.map((hold) => {
    for (const desk of desks) {
      const problem = desk.refuse(hold)
      if (problem) return problem
    }
    for (const desk of desks) desk.take(hold)
    taken.push(hold)
    return { deferred: funds?.deferred.has(hold.id) ?? false }
  })
  for (const desk of desks) await desk.save()
  const { until } = store.leases
  await sql.each(
    'INSERT INTO holds (id, state, lease_until, voucher, key, credits, attempt, grants, uses) VALUES ?',
    taken.map(({ id, credits, attempt, grant, uses }) => {
      const limitedKey = credits?.key.creditLimit === undefined ? null : credits.key.hash
      const claim = [credits?.voucher ?? null, limitedKey, credits?.amount ?? null]
      return [
        id,
        'held',
        until,
        ...claim,
        attempt?.id ?? null,
        grant?.voucher.id ?? null,
        uses ? JSON.stringify(uses.map((use) => use.id)) : null,
      ]
    }),
  )
  return results
}

export async function capture(sql: Sql, store: Store, captures: Capture[]): Promise<(Receipt | undefined)[]> {
  const live = await markCaptured(sql, captures)
  const receipts = new Map<string, Receipt>()
  const spends: Spend[] = []
  const due: string[] = []
  for (const { hold, credits } of live) {
    const { id, memo, payment } = hold
    if (hold.credits) spends.push({ id, memo, claim: hold.credits, amount: credits })
    else if (payment) due.push(id)
    receipts.set(id, payment ? paymentReceipt({ ...payment, id }) : { id })
  }
  const now = store.now()
  for (const receipt of await spendCredits(sql, store, spends)) receipts.set(receipt.id, receipt)
  if (due.length > 0) {
    await sql.run("UPDATE payments SET state = 'due', lease_until = ? WHERE id IN ?", [store.leases.until, due])
  }
  await rememberAnswers(
    sql,
    live.flatMap(({ memory }) => memory ?? []),
  )
  const charged = live.map(({ hold }) => ({
    id: hold.id,
    attempt: hold.attempt?.id ?? null,
    grants: hold.grant?.voucher.id ?? null,
  }))
  await completeCharges(sql, now, charged, receipts)
  const won = new Set(live)
  return captures.map((capture) => (won.has(capture) ? receipts.get(capture.hold.id) : undefined))
}

/** Yields those of the captures whose hold was still there to take. */
async function markCaptured(sql: Sql, captures: readonly Capture[]): Promise<Capture[]> {
  if (captures.every(({ unwritten }) => unwritten)) return [...captures]
  const rows = await sql.all<{ id: string }>(
    "UPDATE holds SET state = 'captured' WHERE id IN ? AND state = 'held' RETURNING id",
    [captures.map(({ hold }) => hold.id)],
  )
  const taken = new Set(rows.map((row) => row.id))
  return captures.filter(({ hold, unwritten }) => unwritten || taken.delete(hold.id))
}

export function paymentReceipt(
  payment: { id: string; amount: bigint } & Omit<NonNullable<Receipt['payment']>, 'amount'>,
): Receipt {
  const { id, rail, network, payer, amount, transaction, extra } = payment
  return { id, payment: { rail, network, payer, amount: String(amount), transaction, ...(extra && { extra }) } }
}

/** What comes with every charge, in its commit: its voucher comes alive, and its receipt is kept for retries. */
export async function completeCharges(
  sql: Sql,
  now: number,
  holds: readonly HoldRow[],
  receipts: ReadonlyMap<string, Receipt>,
): Promise<void> {
  await activateGrants(
    sql,
    now,
    holds.flatMap((hold) => hold.grants ?? []),
  )
  await rememberReceipts(
    sql,
    holds.flatMap(({ id, attempt }) => {
      const receipt = receipts.get(id)
      return attempt !== null && receipt ? { attempt, receipt } : []
    }),
  )
}

/** Gives back all that the holds in `state` reserved. A payment that was never sent may be presented again. */
export async function releaseHolds(
  sql: Sql,
  now: number,
  ids: readonly string[],
  state = 'held',
): Promise<Set<string>> {
  const text = 'DELETE FROM holds WHERE id IN ? AND state = ? RETURNING id, attempt, grants, voucher, uses'
  const rows = await sql.all<HoldRow & { voucher: string | null; uses: string | null }>(text, [ids, state])
  const paid = rows.filter((row) => row.voucher === null).map((row) => row.id)
  if (paid.length > 0) {
    const unsent = "DELETE FROM payments WHERE id IN ? AND state = 'held' RETURNING claim"
    const claims = (await sql.all<{ claim: string }>(unsent, [paid])).map((row) => row.claim)
    await sql.run('DELETE FROM claims WHERE id IN ?', [claims])
  }
  await returnUses(
    sql,
    rows.flatMap((row): string[] => JSON.parse(row.uses ?? '[]')),
  )
  await dropGrants(
    sql,
    rows.flatMap((row) => row.grants ?? []),
  )
  await forgetAttempts(
    sql,
    now,
    rows.flatMap((row) => row.attempt ?? []),
  )
  return new Set(rows.map((row) => row.id))
}

export async function end(sql: Sql, now: number, endings: readonly Ending[]): Promise<[]> {
  const close = "DELETE FROM holds WHERE id IN ? AND state IN ('captured', 'reopened')"
  const idsOf = (...outcomes: Ending['outcome'][]) =>
    endings.filter(({ outcome }) => outcomes.includes(outcome)).map(({ id }) => id)
  const [served, lost, unsent] = [idsOf('delivered', 'left'), idsOf('lost'), idsOf('failed', 'abandoned')]
  // Only a retry, or a charge whose hold is gone, can be listed as owed already.
  if ((await sql.run(close, [served])) < served.length || endings.some(({ retried }) => retried)) {
    await sql.run('DELETE FROM owed WHERE id IN ?', [served])
  }
  if (lost.length > 0) {
    const closed = await sql.all<{ id: string; state: string }>(`${close} RETURNING id, state`, [lost])
    await listAsOwed(
      sql,
      now,
      closed.filter(({ state }) => state === 'captured').map(({ id }) => id),
    )
  }
  if (unsent.length > 0) await sql.run(close, [unsent])
  for (const { outcome, unstored } of endings) {
    if (!unstored) continue
    if (outcome === 'delivered') await sql.run('UPDATE attempts SET reruns = 0 WHERE id = ?', [unstored])
    if (outcome === 'failed') await sql.run('UPDATE attempts SET reruns = reruns + 1 WHERE id = ?', [unstored])
  }
  return []
}
