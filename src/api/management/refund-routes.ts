import { privateKeyToAddress } from 'viem/accounts'
import type { OpenExchange } from '../../exchange/open.js'
import { type Return, returnView } from '../../exchange/reports/strays.js'
import { byTime, type Paging } from '../../ledger/reports/pages.js'
import { outstanding } from '../../operations/audit/statement.js'
import type { RefundKeys } from '../../operations/refund.js'
import type { Tool } from '../../operations/tool.js'
import { InputError, messageOf, Problem } from '../../values/problem.js'
import { readKey } from '../secrets.js'
import { rowsPerPage, sendCsv } from './csv.js'
import { iso, type Office } from './office.js'
import { requireCaughtUp } from './payment-routes.js'
import { refundView } from './schemas.js'
import { specs } from './specs.js'

interface Item {
  id: string
  since: number
  buyer: string
  unit: string
  amount: string | null
  memo: string
}

const mostItems = 200

export function refundRoutes(office: Office): void {
  const { route, exchange, units, read } = office

  async function list(paging: Paging) {
    const { rows, next } = await byTime<'at', Return>(read, 'returns', 'at', paging)
    return { rows: rows.map((row) => returnView(units, row)), next }
  }

  async function items(query: string) {
    const [{ count = 0 } = {}] = await read<{ count: number }>(`SELECT count(*) AS count FROM (${query}) AS found`)
    // Ordered by id, all payments might be searched for these few.
    const rows = await read<Item>(`${query} ORDER BY 2 LIMIT ${mostItems}`)
    const view = ({ id: charge, since, buyer, unit, amount, memo }: Item) => {
      return { charge, buyer, memo, ...units.money(unit, amount ?? '0'), at: iso(since) }
    }
    return { count, items: rows.map(view) }
  }

  route(specs.refunds, async ({ query }) => {
    await exchange.reporter.refresh()
    const { rows, next } = await list(query)
    return { refunds: rows, next }
  })

  route(specs.exportRefunds, async ({ visit }) => {
    await requireCaughtUp(office)
    return sendCsv(visit, 'refunds', refundView.keyof().options, (after) => list({ after, limit: rowsPerPage }))
  })

  route(specs.owed, async () => ({
    owed: await items(outstanding.owed),
    unpaid: await items(outstanding.unpaid),
    openRefunds: await items(outstanding.openRefunds),
  }))

  route(specs.refund, async (asked) => {
    const { describeRefund, refundWith } = await import('../../operations/refund.js')
    const work = () =>
      refundWith(toolOf(exchange), asked.body.charge, () => refundKeys(exchange)).catch((error) => {
        throw error instanceof InputError ? new Problem(409, 'refund_refused', error.message) : error
      })
    const { id, outcome, buyer, unit, amount, ...done } = await office.act('refund', asked, work, describeRefund)
    const { voucher = null, transaction = null } = done
    return { charge: id, outcome, buyer, ...units.money(unit, amount), voucher, transaction }
  })
}

export function toolOf({ config, ledger, now, log }: OpenExchange): Tool {
  return { settings: config, ledger, now, log }
}

export function refundWallet(exchange: OpenExchange) {
  try {
    return { wallet: privateKeyToAddress(refundKeys(exchange).key), missing: null }
  } catch (error) {
    return { wallet: null, missing: messageOf(error) }
  }
}

function refundKeys({ env }: OpenExchange): RefundKeys {
  try {
    const key = readKey(env, 'SCRIP_REFUND_KEY', 'of a wallet that holds enough of the token to repay from')
    return { key, gasKey: env.SCRIP_SIGNER_KEY?.trim() ? readKey(env, 'SCRIP_SIGNER_KEY', 'that pays for gas') : key }
  } catch (error) {
    throw new Problem(409, 'refund_key_missing', `${messageOf(error)} Then restart the exchange, or use scrip refund.`)
  }
}
