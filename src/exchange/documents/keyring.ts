import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto'
import type { Hex } from '../../values/address.js'
import { deriveKey } from '../seal.js'

/** A document's key as the ledger keeps it. */
export interface WrappedKey {
  readonly id: Hex
  readonly wrappedKey: string
}

/** Encrypts documents' keys under `SCRIP_SECRET`, so that the ledger and the folder together reveal nothing. */
export class Keyring {
  /** Begins every key that this secret wrapped. */
  readonly mark: string
  readonly #key: Buffer

  constructor(secret: string) {
    this.#key = deriveKey(secret, 'document keys')
    this.mark = `1.${deriveKey(secret, 'document keyring').toString('hex', 0, 8)}.`
  }

  wrap(id: Hex, key: Buffer): string {
    const iv = randomBytes(12)
    const cipher = createCipheriv('aes-256-gcm', this.#key, iv).setAAD(Buffer.from(id))
    return this.mark + Buffer.concat([iv, cipher.update(key), cipher.final(), cipher.getAuthTag()]).toString('hex')
  }

  /** Nothing when it was wrapped under another secret. */
  unwrap({ id, wrappedKey }: WrappedKey): Buffer | undefined {
    const bytes = Buffer.from(wrappedKey.slice(this.mark.length), 'hex')
    try {
      const decipher = createDecipheriv('aes-256-gcm', this.#key, bytes.subarray(0, 12), { authTagLength: 16 })
      decipher.setAAD(Buffer.from(id)).setAuthTag(bytes.subarray(-16))
      return Buffer.concat([decipher.update(bytes.subarray(12, -16)), decipher.final()])
    } catch {
      return undefined
    }
  }
}
