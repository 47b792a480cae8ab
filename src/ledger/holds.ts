import type { Use } from '../rights/condition.js'
import { pause } from '../values/clock.js'
import { Problem } from '../values/problem.js'
import type { Sql } from './engines/engine.js'
import type { Hold, Receipt } from './hold.js'
import { type Capture, capture, type Ending, end, locksOf, type Placed, place, releaseHolds } from './hold-steps.js'
import { OwnDeliveries } from './own-deliveries.js'
import { OwnHolds } from './own-holds.js'
import type { Store } from './store.js'
import { forever } from './uses.js'

const mostTries = 30
const setLease = 'UPDATE holds SET lease_until = ? WHERE id = ?'

/** Value reserved for calls. `hold-steps.ts` has the steps themselves. */
export class Holds {
  readonly #store: Store
  readonly #own: OwnHolds | undefined
  readonly #deliveries: OwnDeliveries
  readonly #place: (hold: Hold) => Promise<Problem | Placed>
  readonly #capture: (capture: Capture) => Promise<Receipt | undefined>
  readonly #release: (id: string) => Promise<boolean>
  readonly #end: (ending: Ending) => Promise<void>

  /** `alone` says that no other process places holds in this ledger. */
  constructor(store: Store, alone: boolean) {
    const { commits } = store
    const own = alone ? new OwnHolds(commits) : undefined
    this.#store = store
    this.#own = own
    this.#deliveries = new OwnDeliveries(store)
    // Before the captures of its commit, so that it counts a hold in memory or that hold's debit, and never both.
    this.#place = commits.batched({
      first: true,
      locks: locksOf,
      apply: (sql, holds: Hold[]) => place(sql, store, holds, own),
    })
    this.#capture = commits.batched({
      locks: ({ hold }: Capture) => locksOf(hold),
      apply: async (sql, captures) => {
        await this.#deliveries.open(
          sql,
          captures.filter(({ unwritten }) => unwritten).map(({ hold }) => hold.id),
        )
        return capture(sql, store, captures)
      },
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
    if (this.#own?.take(hold)) return { deferred: false }
    try {
      const placed = await this.#place(hold)
      if (placed instanceof Problem) throw placed
      this.#store.leases.holds.add(hold.id)
      return placed
    } catch (error) {
      this.#own?.forget(hold.id)
      throw error
    }
  }

  /** Charges credits, or promises a deferred payment. Any other payment is captured by its settlement. */
  async capture({ hold, credits, memory }: Omit<Capture, 'unwritten'>): Promise<Receipt> {
    const unwritten = this.#own?.surrender(hold.id) ?? false
    try {
      const receipt = await this.#capture({ hold, credits, memory, unwritten })
      if (!receipt) throw holdExpired()
      if (!unwritten) this.#store.leases.holds.add(hold.id)
      return receipt
    } catch (error) {
      // The commit may have been written all the same.
      if (unwritten) void this.#deliveries.close(hold.id, true)
      throw error
    } finally {
      this.#own?.forget(hold.id)
    }
  }

  /** False when it is too late, as its payment has been sent. It is then left to become an orphan. */
  async release(id: string): Promise<boolean> {
    this.#store.leases.holds.delete(id)
    try {
      return this.#own?.surrender(id) || (await this.#release(id))
    } finally {
      this.#own?.forget(id)
    }
  }

  end(ending: Ending): Promise<void> {
    return this.#deliveries.close(ending.id, ending.outcome === 'lost') ?? this.#endWritten(ending)
  }

  /** The buyer has had the answer by another way, so a charge that is tracked in memory cannot become owed. */
  arrived(id: string): void {
    void this.#deliveries.close(id, false)
  }

  /** Tries again while the ledger is away. Given up, the hold becomes an orphan and its charge is listed as owed. */
  async #endWritten(ending: Ending): Promise<void> {
    const { leases, closing } = this.#store
    try {
      for (let tries = 1; ; tries++) {
        try {
          return await this.#end(ending)
        } catch (error) {
          // A rerun is given back by adding one, which must not happen twice.
          if (tries === mostTries || ending.outcome === 'failed') throw error
          await pause(Math.min(250 * 2 ** tries, 10_000), closing)
          if (closing.aborted) throw error
        }
      }
    } finally {
      leases.holds.delete(ending.id)
    }
  }

  /** Takes up a charge again, to do its work once more. False when another call has, or no rerun is left. */
  async reopen(id: string, attempt: string): Promise<boolean> {
    const { commits, leases } = this.#store
    const reopened = await commits.write([attempt], async (sql) => {
      const changed = await sql.run(
        `INSERT INTO holds (id, state, lease_until, attempt)
         SELECT hold, 'reopened', ?, id FROM attempts WHERE id = ? AND hold = ? AND reruns > 0 AND answer IS NULL
         ON CONFLICT DO NOTHING`,
        [leases.until, attempt, id],
      )
      return changed > 0 && (await sql.run('UPDATE attempts SET reruns = reruns - 1 WHERE id = ?', [attempt])) > 0
    })
    if (reopened) leases.holds.add(id)
    return reopened
  }

  /** Stops renewing a written hold, and leaves it until `until` for any node to take up. */
  async park(id: string, until: number): Promise<void> {
    const { commits, leases } = this.#store
    leases.holds.delete(id)
    await commits.write([id], (sql) => sql.run(setLease, [until, id]))
  }

  /** Takes up a parked hold. False when it is gone, or `turn` has been taken before. */
  async unpark(id: string, turn: Use): Promise<boolean> {
    const { commits, leases } = this.#store
    const claim = 'INSERT INTO claims (id, expires_at) VALUES (?, ?) ON CONFLICT DO NOTHING'
    const taken = await commits.write(
      [id],
      async (sql) =>
        (await sql.run(claim, [turn.id, turn.until ?? forever])) > 0 &&
        (await sql.run(setLease, [leases.until, id])) > 0,
    )
    if (taken) leases.holds.add(id)
    return taken
  }

  /** Releases the orphans that were never charged, and lists as owed those that were. */
  async sweep(): Promise<number> {
    const { commits, leases, read, now } = this.#store
    const ids = await leases.orphans(read, 'holds', "state <> 'settling'")
    if (ids.length === 0) return 0
    const swept = await commits.write([], async (sql) => {
      const rows = await leases.take<{ id: string; state: string }>(sql, 'holds', ids)
      const charged = rows.filter((row) => row.state === 'captured' || row.state === 'reopened')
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
      return rows
    })
    // One that was parked here is still counted against its voucher.
    for (const { id } of swept) this.#own?.forget(id)
    return swept.length
  }
}

export function holdExpired(): Problem {
  const detail = 'The call lost its hold before it could be charged. Nothing was charged: retry.'
  return new Problem(503, 'hold_expired', detail, { retryAfter: 1 })
}
