import type { Account } from '../values/address.js'
import type { Store } from './store.js'

/** What a person consented to. */
export interface GrantTerms {
  readonly client: string
  readonly redirectUri: string
  readonly codeChallenge: string
  readonly resource?: string | undefined
  readonly agent?: string | undefined
  /** The key that the access token stands for, and whose it is. */
  readonly key: string
  readonly holder: Account
  readonly codeExpiresAt: number
  readonly expiresAt: number
}

/** `code`, `refresh` and `access` are hashes. With no `refresh`, the code has not been used. */
export interface OAuthGrant {
  readonly code: string
  readonly refresh: string | null
  readonly access: string
  readonly terms: GrantTerms
  readonly sealed: Buffer
}

const day = 86_400_000
const mostStrangers = 10_000
/** How long a client is remembered after its last grant has ended. */
const remembered = 365 * day

/** OAuth's clients, and what people have granted them. */
export class OAuthBook {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  /** The oldest strangers make room, so a flood of registrations neither fills the ledger nor shuts anyone out. */
  register(id: string, metadata: object): Promise<void> {
    const now = this.#store.now()
    return this.#store.commits.write(['oauth'], async (sql) => {
      await sql.run('DELETE FROM oauth_clients WHERE stranger IN (0, 1) AND expires_at <= ?', [now])
      await sql.run(
        `DELETE FROM oauth_clients WHERE id IN (SELECT id FROM oauth_clients WHERE stranger = 1
           ORDER BY expires_at DESC LIMIT 100 OFFSET ${mostStrangers - 1})`,
      )
      await sql.each('INSERT INTO oauth_clients (id, metadata, stranger, expires_at) VALUES ?', [
        [id, JSON.stringify(metadata), 1, now + 30 * day],
      ])
    })
  }

  async client(id: string): Promise<unknown> {
    const text = 'SELECT metadata FROM oauth_clients WHERE id = ? AND expires_at > ?'
    const [row] = await this.#store.read<{ metadata: string }>(text, [id, this.#store.now()])
    return row && JSON.parse(row.metadata)
  }

  add({ code, access, terms, sealed }: Omit<OAuthGrant, 'refresh'>): Promise<void> {
    return this.#store.commits.write(['oauth'], async (sql) => {
      await sql.run('DELETE FROM oauth_grants WHERE expires_at <= ?', [this.#store.now()])
      await sql.each('INSERT INTO oauth_grants (code, access, terms, sealed, expires_at) VALUES ?', [
        [code, access, JSON.stringify(terms), sealed, terms.expiresAt],
      ])
      const keep = 'UPDATE oauth_clients SET stranger = 0, expires_at = ? WHERE id = ?'
      await sql.run(keep, [terms.expiresAt + remembered, terms.client])
    })
  }

  async find(by: 'code' | 'refresh' | 'access', hash: string): Promise<OAuthGrant | undefined> {
    const text = `SELECT code, refresh, access, terms, sealed FROM oauth_grants WHERE ${by} = ? AND expires_at > ?`
    type Row = Omit<OAuthGrant, 'terms' | 'sealed'> & { terms: string; sealed: ArrayBuffer }
    const [row] = await this.#store.read<Row>(text, [hash, this.#store.now()])
    return row && { ...row, terms: JSON.parse(row.terms), sealed: Buffer.from(row.sealed) }
  }

  /** Replaces the code or refresh token that `grant` was read with. Of those who try at once, one succeeds. */
  rotate({ code, refresh }: OAuthGrant, next: string, sealed: Buffer): Promise<boolean> {
    const text = "UPDATE oauth_grants SET refresh = ?, sealed = ? WHERE code = ? AND coalesce(refresh, '') = ?"
    return this.#store.commits.write(
      [code],
      async (sql) => (await sql.run(text, [next, sealed, code, refresh ?? ''])) > 0,
    )
  }
}
