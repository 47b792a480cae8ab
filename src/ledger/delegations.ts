import type { Address } from '../values/address.js'
import type { Network } from '../values/network.js'
import { Problem } from '../values/problem.js'
import type { Sql } from './engines/engine.js'
import type { Store } from './store.js'

export interface Delegation {
  readonly id: string
  readonly account: Address
  readonly network: Network
  readonly asset: Address
  readonly cap: bigint
  readonly plan: string | null
  readonly maxOrders: number | null
  /** The API key that created it. Revoking that revokes this. */
  readonly madeBy: string | null
  /** The one API key that may use it. */
  readonly onlyKey: string | null
  readonly createdAt: number
  readonly expiresAt: number
  readonly revoked: boolean
  /** These two count every payment that was made or still could be. */
  readonly spent: bigint
  readonly orders: number
}

export type DelegationTerms = Omit<Delegation, 'revoked' | 'spent' | 'orders'>

type Row = Omit<DelegationTerms, 'cap'> & { cap: string; revokedAt: number | null }

/** A payment that failed after it was sent can be submitted by anyone, for as long as it is watched. */
export const stillCounts = "(state <> 'failed' OR lease_until IS NOT NULL)"

const mostLive = 100

const select = `SELECT d.id, d.account, network, asset, cap, plan, max_orders AS "maxOrders", made_by AS "madeBy",
    only_key AS "onlyKey", d.created_at AS "createdAt", d.expires_at AS "expiresAt",
    coalesce(d.revoked_at, api_keys.revoked_at) AS "revokedAt"
  FROM delegations AS d LEFT JOIN api_keys ON api_keys.id = d.made_by`
const isLive = 'd.account = ? AND d.expires_at > ? AND d.revoked_at IS NULL AND api_keys.revoked_at IS NULL'

export class Delegations {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  async get(id: string): Promise<Delegation | undefined> {
    return (await readDelegations(this.#store.read, [id]))[0]
  }

  /** Those that are neither revoked nor expired, newest first. */
  async live(account: Address): Promise<Delegation[]> {
    const { read, now } = this.#store
    return withSpending(read, await read<Row>(`${select} WHERE ${isLive} ORDER BY d.id DESC`, [account, now()]))
  }

  /** Newest first. */
  async page(account: Address, skip: number, most: number): Promise<{ found: Delegation[]; total: number }> {
    const { read } = this.#store
    const text = `${select} WHERE d.account = ? ORDER BY d.id DESC LIMIT ?::bigint OFFSET ?::bigint`
    const [count] = await read<{ n: number }>('SELECT count(*) AS n FROM delegations WHERE account = ?', [account])
    return { found: await withSpending(read, await read<Row>(text, [account, most, skip])), total: count?.n ?? 0 }
  }

  async add(terms: DelegationTerms): Promise<Delegation> {
    const { id, account, network, asset, cap, plan, maxOrders, madeBy, onlyKey, createdAt, expiresAt } = terms
    const added = await this.#store.commits.write([account], async (sql) => {
      if ((await sql.all(`${select} WHERE ${isLive}`, [account, createdAt])).length >= mostLive) return false
      await sql.each(
        `INSERT INTO delegations (id, account, network, asset, cap, plan, max_orders, made_by, only_key, created_at,
           expires_at) VALUES ?`,
        [[id, account, network, asset, cap, plan, maxOrders, madeBy, onlyKey, createdAt, expiresAt]],
      )
      return true
    })
    if (added) return { ...terms, revoked: false, spent: 0n, orders: 0 }
    throw new Problem(409, 'too_many_delegations', `An account may have ${mostLive} delegations at once. Revoke one.`)
  }

  /** It takes the payer's lock, so no hold is placed on the delegation once this has resolved. */
  async revoke({ id, account }: Delegation): Promise<void> {
    const { commits, now } = this.#store
    await commits.write([account], async (sql) => {
      await sql.run('UPDATE delegations SET revoked_at = ? WHERE id = ? AND revoked_at IS NULL', [now(), id])
      await sql.run(
        "UPDATE subscriptions SET status = 'Stopped', reason = 'delegation_revoked' WHERE account = ? AND delegation = ? AND status = 'Active'",
        [account, id],
      )
    })
  }

  /** The payment that was made for an occasion, or still could be. */
  async paymentFor(occasion: string): Promise<{ state: string; at: number } | undefined> {
    const text = `SELECT state, created_at AS at FROM payments WHERE occasion = ? AND ${stillCounts}`
    return (await this.#store.read<{ state: string; at: number }>(text, [occasion]))[0]
  }

  /** How many occasions named `series/N` have been paid. */
  async paidIn(series: string): Promise<number> {
    const text = "SELECT count(*) AS n FROM payments WHERE occasion > ? AND occasion < ? AND state = 'settled'"
    return (await this.#store.read<{ n: number }>(text, [`${series}/`, `${series}/~`]))[0]?.n ?? 0
  }

  async spender(network: Network, steward: Address): Promise<Address | undefined> {
    const text = 'SELECT address FROM spenders WHERE network = ? AND steward = ?'
    return (await this.#store.read<{ address: Address }>(text, [network, steward]))[0]?.address
  }

  /** The first that is recorded stays. */
  async recordSpender(network: Network, steward: Address, address: Address): Promise<void> {
    const text = 'INSERT INTO spenders (network, steward, address) VALUES (?, ?, ?) ON CONFLICT DO NOTHING'
    await this.#store.commits.write([], (sql) => sql.run(text, [network, steward, address]))
  }
}

export async function readDelegations(read: Sql['all'], ids: readonly string[]): Promise<Delegation[]> {
  return withSpending(read, await read<Row>(`${select} WHERE d.id IN ?`, [ids]))
}

async function withSpending(read: Sql['all'], rows: readonly Row[]): Promise<Delegation[]> {
  if (rows.length === 0) return []
  const groups = await read<{ delegation: string; amount: string; orders: number }>(
    `SELECT delegation, amount, count(*) AS orders FROM payments
     WHERE delegation IN ? AND ${stillCounts} GROUP BY delegation, amount`,
    [rows.map(({ id }) => id)],
  )
  return rows.map(({ revokedAt, ...row }) => {
    const own = groups.filter(({ delegation }) => delegation === row.id)
    const spent = own.reduce((sum, { amount, orders }) => sum + BigInt(amount) * BigInt(orders), 0n)
    const orders = own.reduce((sum, group) => sum + group.orders, 0)
    return { ...row, cap: BigInt(row.cap), revoked: revokedAt !== null, spent, orders }
  })
}

/** Why a delegation cannot pay `amount` now, if it cannot. */
export function refusalOf(delegation: Delegation, amount: bigint, now: number): Problem | undefined {
  const { cap, spent, orders, maxOrders, revoked, expiresAt } = delegation
  const refusal = (code: string, fault: string) => new Problem(402, code, `The delegation ${fault}. Create a new one.`)
  if (revoked) return refusal('delegation_revoked', 'was revoked, or the API key that created it was')
  if (now >= expiresAt) return refusal('delegation_expired', `expired at ${new Date(expiresAt).toISOString()}`)
  if (maxOrders !== null && orders >= maxOrders) {
    return refusal('delegation_exhausted', `has made the ${maxOrders} orders that it may, counting those in flight`)
  }
  if (spent + amount <= cap) return undefined
  const fault = `has ${cap - spent} of the token's smallest unit left, counting orders in flight; the price is ${amount}`
  return refusal('delegation_exhausted', fault)
}
