import { type FileLimits, pastLimit } from './limits.js'

const [LF, CR, SPACE, QUOTE] = [10, 13, 32, 34]

/**
 * Splits text into rows by RFC 4180, with any line ends. An empty `delimiter` makes each line one cell.
 *
 * A quote opens a cell only if another closes it properly; otherwise it is text. Parsers that never look back run a
 * stray quote on into the lines below, and those rows would go unchecked.
 *
 * @returns The whole rows, and the start of one that needs more text. With `isLast`, nothing is left.
 */
export function splitRows(text: string, delimiter: string, isLast: boolean, limits: FileLimits) {
  const separator = delimiter ? delimiter.charCodeAt(0) : -1
  const ends = (code: number) => code === separator || code === LF || code === CR
  const rows: string[][] = []
  let row: string[] = []
  let [rowStart, at] = [0, 0]
  while (at < text.length || row.length > 0) {
    let cell: string | undefined
    let end = pastSpaces(text, at, separator)
    if (text.charCodeAt(end) === QUOTE) {
      const close = closingQuote(text, end)
      const after = close < 0 ? text.length : pastSpaces(text, close + 1, separator)
      const isNear = after - end <= limits.rowCharacters
      if (after === text.length && !isLast && isNear) break
      if (close >= 0 && isNear && (after === text.length || ends(text.charCodeAt(after)))) {
        cell = text.slice(end + 1, close).replaceAll('""', '"')
        end = after
      }
    }
    while (end < text.length && !ends(text.charCodeAt(end))) end++
    if (end - rowStart > limits.rowCharacters) throw pastLimit(limits, 'rowCharacters')
    const code = text.charCodeAt(end)
    if (!isLast && end + (code === CR ? 1 : 0) >= text.length) break
    cell ??= text.slice(at, end)
    // Empty cells past the limit are what a spreadsheet leaves when whole rows were formatted.
    if (row.length < limits.columns) row.push(cell)
    else if (cell) throw pastLimit(limits, 'columns')
    at = end + (code === CR && text.charCodeAt(end + 1) === LF ? 2 : 1)
    if (code === separator) continue
    if (row.length > 1 || cell || rows.at(-1)?.length !== 0) rows.push(row.length > 1 || cell ? row : [])
    row = []
    rowStart = at
  }
  return { rows, rest: text.slice(rowStart) }
}

function pastSpaces(text: string, from: number, separator: number): number {
  let at = from
  while (separator !== SPACE && text.charCodeAt(at) === SPACE) at++
  return at
}

function closingQuote(text: string, open: number): number {
  let at = text.indexOf('"', open + 1)
  while (at >= 0 && text.charCodeAt(at + 1) === QUOTE) at = text.indexOf('"', at + 2)
  return at
}
