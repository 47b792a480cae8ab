import { setImmediate } from 'node:timers/promises'
import type { Page } from '../../ledger/reports/pages.js'
import type { Visit } from '../../transports/http/counter.js'
import { answered } from '../api.js'

type Cell = string | number | boolean | null

export const rowsPerPage = 500

/** One line of RFC 4180. Text that a spreadsheet could run is led by an apostrophe. */
export function csvLine(cells: readonly Cell[]): string {
  return `${cells.map((cell) => quoted(defused(String(cell ?? '')))).join(',')}\r\n`
}

/** Some spreadsheets part cells at a semicolon or a tab, whatever the quotes, so what follows one is a start too. */
function defused(text: string): string {
  if (/^-?\d+$/.test(text)) return text
  return text.replace(/(?<=^|[;\t\r\n])(?=[\s"\p{Cc}\p{Cf}]{0,2000}[=+\-@＝＋－＠])/gu, "'")
}

function quoted(text: string): string {
  return /[",;\s]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
}

/** Streams every page, at the pace of the caller. A failure cuts the connection, so that no part passes for the whole. */
export async function sendCsv<Column extends string>(
  { reply, request }: Visit,
  name: string,
  columns: readonly Column[],
  pageAfter: (after: string | undefined) => Promise<Page<Record<Column, Cell>>>,
): Promise<Response> {
  let page = await pageAfter(undefined)
  reply.head(200, {
    ...{ 'content-type': 'text/csv; charset=utf-8', 'content-disposition': `attachment; filename="${name}.csv"` },
    ...{ 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' },
  })
  await reply.write(Buffer.from(csvLine(columns)))
  while (request.method !== 'HEAD' && !reply.gone) {
    await reply.write(Buffer.from(page.rows.map((row) => csvLine(columns.map((column) => row[column]))).join('')))
    if (page.next === null) break
    await setImmediate()
    page = await pageAfter(page.next)
  }
  await reply.end()
  return answered()
}
