import type { Sheet } from './cell.js'
import { splitRows } from './delimited.js'
import { decode, type Encoding } from './encoding.js'
import { namedColumns, type Wanted } from './layout.js'
import type { FileLimits } from './limits.js'
import { unsupported } from './refusals.js'
import { Likeness, likeness, valueIn } from './value.js'

/** In the order that settles a tie. The first is none. */
const DELIMITERS = ['', '\t', ';', ',', '|']
const SAMPLE_CHARACTERS = 60_000
const SAMPLE_ROWS = 100
const NOT_TABLES = [
  [/^%PDF-/, 'a PDF'],
  [/^\{\\rtf/, 'rich text'],
  [/^\s*<(?:[?!]|(?:html|head|body|meta|table|div|workbook)[\s>])/i, 'HTML or XML'],
  [/^\s*(?:\{\s*"|\[\s*[{["])/, 'JSON'],
  [/^BEGIN:VCARD/i, 'a vCard'],
] as const

/** CSV, TSV or TXT. */
export async function openText(path: string, encoding: Encoding, wanted: Wanted, limits: FileLimits): Promise<Sheet> {
  let head = ''
  for await (const text of decode(path, encoding)) {
    head += text
    if (head.length > SAMPLE_CHARACTERS) break
  }
  refuseOtherText(head)
  const declared = /^\ufeff?"?sep=(.)"?[,;\t ]*(?:\r\n?|\n)/i.exec(head)
  const delimiter = declared?.[1] ?? findDelimiter(head, wanted, limits)
  return {
    async *rows() {
      let [pending, skip] = ['', declared?.[0].length ?? 0]
      for await (const text of decode(path, encoding)) {
        // Some programs pad a file with zeros, and DOS ends it with Ctrl-Z.
        const clean = text.slice(skip).replaceAll('\0', '').replaceAll('\x1a', '')
        skip = Math.max(0, skip - text.length)
        const { rows, rest } = splitRows(pending + clean, delimiter, false, limits)
        pending = rest
        yield rows
      }
      yield splitRows(pending, delimiter, true, limits).rows
    },
  }
}

function refuseOtherText(head: string): void {
  const other = NOT_TABLES.find(([start]) => start.test(head))
  if (other) throw unsupported(`${other[1]}, not a table`)
  let end = head.length
  while (head[end - 1] === '\0') end--
  const controls = head.slice(0, end).match(/(?![\t-\r\x7f-\x9f])\p{Cc}/gu)?.length ?? 0
  if (controls > 2 + end / 50) throw unsupported('neither text nor a workbook')
}

/** Prefers the delimiter that shows a header, then the one that sets most values apart, then the most regular. */
function findDelimiter(head: string, wanted: Wanted, limits: FileLimits): string {
  const unbounded = { ...limits, columns: head.length, rowCharacters: head.length }
  const readings = DELIMITERS.map((delimiter) => {
    const all = splitRows(head, delimiter, true, unbounded).rows
    const rows = all.filter((row) => row.length > 0).slice(0, SAMPLE_ROWS)
    const isValue = (cell: string) => likeness(valueIn(cell, wanted.kind), wanted.kind) === Likeness.clear
    const first = rows.findIndex((row) => row.some(isValue))
    const headers = rows.slice(0, first < 0 ? 1 : first).filter((row) => namedColumns(row, wanted).length > 0)
    const widths = rows.map((row) => row.length).filter((width) => width > 1)
    const regular = Math.max(0, ...widths.map((width) => widths.filter((other) => other === width).length))
    const hasHeader = headers.some((row) => row.length > 1)
    return {
      delimiter,
      hasHeader,
      values: rows.filter((row) => row.some(isValue)).length,
      // Under a header of one name, commas are likelier to be part of the URLs.
      regular: headers.length > 0 && !hasHeader ? 0 : regular,
      isCommon: widths.length * 2 > rows.length,
    }
  })
  const wholeLines = readings[0]?.values ?? 0
  const [best] = readings
    .filter((one) => !one.delimiter || one.hasHeader || one.isCommon || one.values > 2 * wholeLines)
    .sort((a, b) => Number(b.hasHeader) - Number(a.hasHeader) || b.values - a.values || b.regular - a.regular)
  return best?.delimiter ?? ''
}
