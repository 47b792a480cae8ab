import { type Config, tokensOf } from '../../config/config.js'
import type { Sql } from '../../ledger/engines/engine.js'
import type { Sale } from '../../ledger/reports/sales.js'
import type { Earner, Heading } from '../../ledger/reports/totals.js'
import { method as card } from '../../rails/card/terms.js'
import { timeOf } from '../../values/id.js'
import { facilitatorMemo } from '../facilitator/facilitator.js'
import type { Units } from './units.js'

export type Unsorted = Omit<Sale, 'earner' | 'refunded' | 'state'> & { state: string }

/** PostgreSQL refuses to index long text, and a builder chooses a route's. */
const longestMemo = 500

export function shortened(memo: string): string {
  return memo.length > longestMemo ? [...memo].slice(0, longestMemo).join('') : memo
}

/** Rows of `payments` as sales. Any other payee than these is the operator's own, such as an earlier `payTo`. */
export async function asSales(read: Sql['all'], config: Config, rows: readonly Unsorted[]): Promise<Sale[]> {
  const own = new Set([config.payTo, ...tokensOf(config).map(({ payTo }) => payTo)])
  const others = [...new Set(rows.map((row) => row.pay_to))].filter((payee) => !own.has(payee))
  const text = 'SELECT DISTINCT owner FROM registrations WHERE owner IN ?'
  const builders = others.length > 0 ? (await read<{ owner: string }>(text, [others])).map(({ owner }) => owner) : []
  function earnerOf({ pay_to, memo, rail }: Unsorted): Earner {
    if (own.has(pay_to) || rail === card) return 'operator'
    if (memo === facilitatorMemo) return 'facilitated'
    return memo.startsWith('offer pln_') || builders.includes(pay_to) ? 'builder' : 'operator'
  }
  return rows.map((row) => {
    const { id, payer, pay_to, rail, network, asset, amount, tx_hash } = row
    const state = row.state === 'settled' || row.state === 'failed' ? row.state : 'pending'
    const [earner, memo] = [earnerOf(row), shortened(row.memo)]
    return { id, state, earner, payer, pay_to, memo, rail, network, asset, amount, refunded: '0', tx_hash }
  })
}

export function offerIn(memo: string): string | undefined {
  return memo.startsWith('offer ') ? memo.slice('offer '.length) : undefined
}

export function headingOf({ earner, memo, rail, payer }: Sale, at: number): Heading {
  const offer = offerIn(memo)
  return { at, earner, rail, buyer: payer, offer, route: offer === undefined ? memo : undefined }
}

/** A payment as routes and webhooks give it. */
export function saleView(units: Units, sale: Sale) {
  const { id, state, earner, payer: buyer, pay_to: payTo, rail, network, refunded, tx_hash: transaction } = sale
  const { route = null, offer = null } = headingOf(sale, 0)
  const money = units.money(`${network}/${sale.asset}`, sale.amount)
  const createdAt = new Date(timeOf(id)).toISOString()
  return { id, state, earner, buyer, payTo, route, offer, rail, network, ...money, refunded, transaction, createdAt }
}
