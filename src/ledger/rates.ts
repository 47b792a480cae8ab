import type { Sql } from './engines/engine.js'
import type { Store } from './store.js'

export interface Tick {
  /** Names the counter and its window. */
  readonly id: string
  readonly by: 1 | -1
  readonly expiresAt: number
}

/** Adds to a counter and yields its new count, which never falls below zero. */
export type Count = (tick: Tick) => Promise<number>

/** Bounds what a flood from many addresses can make a node remember. */
const mostCounters = 100_000

/** For a ledger with one process: a count is not worth a disk sync. */
export function countInMemory(): Count {
  const counts = new Map<string, number>()
  let windowEnd = 0
  return async ({ id, by, expiresAt }) => {
    if (expiresAt > windowEnd || counts.size >= mostCounters) counts.clear()
    windowEnd = Math.max(windowEnd, expiresAt)
    const count = Math.max(0, (counts.get(id) ?? 0) + by)
    if (count === 0) counts.delete(id)
    else counts.set(id, count)
    return count
  }
}

/** For a shared ledger: every node counts towards the same limit. */
export function countInLedger(store: Store): Count {
  return store.commits.batched({ locks: ({ id }: Tick) => [id], apply: count })
}

async function count(sql: Sql, ticks: Tick[]): Promise<number[]> {
  const found = await sql.all<{ id: string; count: number }>('SELECT id, count FROM rates WHERE id IN ?', [
    ticks.map((tick) => tick.id),
  ])
  const counts = new Map(found.map((row) => [row.id, row.count]))
  const changed = new Map<string, [string, number, number]>()
  const results = ticks.map(({ id, by, expiresAt }) => {
    const before = counts.get(id) ?? 0
    const after = Math.max(0, before + by)
    counts.set(id, after)
    if (after !== before) changed.set(id, [id, after, expiresAt])
    return after
  })
  const upsert =
    'INSERT INTO rates (id, count, expires_at) VALUES ? ON CONFLICT (id) DO UPDATE SET count = excluded.count'
  await sql.each(upsert, [...changed.values()])
  return results
}
