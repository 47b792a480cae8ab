import type { z } from 'zod'
import { saleView, shortened } from '../../exchange/reports/sales.js'
import { changedSales, lastTurn, listSales, type Sale, type SaleFilter } from '../../ledger/reports/sales.js'
import { Problem } from '../../values/problem.js'
import { rowsPerPage, sendCsv } from './csv.js'
import { accountIn, idIn, type Office, timeIn } from './office.js'
import { paymentDetail } from './payment-detail.js'
import { type paymentFilter, paymentView } from './schemas.js'
import { specs } from './specs.js'

export function paymentRoutes(office: Office): void {
  const { route, exchange, units, read } = office
  const view = (sale: Sale) => saleView(units, sale)

  route(specs.payments, async ({ query }) => {
    const filter = filterOf(query)
    const behind = await exchange.reporter.refresh()
    if (query.since !== undefined) {
      const { rows, cursor } = await changedSales(read, filter, query.since, query.limit)
      return { payments: rows.map(view), next: null, cursor, behind }
    }
    // Read first, so that a poll repeats what comes in between and misses nothing.
    const cursor = await lastTurn(read)
    const { rows, next } = await listSales(read, filter, query)
    return { payments: rows.map(view), next, cursor, behind }
  })

  route(specs.payment, (asked) => paymentDetail(office, idIn(asked)))

  route(specs.exportPayments, async ({ query, visit }) => {
    const filter = filterOf(query)
    await requireCaughtUp(office)
    return sendCsv(visit, 'payments', paymentView.keyof().options, async (after) => {
      const { rows, next } = await listSales(read, filter, { after, limit: rowsPerPage })
      return { rows: rows.map(view), next }
    })
  })
}

/** A file has no place to say that it is incomplete. */
export async function requireCaughtUp({ exchange }: Pick<Office, 'exchange'>): Promise<void> {
  if (!(await exchange.reporter.refresh())) return
  const detail = 'The reports are still catching up with the books, so the export would be incomplete. Try again soon.'
  throw new Problem(503, 'reports_behind', detail, { retryAfter: 5 })
}

function filterOf({ from, to, buyer, route, offer, q, ...rest }: z.output<typeof paymentFilter>): SaleFilter {
  if (route !== undefined && offer !== undefined) {
    throw new Problem(400, 'malformed_request', 'A payment is for a route or for an offer. Filter by one of them.')
  }
  const memo = offer === undefined ? route && shortened(route) : `offer ${offer}`
  const filter = { ...rest, from: timeIn(from), to: timeIn(to), memo, payer: buyer && accountIn(buyer) }
  const sought = q?.trim()
  if (!sought) return filter
  if (sought.startsWith('chg_')) return { ...filter, id: sought }
  if (/^0x[\da-f]{64}$/i.test(sought)) return { ...filter, transaction: sought.toLowerCase() }
  // A Solana signature, or Stripe's name for a payment.
  if (sought.length > 60 || sought.startsWith('pi_')) return { ...filter, transaction: sought }
  const payer = accountIn(sought)
  return payer === (filter.payer ?? payer) ? { ...filter, payer } : { ...filter, id: '' }
}
