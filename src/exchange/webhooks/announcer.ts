import type { EventType } from '../../config/webhooks.js'
import type { Sql } from '../../ledger/engines/engine.js'
import { addDeliveries, type Endpoint, endpointsIn } from '../../ledger/webhooks.js'
import { newId } from '../../values/id.js'

interface Held {
  id: string
  offer: string
  holder: string
  credits: string
  granted: string
}

/** Turns what the reports take in into deliveries. They are in the same commit, so none is lost or made twice. */
export class Announcer {
  readonly #sql: Sql
  readonly #now: number
  readonly #endpoints: readonly Endpoint[]
  readonly #deliveries: Parameters<typeof addDeliveries>[1][number][] = []

  static async in(sql: Sql, now: number): Promise<Announcer> {
    return new Announcer(sql, now, await endpointsIn(sql.all))
  }

  private constructor(sql: Sql, now: number, endpoints: readonly Endpoint[]) {
    this.#sql = sql
    this.#now = now
    this.#endpoints = endpoints
  }

  wants(type: EventType): boolean {
    return this.#endpoints.some(({ events }) => events.includes(type))
  }

  announce(type: EventType, at: number, data: () => object, to = this.#endpoints): void {
    for (const { id: webhook, events, createdAt } of to) {
      if (at < createdAt || !events.includes(type)) continue
      const body = JSON.stringify({ type, timestamp: new Date(at).toISOString(), data: data() })
      this.#deliveries.push({ id: newId('msg', this.#now), webhook, type, body, created_at: this.#now })
    }
  }

  /** Announces the voucher of a grant's entry, if there is that entry. */
  async bought(grant: string, payment: () => object | null): Promise<void> {
    if (!this.wants('voucher.bought')) return
    const [row] = await this.#sql.all<Held & { at: number }>(
      `SELECT at, coalesce(balance, vouchers.id) AS id, offer, holder, granted
       FROM journal JOIN vouchers ON vouchers.id = substr(credit, 9) WHERE journal.id = ?`,
      [grant],
    )
    if (!row) return
    const { at, id: voucher, offer, holder, granted: credits } = row
    this.announce('voucher.bought', at, () => ({ voucher, offer, holder, credits, payment: payment() }))
  }

  /** Announces those of some vouchers that have crossed a threshold since they were last looked at. */
  async lookAt(changes: readonly { voucher: string; at: number }[]): Promise<void> {
    const listening = this.#endpoints.filter(({ events }) => events.includes('credits.low'))
    if (listening.length === 0) return
    const sql = this.#sql
    const times = new Map(changes.map(({ voucher, at }) => [voucher, at]))
    const vouchers = await sql.all<Held>(
      'SELECT id, offer, holder, credits, granted FROM vouchers WHERE id IN ? AND credits IS NOT NULL AND revoked_at IS NULL',
      [[...times.keys()]],
    )
    for (const threshold of new Set(listening.map(({ lowCredits }) => lowCredits))) {
      const marks = await sql.all<Held>(
        'DELETE FROM low_vouchers WHERE voucher IN ? AND threshold = ? RETURNING voucher AS id, credits, granted',
        [[...times.keys()], threshold],
      )
      const before = new Map(marks.map((mark) => [mark.id, mark]))
      const low = vouchers.filter(({ credits }) => BigInt(credits) <= threshold)
      await sql.each(
        'INSERT INTO low_vouchers (voucher, threshold, credits, granted) VALUES ?',
        low.map(({ id, credits, granted }) => [id, threshold, credits, granted]),
      )
      const to = listening.filter(({ lowCredits }) => lowCredits === threshold)
      for (const { id: voucher, offer, holder, credits, granted } of low) {
        // An order may have refilled it, and been spent, since the last look.
        const mark = before.get(voucher) ?? { credits: 0, granted: 0 }
        if (BigInt(mark.credits) + BigInt(granted) - BigInt(mark.granted) <= threshold) continue
        this.announce(
          'credits.low',
          times.get(voucher) ?? 0,
          () => ({ voucher, offer, holder, credits, threshold }),
          to,
        )
      }
    }
  }

  save(): Promise<void> {
    return addDeliveries(this.#sql, this.#deliveries)
  }
}
