import { createHmac, randomBytes } from 'node:crypto'
import { keyPrefix } from '../keys.js'

export function newSecret(): string {
  return `scripcheckout_${randomBytes(24).toString('hex')}`
}

/** A voucher's key comes from its checkout's secret, so it can be told again and yet is stored nowhere. */
export function keyOf(secret: string, generation: number): string {
  return keyPrefix + createHmac('sha256', secret).update(`key ${generation}`).digest('hex').slice(0, 48)
}
