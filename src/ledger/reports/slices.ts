import { timeOf } from '../../values/id.js'
import type { Sql } from '../engines/engine.js'

/*
 * A charge's id sorts by when its call began, and it commits when the call ends: a moment later, or a day. A cursor
 * alone would pass over the slow ones. So the ids behind the cursor are cut into slices, each of which is counted again
 * ever less often, and read again if its count has changed.
 */

export interface Slice {
  /** The last id in it, and the one before its first. */
  readonly id: string
  readonly start: string
  readonly stamp: string
  /** What its spends have added to the totals, as JSON. */
  readonly spends: string
}

type Read = Sql['all']

const entriesPerPayment = 32
const soonest = 200
const whileOpen = 1000
/** Longer than any call may take. */
const horizon = 2 * 24 * 3_600_000

/** Sorts before the id of any charge that begins at `at` or later. */
export function chargesFrom(at: number): string {
  return `chg_${Math.max(0, at).toString(36).padStart(9, '0')}`
}

/** The charges after the last slice and up to `until`, of which at most `most` are payments. With `more`, others wait. */
export async function nextSlice(read: Read, until: number, most: number) {
  const [mark] = await read<{ place: string }>("SELECT place FROM bookmarks WHERE id = 'slices'")
  const start = mark?.place ?? 'chg_'
  const range = [start, chargesFrom(until + 1)]
  const full: string[] = []
  const last: string[] = []
  for (const [table, size] of Object.entries({ payments: most, journal: most * entriesPerPayment })) {
    const ids = `SELECT id FROM ${table} WHERE id > ? AND id < ? ORDER BY id`
    for (const { id } of await read<Slice>(`${ids} LIMIT 1 OFFSET ${size}`, range)) full.push(id)
    for (const { id } of await read<Slice>(`${ids} DESC LIMIT 1`, range)) last.push(id)
  }
  const id = full.sort()[0] ?? last.sort().at(-1)
  return id === undefined ? undefined : { id, start, stamp: '', spends: '[]', more: full.length > 0 }
}

export function dueSlices(read: Read, now: number, most: number): Promise<Slice[]> {
  return read(`SELECT id, start, stamp, spends FROM slices WHERE check_at <= ? ORDER BY check_at LIMIT ${most}`, [now])
}

/** Count a slice before reading it: what commits in between then changes the next count. */
export async function countSlice(read: Read, { start, id }: Slice, now: number) {
  const within = 'WHERE id > ? AND id <= ?'
  const [{ entries = 0, failed = 0, open = 0, watched = 0 } = {}] = await read<Record<string, number>>(
    `SELECT (SELECT count(*) FROM journal ${within}) AS entries, count(CASE WHEN state = 'failed' THEN 1 END) AS failed,
       count(*) - count(block) AS open, count(lease_until) AS watched
     FROM payments ${within}`,
    [start, id, start, id],
  )
  const age = now - timeOf(id)
  const wait = open > 0 ? Math.min(whileOpen, 3 * age) : Math.min(horizon, 3 * age)
  const final = age > horizon && open + watched === 0
  return { stamp: `${entries} ${failed}`, checkAt: final ? undefined : now + Math.max(soonest, wait) }
}

/** With no `checkAt`, nothing more can come and the slice is dropped. */
export async function saveSlice(sql: Sql, { id, start, stamp, spends }: Slice, checkAt: number | undefined) {
  if (checkAt === undefined) return void (await sql.run('DELETE FROM slices WHERE id = ?', [id]))
  await sql.each(
    `INSERT INTO slices (id, start, stamp, spends, check_at) VALUES ?
     ON CONFLICT (id) DO UPDATE SET stamp = excluded.stamp, spends = excluded.spends, check_at = excluded.check_at`,
    [[id, start, stamp, spends, checkAt]],
  )
}

export async function advanceTo(sql: Sql, { id }: Slice): Promise<void> {
  const text = "INSERT INTO bookmarks VALUES ('slices', ?) ON CONFLICT (id) DO UPDATE SET place = excluded.place"
  await sql.run(text, [id])
}
