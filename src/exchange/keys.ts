import { hash, randomBytes } from 'node:crypto'
import { voucherRevoked } from '../ledger/credits.js'
import { type Bearer, type Key, keyRevoked } from '../ledger/vouchers.js'
import { newId } from '../values/id.js'
import { Problem } from '../values/problem.js'
import type { Exchange } from './exchange.js'

/** Tells Scrip's keys from an upstream's own bearer tokens, and lets secret scanners find them. */
export const keyPrefix = 'scrip_'

export type KeyTerms = Partial<Pick<Key, 'parent' | 'label' | 'creditLimit' | 'expiresAt'>>

/** A new key, and the record that is all the ledger keeps of it. */
export function mintKey(voucher: string, now: number, terms: KeyTerms = {}): { secret: string; key: Key } {
  const secret = keyPrefix + randomBytes(24).toString('hex')
  const { parent, label, creditLimit, expiresAt } = terms
  const spent = creditLimit === undefined ? undefined : 0n
  const names = { hash: hashKey(secret), id: newId('key', now), voucher, parent, label }
  return { secret, key: { ...names, creditLimit, spent, createdAt: now, expiresAt, revokedAt: undefined } }
}

/** A key has 192 random bits, so a fast hash is enough. */
export function hashKey(secret: string): string {
  return hash('sha256', secret, 'base64url')
}

/** The voucher that a key is good for. Read from the ledger each time, so a revocation holds at once on every node. */
export async function bearerOf({ ledger, now }: Exchange, secret: string): Promise<Bearer> {
  const bearer = await ledger.vouchers.bearer(hashKey(secret))
  if (!bearer) throw new Problem(401, 'unknown_key', 'This exchange has no such key. Check it, or buy a voucher.')
  const { key, voucher } = bearer
  if (key.revokedAt !== undefined) throw keyRevoked()
  if (voucher.revokedAt !== undefined) throw voucherRevoked()
  if (key.expiresAt !== undefined && now() >= key.expiresAt) {
    const detail = `The key expired at ${new Date(key.expiresAt).toISOString()}. Ask the voucher's holder for a new one.`
    throw new Problem(401, 'key_expired', detail)
  }
  return bearer
}
