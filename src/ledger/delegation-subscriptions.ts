import type { Address } from '../values/address.js'
import type { Sql, Value } from './engines/engine.js'
import type { Store } from './store.js'
import { forever } from './uses.js'

export interface Subscription {
  readonly id: string
  readonly account: Address
  readonly delegation: string
  readonly plan: string
  /** What the plan cost and gave when the buyer subscribed. */
  readonly terms: string
  readonly amount: string
  readonly period: number
  /** How many periods have been paid for. */
  readonly paid: number
  /** When those end. */
  readonly dueAt: number
  /** When a node next tries to renew it. */
  readonly tryAt: number
  readonly status: 'Active' | 'Cancelled' | 'Stopped'
  readonly reason: string | null
  /** The API key that subscribed. Revoking that stops this. */
  readonly madeBy: string | null
  readonly createdAt: number
}

const columns = `id, account, delegation, plan, terms, amount, period, paid, due_at AS "dueAt", try_at AS "tryAt",
  status, reason, made_by AS "madeBy", created_at AS "createdAt"`

/** Each change is conditional on the period that it is about, so a node that is behind changes nothing. */
export class Subscriptions {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  async get(id: string): Promise<Subscription | undefined> {
    return (await this.#where('id = ?', [id]))[0]
  }

  /** Newest first. */
  async page(account: Address, skip: number, most: number): Promise<{ found: Subscription[]; total: number }> {
    const text = 'SELECT count(*) AS n FROM subscriptions WHERE account = ?'
    const [count] = await this.#store.read<{ n: number }>(text, [account])
    const rest = 'account = ? ORDER BY id DESC LIMIT ?::bigint OFFSET ?::bigint'
    return { found: await this.#where(rest, [account, most, skip]), total: count?.n ?? 0 }
  }

  /** Yields the account's active subscription to the plan, which is another one if it had one. */
  add(fresh: Subscription): Promise<Subscription> {
    const { id, account, delegation, plan, terms, amount, period, dueAt, tryAt, madeBy, createdAt } = fresh
    return this.#store.commits.write([account], async (sql) => {
      const text = `SELECT ${columns} FROM subscriptions WHERE account = ? AND plan = ? AND status = 'Active'`
      const [active] = await sql.all<Subscription>(text, [account, plan])
      if (active) return isSame(active, fresh) ? passToLongerKey(sql, active, madeBy) : active
      await sql.each(
        `INSERT INTO subscriptions (id, account, delegation, plan, terms, amount, period, paid, due_at, try_at, status,
           made_by, created_at) VALUES ?`,
        [[id, account, delegation, plan, terms, amount, period, 0, dueAt, tryAt, 'Active', madeBy, createdAt]],
      )
      return fresh
    })
  }

  /** Takes up to `most` whose time has come, and keeps other nodes from them until `until`. */
  async takeDue(most: number, until: number): Promise<Subscription[]> {
    const { commits, now } = this.#store
    const isDue = "status = 'Active' AND try_at <= ?"
    const due = await this.#where(`${isDue} ORDER BY try_at LIMIT ${most}`, [now()])
    if (due.length === 0) return []
    const text = `UPDATE subscriptions SET try_at = ? WHERE id IN ? AND ${isDue} RETURNING ${columns}`
    const accounts = due.map(({ account }) => account)
    return commits.write(accounts, (sql) => sql.all<Subscription>(text, [until, due.map(({ id }) => id), now()]))
  }

  /** Counts the period as paid, also if the subscription has ended meanwhile. */
  advance(subscription: Subscription, dueAt: number, tryAt: number): Promise<void> {
    const reason = "CASE WHEN status = 'Active' THEN NULL ELSE reason END"
    return this.#change(subscription, `paid = paid + 1, due_at = ?, try_at = ?, reason = ${reason} WHERE`, [
      dueAt,
      tryAt,
    ])
  }

  putOff(subscription: Subscription, reason: string, tryAt: number): Promise<void> {
    return this.#change(subscription, "reason = ?, try_at = ? WHERE status = 'Active' AND", [reason, tryAt])
  }

  stop(subscription: Subscription, reason: string): Promise<void> {
    return this.#change(subscription, "status = 'Stopped', reason = ? WHERE status = 'Active' AND", [reason])
  }

  /** It takes the payer's lock, so no renewal is begun once this has resolved. */
  async cancel({ id, account }: Subscription): Promise<void> {
    const text = "UPDATE subscriptions SET status = 'Cancelled', reason = NULL WHERE id = ? AND status = 'Active'"
    await this.#store.commits.write([account], (sql) => sql.run(text, [id]))
  }

  async #change({ id, account, paid }: Subscription, change: string, values: Value[]): Promise<void> {
    const text = `UPDATE subscriptions SET ${change} id = ? AND paid = ?`
    await this.#store.commits.write([account], (sql) => sql.run(text, [...values, id, paid]))
  }

  #where(rest: string, values: Value[]): Promise<Subscription[]> {
    return this.#store.read<Subscription>(`SELECT ${columns} FROM subscriptions WHERE ${rest}`, values)
  }
}

export function isSame(one: Subscription, other: Pick<Subscription, 'delegation' | 'period'>): boolean {
  return one.delegation === other.delegation && one.period === other.period
}

/** A buyer who is told that it is active must not find it stopped by the end of a key that it has replaced. */
async function passToLongerKey(sql: Sql, subscription: Subscription, key: string | null): Promise<Subscription> {
  const passed = await sql.run(
    `UPDATE subscriptions SET made_by = ? WHERE id = ? AND EXISTS (
       SELECT 1 FROM api_keys AS maker WHERE maker.id = subscriptions.made_by AND (maker.revoked_at IS NOT NULL
         OR maker.expires_at < coalesce((SELECT expires_at FROM api_keys WHERE id = ?), ${forever})))`,
    [key, subscription.id, key],
  )
  return passed > 0 ? { ...subscription, madeBy: key } : subscription
}
