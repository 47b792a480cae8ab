import type { Account } from '../values/address.js'
import { coalesce } from '../values/coalesce.js'
import { Problem } from '../values/problem.js'
import type { Row, Sql } from './engines/engine.js'
import { amountOrNone, type Store } from './store.js'

export interface Voucher {
  readonly id: string
  readonly offer: string
  readonly holder: Account
  /** Absent for all services. */
  readonly services: readonly string[] | undefined
  readonly granted: bigint | undefined
  /** What is left. Absent on a voucher limited by time alone. */
  readonly credits: bigint | undefined
  /** For an order of a plan, the balance that it was poured into. For that balance, its own id. */
  readonly balance?: string | undefined
  readonly createdAt: number
  readonly expiresAt: number | undefined
  readonly revokedAt: number | undefined
}

export interface Key {
  /** SHA-256 of the key, which is never stored. */
  readonly hash: string
  readonly id: string
  readonly voucher: string
  /** The key that made this one. */
  readonly parent: string | undefined
  readonly label: string | undefined
  readonly creditLimit: bigint | undefined
  /** Counted only against a limit. */
  readonly spent: bigint | undefined
  /** Present on an access token's key: what issued it, and the only agent and the delegation that it names. */
  readonly issuer?: string | undefined
  readonly agent?: string | undefined
  readonly delegation?: string | undefined
  readonly createdAt: number
  readonly expiresAt: number | undefined
  readonly revokedAt: number | undefined
}

export interface Bearer {
  readonly key: Key
  readonly voucher: Voucher
  /** The moment, among this process's commits, at which both were read. */
  readonly asOf: number
}

interface Dated {
  id: string
  created_at: number
  expires_at: number | null
  revoked_at: number | null
}

interface VoucherRow extends Dated {
  offer: string
  holder: Account
  services: string | null
  granted: string | null
  credits: string | null
  balance: string | null
}

export interface KeyRow extends Dated {
  hash: string
  voucher: string
  parent: string | null
  label: string | null
  credit_limit: string | null
  spent: string | null
  issuer: string | null
  agent: string | null
  delegation: string | null
}

interface BearerRow extends KeyRow, VoucherRow {
  bought_at: number
  ends_at: number | null
  voided_at: number | null
}

const mostLiveKeys = 1000
const selectVouchers = `SELECT id, offer, holder, services, granted, credits, balance, created_at, expires_at, revoked_at
  FROM vouchers WHERE active = 1`

const selectBearers = `SELECT keys.*, offer, holder, services, granted, credits, balance, vouchers.created_at AS bought_at,
    vouchers.expires_at AS ends_at, vouchers.revoked_at AS voided_at
  FROM keys JOIN vouchers ON vouchers.id = keys.voucher WHERE hash IN ? AND active = 1`

/** Vouchers and their keys. A voucher is made by a hold's grant, and spent by its credits. */
export class Vouchers {
  readonly #store: Store
  /** The key with this hash and its voucher, revoked or not. */
  readonly bearer: (hash: string) => Promise<Bearer | undefined>

  constructor(store: Store) {
    this.#store = store
    this.bearer = coalesce(async (hashes: string[]) => {
      const { commits, knownKeys, read } = store
      const asOf = commits.moment
      await knownKeys?.refresh(read)
      const known = hashes.map((hash) => knownKeys?.get(hash, asOf))
      const missing = hashes.filter((_, index) => !known[index])
      if (missing.length === 0) return known
      const rows = await read<BearerRow>(selectBearers, [missing])
      const found = new Map(rows.map((row) => [row.hash, { key: toKey(row), voucher: voucherIn(row), asOf }]))
      if (commits.noneSince(asOf)) for (const bearer of found.values()) knownKeys?.add(bearer)
      return hashes.map((hash, index) => known[index] ?? found.get(hash))
    }, 512)
  }

