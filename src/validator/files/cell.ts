/** What a workbook knows of a cell besides its text. */
type Detailed = {
  text: string
  /** A number, or a date as days in the 1900 system. */
  number?: number
  /** The number's format code, such as `00000` or `yyyy-mm-dd`. */
  format?: string
  /** Where the cell's hyperlink leads. */
  link?: string
}

export type Cell = string | Detailed

export type Sheet = {
  /** A text file's one sheet has none. */
  name?: string
  /** Rows in batches, read anew on each call. A run of empty rows may come as one. */
  rows(): AsyncGenerator<Cell[][]>
}

export function textOf(cell: Cell | undefined): string {
  return typeof cell === 'object' ? cell.text : (cell ?? '')
}

/** Of its text, link and format together. */
export function charactersIn(cell: Cell): number {
  return typeof cell === 'string'
    ? cell.length
    : cell.text.length + (cell.link?.length ?? 0) + (cell.format?.length ?? 0)
}

export function isBlank(cell: Cell | undefined): boolean {
  return typeof cell === 'object' ? !cell.link && !cell.text.trim() : !cell?.trim()
}

/** Drops the blank cells at the row's end, in place, so that an empty row has none. */
export function trimRow(row: Cell[]): Cell[] {
  while (row.length > 0 && isBlank(row[row.length - 1])) row.pop()
  return row
}

export function withLink(cell: Cell, link: string | undefined): Cell {
  if (!link) return cell
  return typeof cell === 'string' ? { text: cell, link } : { ...cell, link }
}

export function columnName(index: number): string {
  return `column_${index + 1}`
}
