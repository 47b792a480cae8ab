import { Problem } from '../../index.js'

const MB = 1024 * 1024

export const FILE_LIMITS = Object.freeze({
  bytes: 100 * MB,
  /** Rows of data: neither the header nor empty rows count. */
  rows: 1_000_000,
  columns: 1000,
  /** Excel's own limit. */
  cellCharacters: 32_767,
  rowCharacters: 1_000_000,
  /** Rows times columns, since each row of a result is as wide as the widest. */
  cells: 50_000_000,
  /** All the parts of an XLSX; also all the text of a table, since one shared string can fill every cell. */
  unpackedBytes: 1024 * MB,
  sharedStrings: 5_000_000,
  sharedStringBytes: 128 * MB,
  hyperlinks: 250_000,
  /** An XLS cannot be streamed, so it is held whole. */
  xlsBytes: 20 * MB,
  xlsMemoryBytes: 512 * MB,
  xlsMilliseconds: 20_000,
})

export type FileLimits = Record<keyof typeof FILE_LIMITS, number>

const WORDS = {
  bytes: 'bytes',
  rows: 'rows',
  columns: 'columns',
  cellCharacters: 'characters in one cell',
  rowCharacters: 'characters in one row',
  cells: 'cells',
  unpackedBytes: 'bytes once unpacked',
  sharedStrings: 'shared strings',
  sharedStringBytes: 'bytes of shared strings',
  hyperlinks: 'hyperlinks',
  xlsBytes: 'bytes, the limit for XLS',
}

export function pastLimit(limits: FileLimits, limit: keyof typeof WORDS, remedy = 'Split it or cut it down.'): Problem {
  const detail = `The file has more than ${limits[limit].toLocaleString('en-US')} ${WORDS[limit]}. ${remedy}`
  return new Problem(413, 'file_too_large', detail, { limit, maximum: limits[limit] })
}
