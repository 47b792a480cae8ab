import type { Config } from '../../config/config.js'
import type { Sql } from '../../ledger/engines/engine.js'
import { hour } from '../../ledger/reports/buckets.js'
import type { Test } from '../../ledger/reports/pages.js'
import { saveSales } from '../../ledger/reports/sales.js'
import type { Slice } from '../../ledger/reports/slices.js'
import { type Heading, Tally } from '../../ledger/reports/totals.js'
import { timeOf } from '../../values/id.js'
import type { Announcer } from '../webhooks/announcer.js'
import { asSales, headingOf, offerIn, saleView, shortened, type Unsorted } from './sales.js'
import type { Units } from './units.js'

/** Calls on vouchers that are alike. `owner` is the builder of the voucher's plan, if it has one. */
export interface Spends {
  hour: number
  memo: string
  amount: string
  offer: string
  holder: string
  owner: string | null
  calls: number
}

/** One commit's worth of reporting. What it counts, copies and announces is saved together or not at all. */
export class Round {
  readonly tally = new Tally()

  constructor(
    readonly sql: Sql,
    readonly config: Config,
    readonly units: Units,
    readonly announcer: Announcer,
  ) {}

  /** Takes in what is new in a slice, and yields the slice's `spends`. */
  async read({ start, id, spends: before }: Slice): Promise<string> {
    await this.payments(['payments.id > ? AND payments.id <= ?', start, id])
    const inSlice = "FROM journal WHERE id > ? AND id <= ? AND kind = 'spend'"
    const spends = await this.sql.all<Spends>(
      `SELECT hour, memo, amount, offer, holder, owner, sum(calls)::bigint AS calls
       FROM (SELECT debit, at / ${hour} AS hour, memo, amount, count(*) AS calls ${inSlice} GROUP BY 1, 2, 3, 4) AS alike
       JOIN vouchers ON vouchers.id = substr(debit, 9) LEFT JOIN registrations ON registrations.id = offer
       GROUP BY 1, 2, 3, 4, 5, 6`,
      [start, id],
    )
    for (const old of JSON.parse(before) as Spends[]) this.#count(old, -1n)
    for (const each of spends) this.#count(each, 1n)
    if (spends.length > 0 && this.announcer.wants('credits.low')) {
      const text = `SELECT substr(debit, 9) AS voucher, max(at) AS at ${inSlice} GROUP BY debit`
      await this.announcer.lookAt(await this.sql.all(text, [start, id]))
    }
    return JSON.stringify(spends)
  }

  /** Takes in the payments that have ended, and are not yet among the sales as they now are. */
  async payments([where, ...values]: Test): Promise<void> {
    const rows = await this.sql.all<Unsorted & { closed_at: number }>(
      `SELECT id, state, payer, pay_to, memo, rail, network, asset, amount, tx_hash, closed_at FROM payments
       WHERE ${where} AND state IN ?
       AND NOT EXISTS (SELECT 1 FROM sales WHERE sales.id = payments.id AND (sales.state <> 'failed' OR payments.state = 'failed'))`,
      [...values, ['settled', 'failed']],
    )
    const sales = await asSales(this.sql.all, this.config, rows)
    await saveSales(this.sql, sales)
    for (const [index, sale] of sales.entries()) {
      if (sale.state !== 'settled') continue
      const [unit, bought] = [`${sale.network}/${sale.asset}`, offerIn(sale.memo) !== undefined]
      this.tally.add(headingOf(sale, timeOf(sale.id)), [
        ['calls', bought ? 0n : 1n],
        [`payments ${unit}`, 1n],
        [`gross ${unit}`, BigInt(sale.amount)],
      ])
      const view = () => saleView(this.units, sale)
      this.announcer.announce('payment.settled', rows[index]?.closed_at ?? 0, view)
      if (bought) await this.announcer.bought(`${sale.id}.grant`, view)
    }
  }

  headingOfSpend({ memo, offer, holder, owner }: Omit<Spends, 'hour' | 'amount' | 'calls'>, at: number): Heading {
    const earner = owner === null || owner === this.config.payTo ? 'operator' : 'builder'
    return { at, earner, route: shortened(memo), offer, rail: 'voucher', buyer: holder }
  }

  async save(): Promise<void> {
    await this.tally.save(this.sql, (figures) => this.units.dollars(figures, 'gross'))
    await this.announcer.save()
  }

  #count(spends: Spends, sign: bigint): void {
    const calls = sign * BigInt(spends.calls)
    this.tally.add(this.headingOfSpend(spends, spends.hour * hour), [
      ['calls', calls],
      ['credits', calls * BigInt(spends.amount)],
    ])
  }
}
