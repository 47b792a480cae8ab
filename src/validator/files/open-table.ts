import { Problem } from '../../index.js'
import type { Cell } from './cell.js'
import type { FileLimits } from './limits.js'

export type TableOptions = {
  kind: 'email' | 'url'
  /** A column's name, in any letter case, or its number from 1. */
  column?: string | undefined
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
  /**
   * Reads the file from its start, the same rows each time, without the header and empty rows. A batch holds at most
   * 2,000. A fault further down the file throws a `Problem` here, so read to the end before charging.
   */
  batches(): AsyncGenerator<Row[]>
}

/** Finds the format, the header and the column. It leaves nothing open. Refusals are `Problem`s, 413 or 422. */
export async function openTable(_path: string, _options: TableOptions): Promise<Table> {
  throw new Problem(501, 'not_implemented', 'Files cannot be read yet.')
}
