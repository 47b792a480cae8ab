import { open } from 'node:fs/promises'
import { Problem } from '../../index.js'
import { type Cell, charactersIn, type Sheet, textOf, trimRow } from './cell.js'
import { findLayout, type Layout } from './layout.js'
import { FILE_LIMITS, type FileLimits, pastLimit } from './limits.js'
import { empty } from './refusals.js'
import { type Kind, valueIn } from './value.js'

export type TableOptions = {
  kind: Kind
  /** A column's name, in any letter case, or its number from 1. */
  column?: string | undefined
  /** A sheet's name, in any letter case. By default, the first that holds what is wanted. */
  sheet?: string | undefined
  /** A text file's encoding, where the guess is wrong. */
  encoding?: string | undefined
  limits?: Partial<FileLimits> | undefined
}

export type Row = {
  /** The original cells, for `writeTable`. */
  cells: Cell[]
  /** The address or URL to check, without spaces around it, `mailto:` or a display name. It may be empty. */
  value: string
}

export type Table = {
  /** The header's names. With no header they are `column_1` and so on. */
  columns: string[]
  /** The index of the column that `value` comes from. */
  column: number
  /** The sheet that is read, for a workbook. */
  sheet: string | undefined
  /** The encoding that is used, for a text file. */
  encoding: string | undefined
  /**
   * Reads the file from its start, the same rows each time, without the header and empty rows. A batch holds at most
   * 2,000. A fault further down the file throws a `Problem` here, so read to the end before charging.
   */
  batches(): AsyncGenerator<Row[]>
}

const BATCH_ROWS = 2000
const SAMPLE_ROWS = 100
const SAMPLE_CHARACTERS = 4_000_000
const SHEETS_SEARCHED = 50

/** Finds the format, the header and the column. It leaves nothing open. Refusals are `Problem`s, 413 or 422. */
export async function openTable(path: string, options: TableOptions): Promise<Table> {
  const limits = { ...FILE_LIMITS, ...options.limits }
  const { sheets, encoding } = await openSheets(path, options, limits)
  const { sheet, layout } = await chooseSheet(sheets, options, limits)
  return {
    columns: layout.columns,
    column: layout.column,
    sheet: sheet.name,
    encoding,
    batches: () => dataRows(sheet, layout, options.kind, limits),
  }
}

/** The first bytes tell the format, since files are often misnamed. Each reader loads when a file first needs it. */
async function openSheets(path: string, options: TableOptions, limits: FileLimits) {
  const { size, head } = await headOf(path)
  if (size > limits.bytes) throw pastLimit(limits, 'bytes')
  if (size === 0) throw empty()
  const magic = head.toString('hex', 0, 4)
  if (magic === '504b0304' || magic === '504b0506') {
    const { openXlsx } = await import('./xlsx-file.js')
    return { sheets: await openXlsx(path, limits) }
  }
  if (magic === 'd0cf11e0') {
    if (size > limits.xlsBytes) throw pastLimit(limits, 'xlsBytes', 'Save it as XLSX or CSV, with no password.')
    const { openXls } = await import('./xls-file.js')
    return { sheets: await openXls(path, limits) }
  }
  const { namedEncoding, narrowEncoding, wideEncoding } = await import('./encoding.js')
  const { openText } = await import('./text-file.js')
  const encoding = options.encoding
    ? namedEncoding(options.encoding)
    : (wideEncoding(head) ?? (await narrowEncoding(path)))
  return { sheets: [await openText(path, encoding, options, limits)], encoding: encoding.name }
}

async function headOf(path: string): Promise<{ size: number; head: Buffer }> {
  const file = await open(path)
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(4096), 0, 4096, 0)
    return { size: (await file.stat()).size, head: buffer.subarray(0, bytesRead) }
  } finally {
    await file.close()
  }
}

/** A cover sheet has a single column too, so a sheet that shows real values goes before it. */
async function chooseSheet(sheets: Sheet[], options: TableOptions, limits: FileLimits) {
  let fallback: { sheet: Sheet; layout: Layout } | undefined
  let refusal: Problem | undefined
  for (const sheet of sheetsNamed(sheets, options.sheet).slice(0, SHEETS_SEARCHED)) {
    const sample = await sampleOf(sheet, limits)
    try {
      const found = { sheet, layout: findLayout(sample, options) }
      if (found.layout.proven) return found
      fallback ??= found
    } catch (error) {
      if (!(error instanceof Problem)) throw error
      const problem = sheet.name === undefined ? error : error.with({ sheet: sheet.name })
      if (problem.code === 'column_ambiguous') throw problem
      if (!refusal || refusal.code === 'empty_file') refusal = problem
    }
  }
  if (fallback) return fallback
  throw refusal ?? empty()
}

function sheetsNamed(sheets: Sheet[], wanted: string | undefined): Sheet[] {
  const names = sheets.flatMap(({ name }) => name ?? [])
  if (!wanted || names.length === 0) return sheets
  const sheet = sheets.find(({ name }) => name?.trim().toLowerCase() === wanted.trim().toLowerCase())
  if (sheet) return [sheet]
  const detail = `No sheet is named ${JSON.stringify(wanted)}. Set sheet to one of: ${names.join(', ')}.`
  throw new Problem(422, 'sheet_not_found', detail, { sheets: names })
}

/** The first rows, with one empty row for each gap. */
async function sampleOf(sheet: Sheet, limits: FileLimits): Promise<Cell[][]> {
  const sample: Cell[][] = []
  let [filled, characters] = [0, 0]
  for await (const rows of sheet.rows()) {
    for (const row of rows) {
      characters += measure(trimRow(row), limits)
      if (row.length > 0 || sample.at(-1)?.length) sample.push(row)
      if (row.length > 0 && (++filled === SAMPLE_ROWS || characters > SAMPLE_CHARACTERS)) return sample
    }
  }
  return sample
}

async function* dataRows(sheet: Sheet, layout: Layout, kind: Kind, limits: FileLimits): AsyncGenerator<Row[]> {
  let [count, width, characters] = [-layout.skip, layout.columns.length, 0]
  for await (const rows of sheet.rows()) {
    const batch: Row[] = []
    for (const cells of rows) {
      if (trimRow(cells).length === 0 || ++count <= 0) continue
      width = Math.max(width, cells.length)
      characters += measure(cells, limits)
      batch.push({ cells, value: valueIn(cells[layout.column], kind) })
    }
    if (count > limits.rows) throw pastLimit(limits, 'rows')
    if (count * width > limits.cells) throw pastLimit(limits, 'cells')
    if (characters > limits.unpackedBytes) throw pastLimit(limits, 'unpackedBytes')
    for (let at = 0; at < batch.length; at += BATCH_ROWS) yield batch.slice(at, at + BATCH_ROWS)
  }
}

/** The characters in a row, which must be within the limits. */
function measure(row: Cell[], limits: FileLimits): number {
  if (row.length > limits.columns) throw pastLimit(limits, 'columns')
  let characters = 0
  for (const cell of row) {
    const { length } = textOf(cell)
    const more = charactersIn(cell) - length
    if (Math.max(length, more) > limits.cellCharacters) throw pastLimit(limits, 'cellCharacters')
    characters += length + more
  }
  if (characters > limits.rowCharacters) throw pastLimit(limits, 'rowCharacters')
  return characters
}
