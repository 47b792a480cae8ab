import type { Address, Hex } from '../values/address.js'
import type { Sql } from './engines/engine.js'
import { enqueue, type Job } from './outbox.js'
import type { Store } from './store.js'
import { forever } from './uses.js'

/** The payloads of a registry's jobs. They are stored as JSON, so amounts and token ids are decimal strings. */
export interface Payloads {
  readonly operator: { readonly operator: Address }
  readonly offer: { readonly id: Hex; readonly encoded: Hex; readonly open: boolean }
  readonly mint: Mint
  readonly checkpoint: { readonly tokenId: string; readonly used: string }
  readonly revoke: { readonly tokenId: string }
}

/** The token that a voucher is to have. Times are in seconds, and 0 is none. */
export interface Mint {
  readonly registry: string
  readonly tokenId: string
  readonly serial: Hex
  readonly holder: Address
  readonly contentHash: Hex
  readonly trial: Hex
  readonly issuedAt: number
  readonly expiresAt: number
  readonly credits: string
  readonly transferable: boolean
}

/** An offer as it is published, and the voucher that accepting it gives. */
export interface ChainOffer {
  readonly id: Hex
  /** Its terms, as the contract hashes them. */
  readonly encoded: Hex
  readonly offer: string
  readonly services: readonly string[] | undefined
  readonly credits: string | undefined
  /** In seconds. */
  readonly duration: number | undefined
  readonly trial: boolean
}

export interface Token {
  /** The network, a slash and the contract's address. */
  readonly registry: string
  readonly tokenId: string
  readonly minted: boolean
}

const pageSize = 500
/** Any operator can reopen an old offer, and pay itself if it is the receiver, so a delisted one must come to an end. */
const longestWithdrawal = 24 * 3_600_000
const clockMargin = 60_000
const checkpointsEach = 10

export function topicOf(registry: string, kind: keyof Payloads): string {
  return `${kind}/${registry}`
}

function jobOf<Kind extends keyof Payloads>(registry: string, kind: Kind, subject: string, payload: Payloads[Kind]) {
  return { topic: topicOf(registry, kind), subject, payload: JSON.stringify(payload) } satisfies Job
}

/** In the commit that activates the vouchers. */
export async function queueMints(sql: Sql, vouchers: readonly { id: string; mint: string }[]): Promise<void> {
  if (vouchers.length === 0) return
  const mints = vouchers.map(({ id, mint }): [string, Mint] => [id, JSON.parse(mint)])
  await sql.each(
    'INSERT INTO tokens (voucher, registry, token_id, minted, used, revoked, moved_at) VALUES ?',
    mints.map(([id, { registry, tokenId }]) => [id, registry, tokenId, 0, 0, 0, 0]),
  )
  await enqueue(
    sql,
    mints.map(([id, mint]) => jobOf(mint.registry, 'mint', id, mint)),
  )
  await sql.run('UPDATE vouchers SET mint = NULL WHERE id IN ?', [vouchers.map(({ id }) => id)])
}

/** In the commit that registers a plan. It is listed as 2, so that the config's offers never withdraw it. */
export async function publishPlan(sql: Sql, registry: string, offer: ChainOffer): Promise<void> {
  const { id, encoded } = offer
  await sql.each('INSERT INTO chain_offers (registry, id, terms, listed) VALUES ?', [
    [registry, id, JSON.stringify(offer), 2],
  ])
  await enqueue(sql, [jobOf(registry, 'offer', id, { id, encoded, open: true })])
}

export async function tokenOf({ read }: Store, voucher: string): Promise<Token | undefined> {
  const text = 'SELECT registry, token_id, minted FROM tokens WHERE voucher = ?'
  const [row] = await read<{ registry: string; token_id: string; minted: number }>(text, [voucher])
  return row && { registry: row.registry, tokenId: row.token_id, minted: row.minted === 1 }
}

/** What one registry has been told of the ledger, and what it has yet to be told. */
export class Tokens {
  readonly #store: Store
  readonly #registry: string

  constructor(store: Store, registry: string) {
    this.#store = store
    this.#registry = registry
  }