  async get(id: string): Promise<Voucher | undefined> {
    return (await this.#store.read<VoucherRow>(`${selectVouchers} AND id = ?`, [id])).map(toVoucher)[0]
  }

  /** Oldest first, from the one after the id `after`. */
  async heldBy(holder: Account, after: string, most: number): Promise<Voucher[]> {
    const text = `${selectVouchers} AND holder = ? AND id > ? AND coalesce(balance, id) = id ORDER BY id LIMIT ${most}`
    return (await this.#store.read<VoucherRow>(text, [holder, after])).map(toVoucher)
  }

  /** A holder's newest vouchers from one offer that are neither revoked nor spent, oldest first. */
  async liveOf(holder: Account, offer: string): Promise<Voucher[]> {
    const text = `${selectVouchers} AND holder = ? AND offer = ? AND revoked_at IS NULL
      AND coalesce(credits <> '0', true) ORDER BY id DESC LIMIT 1000`
    return (await this.#store.read<VoucherRow>(text, [holder, offer])).map(toVoucher).reverse()
  }

  /** Live keys first, and at most twice as many as may be live. */
  async keysOf(voucher: string): Promise<Key[]> {
    const text = `SELECT * FROM keys WHERE voucher = ?
      ORDER BY (revoked_at IS NOT NULL OR coalesce(expires_at <= ?, false)), id LIMIT ${2 * mostLiveKeys}`
    return (await this.#store.read<KeyRow>(text, [voucher, this.#store.now()])).map(toKey)
  }

  /** `holder` is who asked for it, since the voucher may have been transferred after that was checked. */
  async addKey(key: Key, holder?: Account): Promise<void> {
    const problem = await this.#store.commits.write([key.voucher], async (sql) => {
      const held = 'SELECT 1 FROM vouchers WHERE id = ? AND holder = ?'
      if (holder && (await sql.all(held, [key.voucher, holder])).length === 0) return voucherNotFound()
      const live = await sql.all<{ id: string }>(
        'SELECT id FROM keys WHERE voucher = ? AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > ?)',
        [key.voucher, key.createdAt],
      )
      if (key.parent !== undefined && !live.some(({ id }) => id === key.parent)) return keyRevoked()
      // The holder may always make one, or a thief who fills the voucher with keys would lock the holder out.
      if (live.length >= (key.parent === undefined ? 2 : 1) * mostLiveKeys) {
        return new Problem(409, 'too_many_keys', `The voucher has ${live.length} live keys. Revoke some first.`)
      }
      await insertKeys(sql, [key])
      return undefined
    })
    if (problem) throw problem
  }

  /** Revokes a key and all that were made with it. */
  revokeKey(voucher: string, id: string): Promise<Key | undefined> {
    return this.#store.commits.write([voucher], async (sql) => {
      await sql.run(
        `WITH RECURSIVE family (id) AS (
           SELECT id FROM keys WHERE voucher = ? AND id = ?
           UNION SELECT keys.id FROM keys JOIN family ON keys.parent = family.id WHERE keys.voucher = ?
         )
         UPDATE keys SET revoked_at = ? WHERE voucher = ? AND revoked_at IS NULL AND id IN (SELECT id FROM family)`,
        [voucher, id, voucher, this.#store.now(), voucher],
      )
      return (await sql.all<KeyRow>('SELECT * FROM keys WHERE voucher = ? AND id = ?', [voucher, id])).map(toKey)[0]
    })
  }
}

export function voucherNotFound(): Problem {
  return new Problem(404, 'voucher_not_found', 'You have no voucher with this id. Check the id and the credential.')
}

export function keyRevoked(): Problem {
  return new Problem(401, 'key_revoked', "The key was revoked. Ask the voucher's holder for a new one.")
}

export function insertKeys(sql: Sql, keys: readonly Key[]): Promise<void> {
  const toRow = (key: Key): Row => {
    const { parent = null, label = null, creditLimit = null, spent = null, expiresAt = null } = key
    const token = [key.issuer ?? null, key.agent ?? null, key.delegation ?? null]
    return [key.hash, key.id, key.voucher, parent, label, creditLimit, spent, key.createdAt, expiresAt, ...token]
  }
  const text = `INSERT INTO keys
    (hash, id, voucher, parent, label, credit_limit, spent, created_at, expires_at, issuer, agent, delegation) VALUES ?`
  return sql.each(text, keys.map(toRow))
}

function voucherIn(row: BearerRow): Voucher {
  const { voucher: id, offer, holder, services, granted, credits, balance } = row
  const [created_at, expires_at, revoked_at] = [row.bought_at, row.ends_at, row.voided_at]
  return toVoucher({ id, offer, holder, services, granted, credits, balance, created_at, expires_at, revoked_at })
}

function toVoucher(row: VoucherRow): Voucher {
  return {
    id: row.id,
    offer: row.offer,
    holder: row.holder,
    services: row.services === null ? undefined : JSON.parse(row.services),
    granted: amountOrNone(row.granted),
    credits: amountOrNone(row.credits),
    balance: row.balance ?? undefined,
    createdAt: row.created_at,
    expiresAt: row.expires_at ?? undefined,
    revokedAt: row.revoked_at ?? undefined,
  }
}

export function toKey(row: KeyRow): Key {
  return {
    hash: row.hash,
    id: row.id,
    voucher: row.voucher,
    parent: row.parent ?? undefined,
    label: row.label ?? undefined,
    creditLimit: amountOrNone(row.credit_limit),
    spent: amountOrNone(row.spent),
    issuer: row.issuer ?? undefined,
    agent: row.agent ?? undefined,
    delegation: row.delegation ?? undefined,
    createdAt: row.created_at,
    expiresAt: row.expires_at ?? undefined,
    revokedAt: row.revoked_at ?? undefined,
  }
}
