import { Problem } from '../values/problem.js'
import { attemptDesk, forgetAttempts, type Memory, rememberAnswers, rememberReceipts } from './attempts.js'
import { creditDesk, type Spend, spendCredits } from './credits.js'
import type { Sql } from './engines/engine.js'
import { fundsDesk } from './funds.js'
import { activateGrants, dropGrants, grantDesk } from './grants.js'
import type { Hold, Receipt } from './hold.js'
import type { Store } from './store.js'

/*
 * A hold's life:
 *
 *   held ──────────────> captured ──> gone, when its answer has left
 *    │  └─> settling ──┘     └──────> owed, when it has not
 *    └──────────┴──> gone, when released or when its payment fails
 *
 * Each step is a conditional write, so of two nodes that both think a hold is theirs, only one can take it.
 */

export interface Capture {
  readonly hold: Hold
  /** At most what was held. */
  readonly credits: bigint
  readonly memory: Memory | undefined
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

export class Holds {
  readonly #store: Store
  readonly #place: (hold: Hold) => Promise<Problem | Placed>
  readonly #capture: (capture: Capture) => Promise<Receipt | undefined>
  readonly #release: (id: string) => Promise<boolean>
  readonly #end: (ending: Ending) => Promise<void>

  constructor(store: Store) {
    const { commits } = store
    this.#store = store
    this.#place = commits.batched({ locks: locksOf, apply: (sql, holds: Hold[]) => place(sql, store, holds) })
    this.#capture = commits.batched({
      locks: ({ hold }: Capture) => locksOf(hold),
      apply: (sql, captures) => capture(sql, store, captures),
    })
    this.#release = commits.batched({
      apply: async (sql, ids: string[]) => {
        const released = await releaseHolds(sql, store.now(), ids)
        return ids.map((id) => released.has(id))
      },
    })
    const ending = { apply: (sql: Sql, endings: Ending[]) => end(sql, store.now(), endings) }
    const [now, soon] = [commits.batched(ending), commits.batched({ ...ending, unhurried: true })]
    // A retry may be waiting for any ending but the usual one.
    this.#end = (input) => (input.outcome === 'delivered' && !input.unstored ? soon(input) : now(input))
  }

  /** Reserves all that the hold names, or throws the reason why not. */
  async place(hold: Hold): Promise<Placed> {
    const { holds } = this.#store.leases
    const placed = await this.#place(hold)
    if (placed instanceof Problem) throw placed
    holds.add(hold.id)
    return placed
  }

  /** Charges credits, or promises a deferred payment. Any other payment is captured by its settlement. */
  async capture(capture: Capture): Promise<Receipt> {
    const receipt = await this.#capture(capture)
    if (!receipt) throw holdExpired()
    return receipt
  }

  /** False when it is too late: the hold's payment has been sent, or it was captured. */
  release(id: string): Promise<boolean> {
    this.abandon(id)
    return this.#release(id)
  }

  end(ending: Ending): Promise<void> {
    this.abandon(ending.id)
    return this.#end(ending)
  }

  /** Stops renewing a hold whose state is not known. It is then cleared up as an orphan. */
  abandon(id: string): void {
    this.#store.leases.holds.delete(id)
  }

  /** Takes up a charge again, to do its work once more. False when another call has, or no rerun is left. */
  async reopen(id: string, attempt: string): Promise<boolean> {
    const { commits, leases } = this.#store
    const reopened = await commits.write([attempt], async (sql) => {
      const changed = await sql.run(
        `INSERT INTO holds (id, state, lease_until, attempt)
         SELECT hold, 'captured', ?, id FROM attempts WHERE id = ? AND hold = ? AND reruns > 0 AND answer IS NULL
         ON CONFLICT DO NOTHING`,
        [leases.until, attempt, id],
      )
      return changed > 0 && (await sql.run('UPDATE attempts SET reruns = reruns - 1 WHERE id = ?', [attempt])) > 0
    })
    if (reopened) leases.holds.add(id)
    return reopened
  }

  /** Releases the orphans that were never charged, and lists as owed those that were. */
  async sweep(): Promise<number> {
    const { commits, leases, read, now } = this.#store
    const ids = await leases.orphans(read, 'holds', "state <> 'settling'")
    if (ids.length === 0) return 0
    return commits.write([], async (sql) => {
      const rows = await leases.take<{ id: string; state: string }>(sql, 'holds', ids)
      const charged = rows.filter((row) => row.state === 'captured')
      await releaseHolds(
        sql,
        now(),
        rows.map((row) => row.id),
      )
      await end(
        sql,
        now(),
        charged.map(({ id }) => ({ id, outcome: 'lost' })),
      )
      return rows.length
    })
  }
}

