import { createHmac, randomBytes } from 'node:crypto'
import { decrypt, encrypt, type Seal } from '../seal.js'

const saltSize = 16

/** Seals values of one type for others to carry. Only a node of this exchange can read or make one. */
export class Envelopes<Value> {
  readonly #key: Buffer

  constructor(seal: Seal, purpose: string) {
    this.#key = seal.derive(purpose)
  }

  close(value: Value): string {
    const salt = randomBytes(saltSize)
    const text = JSON.stringify(value, (_name, each) => (typeof each === 'bigint' ? { $bigint: String(each) } : each))
    return Buffer.concat([salt, encrypt(this.#keyFor(salt), text)]).toString('base64url')
  }

  open(envelope: string): Value | undefined {
    const bytes = Buffer.from(envelope, 'base64url')
    const plain = decrypt(this.#keyFor(bytes.subarray(0, saltSize)), bytes.subarray(saltSize))
    return plain && JSON.parse(plain.toString(), (_name, each) => (each?.$bigint ? BigInt(each.$bigint) : each))
  }

  /** A key for each envelope, since a busy exchange would seal more than one GCM key may. */
  #keyFor(salt: Buffer): Buffer {
    return createHmac('sha256', this.#key).update(salt).digest()
  }
}
