import { type Cell, textOf } from './cell.js'

const FORMULA = /^[\s\p{Cc}]*[=+\-@＝＋－＠]/u
/** A number such as -5, +1.5e3 or -1.234,50, or a dash that stands for none. */
const HARMLESS = /^ *(?:[+-][.,]?\d[\d.,]*(?:e[+-]?\d+)?%?|-) *$/i
const NEEDS_QUOTES = /[",;\t\r\n]|^ | $/

/** RFC 4180 in UTF-8. Without the byte-order mark, Excel would read it in the local code page. */
export async function* csvText(batches: AsyncIterable<Cell[][]>): AsyncGenerator<string> {
  yield '\ufeff'
  for await (const rows of batches) yield rows.map((row) => `${row.map(field).join(',')}\r\n`).join('')
}

function field(cell: Cell): string {
  const text = textOf(cell)
  const inert = FORMULA.test(text) && !HARMLESS.test(text) ? `'${text}` : text
  return NEEDS_QUOTES.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert
}