  /** Resolves to the issuer, which is the first signer that this ledger ever used there. */
  join(signer: Address, fromBlock: number): Promise<Address> {
    return this.#write(async (sql) => {
      const [known] = await sql.all<{ issuer: Address }>('SELECT issuer FROM registries WHERE id = ?', [this.#registry])
      if (known) return known.issuer
      const text = 'INSERT INTO registries (id, issuer, next_block, checkpoint_at) VALUES (?, ?, ?, ?)'
      await sql.run(text, [this.#registry, signer, fromBlock, this.#store.now()])
      return signer
    })
  }

  /** Asks once for each address, so that one which was removed on chain stays removed. */
  appoint(operator: Address): Promise<void> {
    const job = jobOf(this.#registry, 'operator', operator, { operator })
    return this.#write(async (sql) => {
      const text = 'INSERT INTO claims (id, expires_at) VALUES (?, ?) ON CONFLICT DO NOTHING'
      if ((await sql.run(text, [`${job.topic}/${operator}`, forever])) > 0) await enqueue(sql, [job])
    })
  }

  /** Has these published and all others withdrawn. A withdrawn offer is remembered, since it may have been accepted. */
  list(offers: readonly ChainOffer[]): Promise<void> {
    const registry = this.#registry
    return this.#write(async (sql) => {
      const text = 'UPDATE chain_offers SET listed = 0, ends_at = ? WHERE registry = ? AND listed = 1 RETURNING terms'
      const before = (await sql.all<{ terms: string }>(text, [this.#store.now() + longestWithdrawal, registry])).map(
        (row): ChainOffer => JSON.parse(row.terms),
      )
      await sql.each(
        `INSERT INTO chain_offers (registry, id, terms, listed) VALUES ?
         ON CONFLICT (registry, id) DO UPDATE SET listed = 1, ends_at = NULL`,
        offers.map((offer) => [registry, offer.id, JSON.stringify(offer), 1]),
      )
      const gone = before.filter(({ id }) => !offers.some((offer) => offer.id === id))
      const jobs = (some: readonly ChainOffer[], open: boolean) =>
        some.map(({ id, encoded }) => jobOf(registry, 'offer', id, { id, encoded, open }))
      await enqueue(sql, [...jobs(gone, false), ...jobs(offers, true)])
    })
  }

  /** The chain shows an offer withdrawn, so whatever is accepted under it from now on is not honoured. */
  async withdrawn(sql: Sql, offer: string): Promise<void> {
    const at = this.#store.now() + clockMargin
    const text = 'UPDATE chain_offers SET ends_at = ? WHERE registry = ? AND id = ? AND ends_at > ?'
    await sql.run(text, [at, this.#registry, offer, at])
  }

  /** Finds vouchers that were revoked here and not on chain. */
  async queueRevocations(): Promise<void> {
    const rows = await this.#store.read<{ id: string; token_id: string }>(
      `SELECT id, token_id FROM vouchers CROSS JOIN tokens
       WHERE revoked_at IS NOT NULL AND voucher = id AND registry = ? AND minted = 1 AND revoked = 0
         AND NOT EXISTS (SELECT 1 FROM outbox WHERE topic = ? AND subject = id) LIMIT ${pageSize}`,
      [this.#registry, topicOf(this.#registry, 'revoke')],
    )
    await this.#enqueue(rows.map((row) => jobOf(this.#registry, 'revoke', row.id, { tokenId: row.token_id })))
  }

  /** Finds vouchers whose use has changed, unless some node did within `interval`. A call leaves no mark for this. */
  async queueCheckpoints(interval: number): Promise<void> {
    const { read, now, closing } = this.#store
    const [at, stale] = [now(), 'id = ? AND checkpoint_at <= ?']
    const values = [this.#registry, at - interval]
    if ((await read(`SELECT 1 FROM registries WHERE ${stale}`, values)).length === 0) return
    const turn = `UPDATE registries SET checkpoint_at = ? WHERE ${stale}`
    if ((await this.#write((sql) => sql.run(turn, [at, ...values]))) === 0) return
    for (let after: string | undefined = ''; after !== undefined && !closing.aborted; ) {
      const rows: { id: string; token_id: string; granted: number; spent: number | null; used: number }[] = await read(
        `SELECT id, token_id, used, CAST(granted AS BIGINT) AS granted,
           CASE WHEN CAST(credits AS BIGINT) > CAST(granted AS BIGINT) THEN 0
             ELSE CAST(granted AS BIGINT) - CAST(credits AS BIGINT) END AS spent
         FROM tokens CROSS JOIN vouchers
         WHERE voucher > ? AND id = voucher AND registry = ? AND minted = 1 AND balance IS NULL
         ORDER BY voucher LIMIT ${pageSize}`,
        [after, this.#registry],
      )
      // Each costs the signer gas, so a voucher that is used slowly must not earn one a minute.
      const changed = rows.filter(
        ({ granted, spent, used }) =>
          spent !== null &&
          spent !== used &&
          (spent === granted || Math.abs(spent - used) * checkpointsEach >= granted),
      )
      await this.#enqueue(
        changed.map((row) =>
          jobOf(this.#registry, 'checkpoint', row.id, { tokenId: row.token_id, used: `${row.spent}` }),
        ),
      )
      after = rows[pageSize - 1]?.id
      // SQLite reads block the process, and calls are waiting.
      await new Promise(setImmediate)
    }
  }

  /** Notes what the chain now shows of a voucher's token. */
  async note(sql: Sql, voucher: string, column: 'minted' | 'used' | 'revoked', value: number): Promise<void> {
    await sql.run(`UPDATE tokens SET ${column} = ? WHERE voucher = ?`, [value, voucher])
  }

  async #enqueue(jobs: readonly Job[]): Promise<void> {
    if (jobs.length > 0) await this.#write((sql) => enqueue(sql, jobs))
  }

  #write<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    return this.#store.commits.write([this.#registry], work)
  }
}
