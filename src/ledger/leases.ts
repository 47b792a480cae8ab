import type { Clock } from '../values/clock.js'
import type { Sql } from './engines/engine.js'

const tables = ['holds', 'payments', 'transactions'] as const
type Table = (typeof tables)[number]

/**
 * The rows that this process is working on. It renews their leases; a row that nobody renews is an orphan, which
 * any node may finish. That covers a dead node and a write whose outcome its own node never learned alike.
 * Leases only decide who works: money moves by conditional writes, so a wrong clock cannot charge twice.
 */
export class Leases {
  readonly holds = new Set<string>()
  readonly payments = new Set<string>()
  readonly transactions = new Set<string>()
  readonly #now: Clock

  constructor(
    readonly length: number,
    now: Clock,
  ) {
    this.#now = now
  }

  get until(): number {
    return this.#now() + this.length
  }

  get idle(): boolean {
    return tables.every((table) => this[table].size === 0)
  }

  async renew(sql: Sql): Promise<void> {
    for (const table of tables) {
      if (this[table].size === 0) continue
      const text = `UPDATE ${table} SET lease_until = ? WHERE id IN ? AND lease_until IS NOT NULL`
      await sql.run(text, [this.until, [...this[table]]])
    }
  }

  /** The ids of orphans in a table that also meet `condition`. */
  async orphans(read: Sql['all'], table: Table, condition: string, values: string[] = []): Promise<string[]> {
    // Left to choose, SQLite would go by an index on the condition, and so read the whole table.
    const text = `WITH lapsed AS MATERIALIZED (SELECT * FROM ${table} WHERE lease_until < ?)
      SELECT id FROM lapsed WHERE ${condition} LIMIT 1000`
    const rows = await read<{ id: string }>(text, [this.#now(), ...values])
    return rows.map((row) => row.id).filter((id) => !this[table].has(id))
  }

  /** Takes over those of the rows that are still orphans. Of nodes that try together, one gets each. */
  take<Found>(sql: Sql, table: Table, ids: readonly string[]): Promise<Found[]> {
    const text = `UPDATE ${table} SET lease_until = ? WHERE id IN ? AND lease_until < ? RETURNING *`
    return sql.all<Found>(text, [this.until, ids, this.#now()])
  }

  /** For a file's only owner, at start-up: whoever held these is gone. */
  async endAll(sql: Sql): Promise<void> {
    for (const table of tables) await sql.run(`UPDATE ${table} SET lease_until = 0 WHERE lease_until IS NOT NULL`)
  }
}
