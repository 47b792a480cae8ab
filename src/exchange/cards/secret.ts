import { createHmac, hash, randomBytes } from 'node:crypto'
import { keyPrefix } from '../keys.js'

export function newSecret(): string {
  return `scripcheckout_${randomBytes(24).toString('hex')}`
}

/** A secret has 192 random bits, so a fast hash is enough. The ledger knows a key by the same digest. */
export function digestOf(secret: string): string {
  return hash('sha256', secret, 'base64url')
}

/** A voucher's key comes from its checkout's secret, so it can be told again and yet is stored nowhere. */
export function keyOf(secret: string, generation: number): string {
  return keyPrefix + createHmac('sha256', secret).update(`key ${generation}`).digest('hex').slice(0, 48)
}
