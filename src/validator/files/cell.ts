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

/** Rows in batches, read anew on each call. */
export type Grid = () => AsyncGenerator<Cell[][]>

export function textOf(cell: Cell | undefined): string {
  return typeof cell === 'object' ? cell.text : (cell ?? '')
}

export function isBlank(cell: Cell | undefined): boolean {
  return typeof cell === 'object' ? !cell.link && !cell.text.trim() : !cell?.trim()
}
