import { createReadStream, createWriteStream } from 'node:fs'
import { rm } from 'node:fs/promises'
import { pipeline } from 'node:stream/promises'
import { type Cell, charactersIn, columnName } from './cell.js'
import { whileDiskHasRoom } from './disk-room.js'
import { csvText } from './write-csv.js'

export type OutputFormat = 'csv' | 'xlsx'

export type ResultLayout = {
  format: OutputFormat
  /** The table's `columns`. */
  columns: readonly string[]
  /** An `optional` column is left out unless some row has a value in it. */
  added: readonly { name: string; optional?: boolean }[]
  /** How much of the disk must stay free. */
  spareBytes?: number
}

export type ResultRow = {
  cells: readonly Cell[]
  /** One for each added column. Booleans are written `True` and `False`. */
  added: readonly (string | number | boolean | null | undefined)[]
}

type Batches = AsyncIterable<readonly ResultRow[]> | Iterable<readonly ResultRow[]>

/** What is known only after the last row: the widest row, and the added columns that have a value. */
type Shape = { width: number; used: boolean[] }

type Spooled<Cells> = [cells: Cells, results: string[]]

const CHUNK_CHARACTERS = 64 * 1024

export const CONTENT_TYPES: Readonly<Record<OutputFormat, string>> = {
  csv: 'text/csv; charset=utf-8',
  xlsx: 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet',
}

/** Writes the result to `path`, using `path.rows` meanwhile. If `batches` throws, so does this, and no file is left. */
export async function writeTable(path: string, layout: ResultLayout, batches: Batches): Promise<void> {
  const spool = `${path}.rows`
  const shape = { width: layout.columns.length, used: layout.added.map(({ optional }) => !optional) }
  try {
    await save(spool, spooled(batches, shape), layout)
    const rows = finished(spool, layout, shape)
    if (layout.format === 'csv') await save(path, csvText(rows), layout)
    else await save(path, (await import('./write-xlsx.js')).xlsxBytes(rows), layout)
  } catch (error) {
    await rm(path, { force: true })
    throw error
  } finally {
    await rm(spool, { force: true })
  }
}

/** Returns only once the file is closed: one that was still being opened would reappear after its removal. */
async function save(
  path: string,
  content: AsyncIterable<string | Buffer>,
  { spareBytes }: ResultLayout,
): Promise<void> {
  const file = createWriteStream(path, { mode: 0o600 })
  const closed = new Promise<void>((resolve) => file.once('close', resolve))
  try {
    await pipeline(content, whileDiskHasRoom(path, spareBytes), file)
  } finally {
    file.destroy()
    await closed
  }
}

/** Lines of JSON, each with as many rows as make a chunk. */
async function* spooled(batches: Batches, shape: Shape): AsyncGenerator<string> {
  let rows: Spooled<readonly Cell[]>[] = []
  let characters = 0
  for await (const batch of batches) {
    for (const { cells, added } of batch) {
      shape.width = Math.max(shape.width, cells.length)
      const results = added.map(cellOf)
      for (let at = 0; at < results.length; at++) if (results[at] !== '') shape.used[at] = true
      rows.push([cells, results])
      for (const cell of cells) characters += charactersIn(cell) + 3
      for (const result of results) characters += result.length + 3
      if (characters < CHUNK_CHARACTERS) continue
      yield `${JSON.stringify(rows)}\n`
      ;[rows, characters] = [[], 0]
    }
  }
  yield `${JSON.stringify(rows)}\n`
}

function cellOf(value: ResultRow['added'][number]): string {
  if (typeof value === 'boolean') return value ? 'True' : 'False'
  return String(value ?? '')
}

/** The header and the rows, all of one width. */
async function* finished(spool: string, layout: ResultLayout, { width, used }: Shape): AsyncGenerator<Cell[][]> {
  const header = Array.from({ length: width }, (_, at) => layout.columns[at] ?? columnName(at))
  const kept = [...layout.added.keys()].filter((at) => used[at])
  for (const { name } of layout.added.filter((_, at) => used[at])) header.push(unusedName(name, header))
  yield [header]
  let rest = ''
  for await (const text of createReadStream(spool, 'utf8')) {
    const lines = (rest + text).split('\n')
    rest = lines.pop() ?? ''
    for (const line of lines) {
      yield (JSON.parse(line) as Spooled<Cell[]>[]).map(([cells, results]) => {
        while (cells.length < width) cells.push('')
        for (const at of kept) cells.push(results[at] ?? '')
        return cells
      })
    }
  }
}

/** A result that is checked again already has columns of these names. */
function unusedName(name: string, taken: string[]): string {
  let candidate = name
  for (let copy = 2; taken.includes(candidate); copy++) candidate = `${name}_${copy}`
  return candidate
}
