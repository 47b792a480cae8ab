import type { Address } from '../values/address.js'
import { Problem } from '../values/problem.js'
import type { Store } from './store.js'

export type Role = 'operator' | 'builder' | 'buyer'

export interface ApiKey {
  readonly id: string
  readonly account: Address
  readonly role: Role
  readonly label: string | undefined
  readonly createdAt: number
  readonly expiresAt: number | undefined
  readonly revokedAt: number | undefined
}

interface Row extends Pick<ApiKey, 'id' | 'account' | 'role'> {
  label: string | null
  created_at: number
  expires_at: number | null
  revoked_at: number | null
}

/** Accounts' API keys, of which only the hashes are kept. */
export class ApiKeys {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  async find(by: 'hash' | 'id', value: string): Promise<ApiKey | undefined> {
    return (await this.#store.read<Row>(`SELECT * FROM api_keys WHERE ${by} = ?`, [value])).map(toKey)[0]
  }

  /** Oldest first, from the one after the id `after`. */
  async list(account: Address | undefined, after: string, most: number): Promise<ApiKey[]> {
    const text = `SELECT * FROM api_keys WHERE id > ? ${account ? 'AND account = ?' : ''} ORDER BY id LIMIT ${most}`
    return (await this.#store.read<Row>(text, account ? [after, account] : [after])).map(toKey)
  }

  /** Refuses when the account has `most` live keys. */
  async add(hash: string, key: ApiKey, most: number): Promise<void> {
    const { id, account, role, label = null, createdAt, expiresAt = null } = key
    const added = await this.#store.commits.write([account], async (sql) => {
      const live = await sql.all(
        'SELECT 1 FROM api_keys WHERE account = ? AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > ?)',
        [account, createdAt],
      )
      if (live.length >= most) return false
      await sql.each('INSERT INTO api_keys (hash, id, account, role, label, created_at, expires_at) VALUES ?', [
        [hash, id, account, role, label, createdAt, expiresAt],
      ])
      return true
    })
    if (!added) throw new Problem(409, 'too_many_keys', `${account} has ${most} live API keys. Revoke one first.`)
  }

  /** Also revokes the access tokens that it issued, since whoever stole it could have issued them. */
  async revoke(id: string): Promise<void> {
    const now = this.#store.now()
    await this.#store.commits.write([id], async (sql) => {
      await sql.run('UPDATE api_keys SET revoked_at = ? WHERE id = ? AND revoked_at IS NULL', [now, id])
      await sql.run('UPDATE keys SET revoked_at = ? WHERE issuer = ? AND revoked_at IS NULL', [now, id])
    })
  }
}

function toKey({ id, account, role, ...row }: Row): ApiKey {
  const [expiresAt, revokedAt] = [row.expires_at ?? undefined, row.revoked_at ?? undefined]
  return { id, account, role, label: row.label ?? undefined, createdAt: row.created_at, expiresAt, revokedAt }
}