export interface Placed {
  /** The hold's payment may be settled after the answer. */
  readonly deferred: boolean
}

export function holdExpired(): Problem {
  const detail = 'The call lost its hold before it could be charged. Nothing was charged: retry.'
  return new Problem(503, 'hold_expired', detail, { retryAfter: 1 })
}

function locksOf({ credits, payment, grant, attempt }: Hold): string[] {
  return [credits?.voucher, payment?.payer, grant?.voucher.holder, attempt?.id].filter((name) => name !== undefined)
}

async function place(sql: Sql, store: Store, holds: Hold[]): Promise<(Problem | Placed)[]> {
  const now = store.now()
  const funds = await fundsDesk(sql, holds, now)
  const desks = [
    await attemptDesk(sql, holds, now + store.keepAnswers),
    funds,
    await grantDesk(sql, holds),
    await creditDesk(sql, holds),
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
    'INSERT INTO holds (id, state, lease_until, voucher, key, credits, attempt, grants) VALUES ?',
    taken.map(({ id, credits, attempt, grant }) => {
      const limitedKey = credits?.key.creditLimit === undefined ? null : credits.key.hash
      const claim = [credits?.voucher ?? null, limitedKey, credits?.amount ?? null]
      return [id, 'held', until, ...claim, attempt?.id ?? null, grant?.voucher.id ?? null]
    }),
  )
  return results
}

async function capture(sql: Sql, store: Store, captures: Capture[]): Promise<(Receipt | undefined)[]> {
  const rows = await sql.all<{ id: string }>(
    "UPDATE holds SET state = 'captured' WHERE id IN ? AND state = 'held' RETURNING id",
    [captures.map(({ hold }) => hold.id)],
  )
  const ours = new Set(rows.map((row) => row.id))
  const live = captures.filter(({ hold }) => ours.delete(hold.id))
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
  for (const receipt of await spendCredits(sql, now, spends)) receipts.set(receipt.id, receipt)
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
  return captures.map(({ hold }) => receipts.get(hold.id))
}

export function paymentReceipt(
  payment: { id: string; amount: bigint } & Omit<NonNullable<Receipt['payment']>, 'amount'>,
): Receipt {
  const { id, rail, network, payer, amount, transaction } = payment
  return { id, payment: { rail, network, payer, amount: String(amount), transaction } }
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
  const text = 'DELETE FROM holds WHERE id IN ? AND state = ? RETURNING id, attempt, grants, voucher'
  const rows = await sql.all<HoldRow & { voucher: string | null }>(text, [ids, state])
  const paid = rows.filter((row) => row.voucher === null).map((row) => row.id)
  if (paid.length > 0) {
    const unsent = "DELETE FROM payments WHERE id IN ? AND state = 'held' RETURNING claim"
    const claims = (await sql.all<{ claim: string }>(unsent, [paid])).map((row) => row.claim)
    await sql.run('DELETE FROM claims WHERE id IN ?', [claims])
  }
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

async function end(sql: Sql, now: number, endings: readonly Ending[]): Promise<[]> {
  const close = "DELETE FROM holds WHERE id IN ? AND state = 'captured'"
  const idsOf = (...outcomes: Ending['outcome'][]) =>
    endings.filter(({ outcome }) => outcomes.includes(outcome)).map(({ id }) => id)
  const [served, lost, unsent] = [idsOf('delivered', 'left'), idsOf('lost'), idsOf('failed', 'abandoned')]
  // Only a retry, or a charge whose hold is gone, can be listed as owed already.
  if ((await sql.run(close, [served])) < served.length || endings.some(({ retried }) => retried)) {
    await sql.run('DELETE FROM owed WHERE id IN ?', [served])
  }
  if (lost.length > 0) await listAsOwed(sql, now, await sql.all<{ id: string }>(`${close} RETURNING id`, [lost]))
  if (unsent.length > 0) await sql.run(close, [unsent])
  for (const { outcome, unstored } of endings) {
    if (!unstored) continue
    if (outcome === 'delivered') await sql.run('UPDATE attempts SET reruns = 0 WHERE id = ?', [unstored])
    if (outcome === 'failed') await sql.run('UPDATE attempts SET reruns = reruns + 1 WHERE id = ?', [unstored])
  }
  return []
}

export function listAsOwed(sql: Sql, now: number, charges: readonly { id: string }[]): Promise<void> {
  return sql.each(
    'INSERT INTO owed (id, since) VALUES ? ON CONFLICT DO NOTHING',
    charges.map(({ id }) => [id, now]),
  )
}
