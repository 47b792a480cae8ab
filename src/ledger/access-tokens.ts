import type { Account } from '../values/address.js'
import { Problem } from '../values/problem.js'
import { type BalanceTerms, openBalance } from './balances.js'
import type { Store } from './store.js'
import { insertKeys, type Key, type KeyRow, toKey } from './vouchers.js'

export interface AccessToken extends Key {
  readonly plan: string
  readonly holder: Account
}

const mostLive = 10_000
const select = `SELECT keys.*, offer, holder FROM vouchers JOIN keys ON keys.voucher = vouchers.id
  WHERE holder = ? AND issuer IS NOT NULL`

/** The keys that access tokens are made around. */
export class AccessTokens {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  /** `balance` is opened first, if the key is for one. */
  async add(key: Key & { issuer: string }, holder: Account, balance: BalanceTerms | undefined): Promise<void> {
    const problem = await this.#store.commits.write([key.voucher, key.issuer], async (sql) => {
      const revoked = await sql.all('SELECT 1 FROM api_keys WHERE id = ? AND revoked_at IS NOT NULL', [key.issuer])
      if (revoked.length > 0) return new Problem(401, 'api_key_revoked', 'The API key was revoked. Get a new one.')
      if (balance) await openBalance(sql, key.createdAt, balance)
      const held = await sql.all('SELECT 1 FROM vouchers WHERE id = ? AND holder = ?', [key.voucher, holder])
      if (held.length === 0) return new Problem(409, 'voucher_required', 'The voucher has changed hands. Buy another.')
      const [live] = await sql.all<{ n: number }>(
        `SELECT count(*) AS n FROM keys
         WHERE voucher = ? AND issuer IS NOT NULL AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > ?)`,
        [key.voucher, key.createdAt],
      )
      if (live && live.n >= mostLive) {
        const detail = `The plan has ${mostLive} live access tokens of yours. Use one again, or revoke some.`
        return new Problem(409, 'too_many_keys', detail)
      }
      await insertKeys(sql, [key])
      return undefined
    })
    if (problem) throw problem
  }

  async get(holder: Account, id: string): Promise<AccessToken | undefined> {
    return (await this.#read(`${select} AND keys.id = ?`, [holder, id]))[0]
  }

  /** Oldest first, from the one after the id `after`. */
  list(holder: Account, plan: string | undefined, after: string, most: number): Promise<AccessToken[]> {
    const text = `${select} AND keys.id > ? ${plan ? 'AND offer = ?' : ''} ORDER BY keys.id LIMIT ${most}`
    return this.#read(text, plan ? [holder, after, plan] : [holder, after])
  }

  async #read(text: string, values: string[]): Promise<AccessToken[]> {
    const rows = await this.#store.read<KeyRow & { offer: string; holder: Account }>(text, values)
    return rows.map((row) => ({ ...toKey(row), plan: row.offer, holder: row.holder }))
  }
}
