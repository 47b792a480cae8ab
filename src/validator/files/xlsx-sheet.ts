import type { Archive, Attributes } from './archive.js'
import { type Cell, withLink } from './cell.js'
import { type FileLimits, pastLimit } from './limits.js'
import type { NumberReader } from './number-cell.js'
import { damaged } from './refusals.js'
import { hyperlinkIn } from './value.js'
import { columnOf, placeOf } from './xlsx-parts.js'
import { RichText, type SharedStrings, unescapeText } from './xlsx-strings.js'

export type Workbook = {
  archive: Archive
  limits: FileLimits
  strings: SharedStrings
  readerFor(style: number): NumberReader
}

/** Excel's last row. Empty rows count towards no other limit. */
const MOST_ROWS = 1_048_576

export async function* sheetRows(book: Workbook, part: string, links: Map<number, string>): AsyncGenerator<Cell[][]> {
  const { archive, limits } = book
  const rich = new RichText(limits)
  let rows: Cell[][] = []
  let row: Cell[] = []
  let cell: Attributes = {}
  let [value, formula, inside] = ['', '', '']
  let [rowNumber, column, rowCount, characters] = [0, -1, 0, 0]

  function startRow(reference: string | undefined) {
    if (++rowCount > Math.max(MOST_ROWS, limits.rows + 1)) throw pastLimit(limits, 'rows')
    const number = Number(reference) || rowNumber + 1
    if (number > rowNumber + 1) rows.push([])
    rowNumber = number
    row = []
    column = -1
    characters = 0
  }

  function endCell() {
    const content = contentOf(book, cell, value, rich.take())
    const written = formula ? hyperlinkIn(formula) : undefined
    const link = written?.link ?? (links.size > 0 ? links.get(placeOf(rowNumber, column)) : undefined)
    const whole = withLink(content || (written?.label ?? ''), link)
    if (whole === '') return
    if (column >= limits.columns) throw pastLimit(limits, 'columns')
    characters += typeof whole === 'string' ? whole.length : whole.text.length
    if (characters > limits.rowCharacters) throw pastLimit(limits, 'rowCharacters')
    while (row.length < column) row.push('')
    row[column] = whole
  }

  const steps = archive.steps(part, {
    open(name, attributes) {
      if (name === 'c') {
        cell = attributes
        column = attributes.r ? columnOf(attributes.r) : column + 1
        if (column < 0) throw damaged(`a cell in row ${rowNumber} has no column`)
        value = formula = ''
      } else if (name === 'v' || name === 'f') inside = name
      else if (name === 'row') startRow(attributes.r)
      else rich.mark(name, true)
    },
    text(text) {
      if (inside === 'v') value += text
      else if (inside === 'f') formula += text
      else rich.add(text)
      if (value.length + formula.length > limits.rowCharacters) throw pastLimit(limits, 'cellCharacters')
    },
    close(name) {
      if (name === 'c') endCell()
      else if (name === inside) inside = ''
      else if (name === 'row') rows.push(row)
      else rich.mark(name, false)
    },
  })
  for await (const _ of steps) {
    yield rows
    rows = []
  }
}

function contentOf(book: Workbook, { t: type = 'n', s: style }: Attributes, value: string, inline: string): Cell {
  if (value === '') return inline
  if (type === 'n') return book.readerFor(Number(style ?? 0))(value)
  if (type === 'b') return value === '1' || value === 'true' ? 'TRUE' : 'FALSE'
  if (type === 'd') return value.replace(/T00:00:00(\.0+)?Z?$/, '').replace(/(?<=\d)T/, ' ')
  if (type !== 's') return unescapeText(value)
  const text = book.strings(Number(value))
  if (text === undefined) throw damaged('a cell refers to text that is missing')
  return text
}
