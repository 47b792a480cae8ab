import type { Sql } from '../engines/engine.js'
import { allOf, equal, type Page, type Paging, sift, type Test } from './pages.js'
import { chargesFrom } from './slices.js'
import type { Earner } from './totals.js'

/** A payment, as lists show it. */
export interface Sale {
  id: string
  state: 'pending' | 'settled' | 'failed' | 'refunded'
  earner: Earner
  payer: string
  pay_to: string
  memo: string
  rail: string
  network: string
  asset: string
  amount: string
  refunded: string
  tx_hash: string | null
}

export interface SaleFilter {
  readonly from?: number | undefined
  readonly to?: number | undefined
  readonly id?: string | undefined
  readonly transaction?: string | undefined
  readonly payer?: string | undefined
  readonly memo?: string | undefined
  readonly rail?: string | undefined
  readonly state?: Sale['state'] | undefined
  readonly earner?: Earner | undefined
}

const turnsPerPoll = 2000

/** Writers take turns, so whoever has seen a turn has seen all before it. */
export async function lastTurn(read: Sql['all']): Promise<number> {
  return (await read<{ turn: number | null }>('SELECT max(turn) AS turn FROM sales'))[0]?.turn ?? 0
}

export async function saveSales(sql: Sql, sales: readonly Sale[]): Promise<void> {
  if (sales.length === 0) return
  const first = (await lastTurn(sql.all)) + 1
  await sql.each(
    `INSERT INTO sales (turn, id, state, earner, payer, pay_to, memo, rail, network, asset, amount, refunded, tx_hash)
     VALUES ? ON CONFLICT (id) DO UPDATE
     SET turn = excluded.turn, state = excluded.state, refunded = excluded.refunded, tx_hash = excluded.tx_hash`,
    sales.map(({ id, state, earner, payer, pay_to, memo, rail, network, asset, amount, refunded, tx_hash }, index) => {
      return [first + index, id, state, earner, payer, pay_to, memo, rail, network, asset, amount, refunded, tx_hash]
    }),
  )
}

export function listSales(read: Sql['all'], filter: SaleFilter, paging: Paging): Promise<Page<Sale>> {
  const [first, ...others] = testsOf(filter)
  // With two upper bounds, SQLite may start from the wrong one.
  const [after] = [paging.after, filter.to === undefined ? undefined : chargesFrom(filter.to)].filter(Boolean).sort()
  const indexed = [...(first ? [first] : []), ...rangeOf({ from: filter.from })]
  return sift<Sale>(read, 'sales', { indexed, others }, { ...paging, after })
}

/** The sales that are new or changed after the turn `since`, and the turn to ask from next. */
export async function changedSales(read: Sql['all'], filter: SaleFilter, since: number, limit: number) {
  const last = Math.min(await lastTurn(read), since + turnsPerPoll)
  const [where, values] = allOf([...testsOf(filter), ...rangeOf(filter)])
  const rows = await read<Sale & { turn: number }>(
    `SELECT * FROM (SELECT * FROM sales WHERE turn > ? AND turn <= ? LIMIT ${turnsPerPoll}) AS part
     WHERE ${where} ORDER BY turn LIMIT ?::bigint`,
    [since, last, ...values, limit],
  )
  return { rows, cursor: rows[limit - 1]?.turn ?? last }
}

/** The narrowest comes first. A partial index is used only by a query that repeats its condition. */
function testsOf({ id, transaction, payer, state, earner, memo, rail }: SaleFilter): Test[] {
  const rare = (column: string, value: string | undefined, usual: string): Test[] =>
    value === undefined || value === usual ? [] : [[`${column} = ? AND ${column} <> '${usual}'`, value]]
  const tests = [
    ...[...equal('id', id), ...equal('tx_hash', transaction), ...equal('payer', payer)],
    ...[...rare('state', state, 'settled'), ...rare('earner', earner, 'operator')],
    ...[...equal('memo', memo), ...equal('rail', rail)],
  ]
  return [
    ...(tests.length > 0 ? tests : [['true'] as const]),
    ...equal('state', state === 'settled' ? state : undefined),
    ...equal('earner', earner === 'operator' ? earner : undefined),
  ]
}

function rangeOf({ from, to }: SaleFilter): Test[] {
  return [
    ...(from === undefined ? [] : [['id >= ?', chargesFrom(from)] as const]),
    ...(to === undefined ? [] : [['id < ?', chargesFrom(to)] as const]),
  ]
}
