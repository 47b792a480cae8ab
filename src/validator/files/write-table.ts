import { Problem } from '../../index.js'
import type { Cell } from './cell.js'

export type OutputFormat = 'csv' | 'xlsx'

export type ResultLayout = {
  format: OutputFormat
  /** The table's `columns`. */
  columns: readonly string[]
  /** An `optional` column is left out unless some row has a value in it. */
  added: readonly { name: string; optional?: boolean }[]
}

export type ResultRow = {
  cells: readonly Cell[]
  /** One for each added column. Booleans are written `True` and `False`. */
  added: readonly (string | number | boolean | null | undefined)[]
}

export const CONTENT_TYPES: Readonly<Record<OutputFormat, string>> = {
  csv: 'text/csv; charset=utf-8',
  xlsx: 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet',
}

/** Writes the result to `path`, using `path.rows` meanwhile. If `batches` throws, so does this, and no file is left. */
export async function writeTable(
  _path: string,
  _layout: ResultLayout,
  _batches: AsyncIterable<readonly ResultRow[]> | Iterable<readonly ResultRow[]>,
): Promise<void> {
  throw new Problem(501, 'not_implemented', 'Files cannot be written yet.')
}
