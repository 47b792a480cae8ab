import { createCipheriv, createDecipheriv, createHmac, hkdfSync, randomBytes } from 'node:crypto'
import type { Answer } from './call.js'

export type WholeAnswer = Answer & { readonly body: Buffer }

const format = 1

/** A key for one purpose, so that no two uses of `SCRIP_SECRET` can stand in for each other. */
export function deriveKey(secret: string, purpose: string): Buffer {
  return Buffer.from(hkdfSync('sha256', secret, 'scrip', purpose, 32))
}

export function encrypt(key: Buffer, ...parts: (string | Buffer)[]): Buffer {
  const iv = randomBytes(12)
  const cipher = createCipheriv('aes-256-gcm', key, iv)
  const sealed = [...parts.map((part) => cipher.update(part)), cipher.final()]
  return Buffer.concat([Buffer.of(format), iv, cipher.getAuthTag(), ...sealed])
}

/** Nothing when it was changed, or encrypted under another key. */
export function decrypt(key: Buffer, sealed: Buffer): Buffer | undefined {
  try {
    const decipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(1, 13), { authTagLength: 16 })
    decipher.setAuthTag(sealed.subarray(13, 29))
    return Buffer.concat([decipher.update(sealed.subarray(29)), decipher.final()])
  } catch {
    return undefined
  }
}

/**
 * Encrypts stored answers, which may hold a voucher's key or the buyer's data. The cipher's key comes from the
 * secret and the buyer's idempotency key, and the ledger holds neither.
 */
export class Seal {
  /** The exchange's key for another purpose. */
  readonly derive: (purpose: string) => Buffer
  readonly #key: Buffer

  constructor(secret: string) {
    this.derive = (purpose) => deriveKey(secret, purpose)
    this.#key = deriveKey(secret, 'answers')
  }

  close(retryKey: string, { status, headers, cost, price, body }: WholeAnswer): Buffer {
    const head = { status, headers, cost: cost?.toString(), price: price && { ...price, digits: String(price.digits) } }
    return encrypt(this.#keyFor(retryKey), `${JSON.stringify(head)}\n`, body)
  }

  /** Nothing when it was sealed under another secret. */
  open(retryKey: string, sealed: Buffer): WholeAnswer | undefined {
    const plain = decrypt(this.#keyFor(retryKey), sealed)
    if (!plain) return undefined
    const end = plain.indexOf('\n')
    const { status, headers, cost, price } = JSON.parse(plain.toString('utf8', 0, end))
    const costs = { cost: cost && BigInt(cost), price: price && { ...price, digits: BigInt(price.digits) } }
    return { status, headers, ...costs, body: plain.subarray(end + 1) }
  }

  #keyFor(retryKey: string): Buffer {
    return createHmac('sha256', this.#key).update(retryKey).digest()
  }
}
