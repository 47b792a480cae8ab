import type { Row, Sql } from '../engines/engine.js'
import { bucketOf, hour } from './buckets.js'

export type Earner = 'operator' | 'builder' | 'facilitated'
export type Dimension = 'earner' | 'route' | 'offer' | 'rail' | 'buyer'

/** Sums by name: `calls` and `credits`, and for each token `payments UNIT`, `gross UNIT` and `refunded UNIT`. */
export type Figures = Map<string, bigint>

/** What some figures are counted under. */
export type Heading = { readonly at: number; readonly earner: Earner } & {
  readonly [name in Exclude<Dimension, 'earner'>]: string | undefined
}

type Sums = Iterable<readonly [string, bigint]>
type Stored = { bucket: string; name: string; figures: string }

export function addTo(figures: Figures, more: Sums): Figures {
  for (const [name, count] of more) figures.set(name, (figures.get(name) ?? 0n) + count)
  return figures
}

/** What one commit adds to the totals. The sums are made here, since amounts pass the 64 bits in which SQLite adds. */
export class Tally {
  /** By dimension and bucket, and then by name. */
  readonly #changes = new Map<string, Map<string, Figures>>()
  readonly #buckets = new Map<number, string[]>()

  /** What is not the operator's is counted under its earner alone. */
  add(heading: Heading, sums: Sums): void {
    const index = Math.floor(heading.at / hour)
    const buckets = this.#buckets.get(index) ?? (['month', 'day', 'hour'] as const).map((s) => bucketOf(heading.at, s))
    this.#buckets.set(index, buckets)
    const dimensions = heading.earner === 'operator' ? everyDimension : (['earner'] as const)
    for (const dimension of dimensions) {
      const name = heading[dimension]
      if (name === undefined) continue
      // Buyers are too many to count by the hour.
      for (const bucket of dimension === 'buyer' ? buckets.slice(0, 2) : buckets) {
        const named = entry(this.#changes, `${dimension} ${bucket}`)
        addTo(entry(named, name), sums)
      }
    }
  }

  async save(sql: Sql, dollarsOf: (figures: Figures) => bigint): Promise<void> {
    const rows: Row[] = []
    for (const [key, named] of this.#changes) {
      const [dimension = '', bucket = ''] = key.split(' ')
      const text = 'SELECT name, figures FROM totals WHERE dimension = ? AND bucket = ? AND name IN ?'
      for (const old of await sql.all<Stored>(text, [dimension, bucket, [...named.keys()]])) {
        addTo(entry(named, old.name), decode(old.figures))
      }
      for (const [name, figures] of named) {
        const dollars = Math.min(Number(dollarsOf(figures)), Number.MAX_SAFE_INTEGER)
        const json = JSON.stringify([...figures].map(([sum, count]) => [sum, String(count)]))
        rows.push([dimension, bucket, name, dollars, Number(figures.get('calls') ?? 0), json])
      }
    }
    await sql.each(
      `INSERT INTO totals (dimension, bucket, name, dollars, calls, figures) VALUES ?
       ON CONFLICT (dimension, bucket, name)
       DO UPDATE SET dollars = excluded.dollars, calls = excluded.calls, figures = excluded.figures`,
      rows,
    )
  }
}

const everyDimension = ['earner', 'route', 'offer', 'rail', 'buyer'] as const

/** One name's figures in each of these buckets that has any. */
export async function seriesOf(read: Sql['all'], dimension: Dimension, name: string, buckets: readonly string[]) {
  const text = 'SELECT bucket, figures FROM totals WHERE dimension = ? AND bucket IN ? AND name = ?'
  const rows = await read<Stored>(text, [dimension, buckets, name])
  return new Map(rows.map((row): [string, Figures] => [row.bucket, new Map(decode(row.figures))]))
}

interface Rank {
  dollars: number
  calls: number
}

const depth = 150
const byRank = (a: Rank, b: Rank) => b.dollars - a.dollars || b.calls - a.calls

/**
 * The highest names over some buckets, in a time that does not grow with the number of names. Only the top of each
 * bucket is looked at, so `ranked` says whether a name that was passed over could be higher.
 */
export async function highest(read: Sql['all'], dimension: Dimension, buckets: readonly string[], most: number) {
  // Each name's lead over the lowest that was read of each bucket, and the sum of those lowest.
  const leads = new Map<string, Rank & { name: string }>()
  const floor = { dollars: 0, calls: 0 }
  const topOf = `SELECT name, dollars, calls FROM totals WHERE dimension = ? AND bucket = ?
    ORDER BY dollars DESC, calls DESC LIMIT ${depth}`
  const tops = await Promise.all(buckets.map((bucket) => read<Rank & { name: string }>(topOf, [dimension, bucket])))
  for (const top of tops) {
    const lowest = top[depth - 1] ?? { dollars: 0, calls: 0 }
    floor.dollars += lowest.dollars
    floor.calls += lowest.calls
    for (const { name, dollars, calls } of top) {
      const lead = leads.get(name) ?? { name, dollars: 0, calls: 0 }
      leads.set(name, {
        name,
        dollars: lead.dollars + dollars - lowest.dollars,
        calls: lead.calls + calls - lowest.calls,
      })
    }
  }
  const sorted = [...leads.values()].sort(byRank)
  const chosen = sorted.slice(0, 2 * most + 20).map(({ name }) => name)
  const sums = new Map(chosen.map((name) => [name, { name, dollars: 0, calls: 0, figures: new Map() as Figures }]))
  const text = 'SELECT name, dollars, calls, figures FROM totals WHERE dimension = ? AND bucket = ? AND name IN ?'
  const found = await Promise.all(buckets.map((bucket) => read<Rank & Stored>(text, [dimension, bucket, chosen])))
  for (const row of found.flat()) {
    const sum = sums.get(row.name)
    if (!sum) continue
    sum.dollars += row.dollars
    sum.calls += row.calls
    addTo(sum.figures, decode(row.figures))
  }
  const rows = [...sums.values()].sort(byRank).slice(0, most)
  const { dollars = 0, calls = 0 } = sorted[chosen.length] ?? {}
  const ceiling = { dollars: floor.dollars + dollars, calls: floor.calls + calls }
  return { rows, ranked: byRank(rows.at(-1) ?? ceiling, ceiling) <= 0 }
}

function decode(json: string): [string, bigint][] {
  return (JSON.parse(json) as [string, string][]).map(([name, count]) => [name, BigInt(count)])
}

function entry<Value>(maps: Map<string, Map<string, Value>>, key: string): Map<string, Value> {
  const found = maps.get(key)
  if (found) return found
  const made = new Map<string, Value>()
  maps.set(key, made)
  return made
}
