import type { Sql } from './engines/engine.js'
import { dataVersion } from './engines/sqlite-statements.js'
import type { Store } from './store.js'
import type { Bearer, Key, Voucher } from './vouchers.js'

const mostKeys = 4096

/** Any change to a key or a voucher, other than a debit. */
const edits = [
  'UPDATE OF voucher, credit_limit, expires_at, revoked_at ON keys',
  'DELETE ON keys',
  'UPDATE OF active, holder, services, granted, expires_at, revoked_at ON vouchers',
  'UPDATE OF credits ON vouchers WHEN NOT coalesce(CAST(new.credits AS INTEGER) <= CAST(old.credits AS INTEGER), 0)',
]

/**
 * The keys that a SQLite file's one gateway has lately seen. It is never stale: each batch of look-ups first asks
 * SQLite whether this connection's triggers or another process's commits have changed anything, and debits pass
 * through it.
 */
export class KnownKeys {
  readonly #keys = new Map<string, Key>()
  readonly #vouchers = new Map<string, Voucher>()
  #stamp = ''

  static watch(sql: Sql): Promise<void> {
    const triggers = edits.map(
      (event, n) => `CREATE TEMP TRIGGER edit_${n} AFTER ${event} BEGIN UPDATE edits SET n = n + 1; END`,
    )
    return sql.script(`CREATE TEMP TABLE edits AS SELECT 0 AS n; ${triggers.join(';')}`)
  }

  async refresh(read: Store['read']): Promise<void> {
    // Two statements, since `pragma_data_version` in a query is compiled anew each time that it runs.
    const [own] = await read<{ n: number }>('SELECT n FROM edits LIMIT 1')
    const [others] = await read<{ data_version: number }>(dataVersion)
    const stamp = `${own?.n} ${others?.data_version}`
    if (stamp !== this.#stamp) this.clear()
    this.#stamp = stamp
  }

  get(hash: string, asOf: number): Bearer | undefined {
    const key = this.#keys.get(hash)
    const voucher = key && this.#vouchers.get(key.voucher)
    return voucher && { key, voucher, asOf }
  }

  /** A key with a limit changes with each call, so it is always read. */
  add({ key, voucher }: Bearer): void {
    if (key.creditLimit !== undefined) return
    if (this.#keys.size >= mostKeys) this.clear()
    this.#keys.set(key.hash, key)
    this.#vouchers.set(voucher.id, voucher)
  }

  debited(id: string, credits: bigint | undefined): void {
    const voucher = this.#vouchers.get(id)
    if (voucher) this.#vouchers.set(id, { ...voucher, credits })
  }

  clear(): void {
    this.#keys.clear()
    this.#vouchers.clear()
  }
}
