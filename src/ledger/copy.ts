import { createHash } from 'node:crypto'
import { setImmediate } from 'node:timers/promises'
import type { Row, Sql } from './engines/engine.js'

type Reader = Pick<Sql, 'all'>
type Found = Record<string, string | number | ArrayBuffer | Buffer | null>

export interface Table {
  readonly name: string
  readonly columns: readonly string[]
  readonly key: readonly string[]
  readonly blobs: readonly string[]
}

/** How many rows each table has. */
export type Counts = Record<string, number>

const pageRows = 500
const pageBytes = 8 * 2 ** 20

/**
 * A SQLite ledger's tables, in the order in which they were made. One side of every copy is SQLite, and a
 * PostgreSQL database may also hold another program's tables.
 */
export async function tablesOf(sqlite: Reader): Promise<Table[]> {
  const columns = await sqlite.all<{ owner: string; name: string; type: string; pk: number }>(
    `SELECT tables.name AS owner, columns.name, columns.type, pk
     FROM sqlite_master AS tables, pragma_table_info(tables.name) AS columns
     WHERE tables.type = 'table' AND tables.name NOT GLOB 'sqlite_*' ORDER BY tables.rowid, pk, cid`,
  )
  return [...new Set(columns.map(({ owner }) => owner))].map((name) => {
    const own = columns.filter(({ owner }) => owner === name)
    const names = (some: typeof own) => some.map((column) => quote(column.name))
    const [key, blobs] = [own.filter(({ pk }) => pk > 0), own.filter(({ type }) => type === 'BLOB')]
    return { name, columns: names(own), key: names(key), blobs: names(blobs) }
  })
}

/** Copies tables into a new ledger of the same version, a page at a time, and reads each back to compare. */
export async function copyTables(tables: readonly Table[], from: Reader, to: Sql, signal?: AbortSignal) {
  const counts: Counts = {}
  await to.run('DELETE FROM scrip_migrations')
  for (const table of tables) {
    const [sent, kept] = [new Tally(), new Tally()]
    for await (const rows of pagesOf(from, table, signal)) {
      sent.add(rows)
      await to.each(`INSERT INTO ${quote(table.name)} (${table.columns.join(', ')}) VALUES ?`, rows)
    }
    for await (const rows of pagesOf(to, table, signal)) kept.add(rows)
    const rows = await countOf(from, table)
    if (kept.rows !== rows || kept.digest !== sent.digest) {
      throw new Error(
        `the copy of ${table.name} differs: it has ${kept.rows} rows for ${rows}, or other values in them`,
      )
    }
    counts[table.name] = rows
  }
  return counts
}

export async function countOf(sql: Reader, { name }: Table): Promise<number> {
  return (await sql.all<{ n: number }>(`SELECT count(*) AS n FROM ${quote(name)}`))[0]?.n ?? 0
}

export function quote(name: string): string {
  return `"${name.replaceAll('"', '""')}"`
}

async function* pagesOf(sql: Reader, table: Table, signal: AbortSignal | undefined): AsyncGenerator<Row[]> {
  const { name, columns, key, blobs } = table
  if (key.length === 0) throw new Error(`the table ${name} has no primary key to read it by`)
  const order = key.join(', ')
  for (let after: Row = []; ; ) {
    const next = after.length > 0 ? `WHERE (${order}) > (${key.map(() => '?').join(', ')})` : ''
    const rest = `FROM ${quote(name)} ${next} ORDER BY ${order} LIMIT ?::bigint`
    const size = blobs.map((blob) => `coalesce(length(${blob}), 0)`).join(' + ')
    const most = size ? fitting(await sql.all(`SELECT ${size} AS size ${rest}`, [...after, pageRows])) : pageRows
    const found = await sql.all<Found>(`SELECT ${columns.join(', ')} ${rest}`, [...after, most])
    const rows = found.map((row) =>
      Object.values(row).map((cell) => (cell instanceof ArrayBuffer ? Buffer.from(cell) : cell)),
    )
    const last = rows.at(-1)
    if (!last) return
    yield rows
    after = key.map((column) => last[columns.indexOf(column)] ?? null)
    // libsql frees a result, and a signal arrives, only once the event loop turns.
    await setImmediate()
    signal?.throwIfAborted()
  }
}

/** How many of these rows make a page. A stored answer can be megabytes. */
function fitting(rows: readonly { size: number }[]): number {
  let room = pageBytes
  const over = rows.findIndex(({ size }) => {
    room -= size
    return room < 0
  })
  return over < 0 ? pageRows : Math.max(1, over)
}

/** A sum of rows' hashes, since the two engines need not sort text alike. */
class Tally {
  rows = 0
  digest = 0n

  add(rows: readonly Row[]): void {
    this.rows += rows.length
    for (const row of rows) {
      const hash = createHash('sha256')
      hash.update(JSON.stringify(row.map((cell) => (Buffer.isBuffer(cell) ? [cell.length] : cell))))
      for (const cell of row) if (Buffer.isBuffer(cell)) hash.update(cell)
      this.digest += hash.digest().readBigUInt64BE()
    }
  }
}
