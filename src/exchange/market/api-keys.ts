import { randomBytes } from 'node:crypto'
import { SignJWT } from 'jose'
import { type ApiKey, ApiKeys } from '../../ledger/api-keys.js'
import { newId } from '../../values/id.js'
import { Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import { hashKey } from '../keys.js'
import type { Member } from '../sellers.js'

export const apiKeyPrefix = 'scrip:'

type Terms = Pick<ApiKey, 'account' | 'role'> & Partial<Pick<ApiKey, 'label' | 'expiresAt'>>

const mostOfOthers = 1000

/**
 * Makes an API key, and yields its only copy. The caller has checked who may have it. It is a JWT only so that
 * clients can read its account: the exchange goes by its hash, and so a new `SCRIP_SECRET` leaves it good.
 */
export async function createApiKey(exchange: Exchange, terms: Terms): Promise<{ key: ApiKey; secret: string }> {
  const { account, role, label, expiresAt } = terms
  const createdAt = exchange.now()
  requireFuture(expiresAt, createdAt)
  const key = { id: newId('api', createdAt), account, role, label, createdAt, expiresAt, revokedAt: undefined }
  const jwt = await new SignJWT({ sub: account, role, jti: randomBytes(24).toString('base64url') })
    .setProtectedHeader({ alg: 'HS256', typ: 'JWT' })
    .sign(exchange.seal.derive('api keys'))
  const secret = apiKeyPrefix + jwt
  const most = role === 'buyer' ? exchange.config.market.keysPerAccount : mostOfOthers
  await new ApiKeys(exchange.ledger.store).add(hashKey(secret), key, most)
  return { key, secret }
}

/** Whose API key this is. Read from the ledger each time, so a revocation holds at once on every node. */
export async function memberOf({ ledger, config, now }: Exchange, secret: string): Promise<Member> {
  const key = await new ApiKeys(ledger.store).find('hash', hashKey(secret))
  if (!key) throw new Problem(401, 'unknown_api_key', 'This exchange has no such API key. Check it, or get a new one.')
  if (key.revokedAt !== undefined) throw new Problem(401, 'api_key_revoked', 'The API key was revoked. Get a new one.')
  if (key.expiresAt !== undefined && now() >= key.expiresAt) {
    throw new Problem(401, 'api_key_expired', 'The API key has expired. Get a new one.')
  }
  return { role: key.role, account: key.role === 'operator' ? config.payTo : key.account, keyId: key.id }
}

/** What an API key makes ends no later than the key does. */
export async function endWithKey<End extends number | undefined>(
  { ledger }: Exchange,
  keyId: string | undefined,
  wanted: End,
): Promise<End | number> {
  const last = keyId === undefined ? undefined : (await new ApiKeys(ledger.store).find('id', keyId))?.expiresAt
  return last === undefined ? wanted : Math.min(wanted ?? last, last)
}

export function requireFuture(expiresAt: number | undefined, now: number): void {
  if (expiresAt === undefined || expiresAt > now) return
  throw new Problem(400, 'malformed_request', 'expiresAt is in the past. Give a time to come, or none.')
}
