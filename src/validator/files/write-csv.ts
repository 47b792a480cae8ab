import { type Cell, textOf } from './cell.js'

const FORMULA = /^[\s\p{Cc}]*[=+\-@＝＋－＠]/u
/** A number such as -5, +1.5e3 or -1.234,50, or a dash that stands for none. */
const HARMLESS = /^ *(?:[+-][.,]?\d[\d.,]*(?:e[+-]?\d+)?%?|-) *$/i
/**
 * Where the semicolon is the separator, a spreadsheet may start a cell in the middle of ours, whatever the quotes. A
 * list's dashes are spared there: with no ( or | they can call nothing.
 */
const INNER_FORMULA = /(?<=[;\t\r\n])(?=(?:(?![\t\r\n])[\s"\p{Cc}])*(?:[=＝]|[+\-@＋－＠][^;\t\r\n]*[(|]))/gu
const NEEDS_QUOTES = /[",;\t\r\n]|^ | $/

/** RFC 4180 in UTF-8. Without the byte-order mark, Excel would read it in the local code page. */
export async function* csvText(batches: AsyncIterable<Cell[][]>): AsyncGenerator<string> {
  yield '\ufeff'
  for await (const rows of batches) yield rows.map((row) => `${row.map(field).join(',')}\r\n`).join('')
}

function field(cell: Cell): string {
  const text = textOf(cell)
  const inert = FORMULA.test(text) && !HARMLESS.test(text) ? `'${text}` : text
  return NEEDS_QUOTES.test(inert) ? `"${inert.replace(INNER_FORMULA, "'").replaceAll('"', '""')}"` : inert
}
