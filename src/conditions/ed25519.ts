import { createPrivateKey, createPublicKey, sign, verify } from 'node:crypto'
import { element, primitive, sequence } from './der.js'
import { ConditionError } from './error.js'
import { asBuffer, copyBytes, required } from './fields.js'
import { Fulfillment, type FulfillmentJson } from './fulfillment.js'
import type { TypeName } from './types.js'

/** What comes before the seed in an Ed25519 key's PKCS #8 form (RFC 8410). */
const pkcs8Header = '302e020100300506032b657004220420'

/** An Ed25519 signature of the message. */
export class Ed25519Sha256 extends Fulfillment {
  static readonly TYPE_ID = 4
  static readonly TYPE_NAME = 'ed25519-sha-256'

  publicKey: Buffer | undefined
  signature: Buffer | undefined

  setPublicKey(publicKey: Uint8Array): void {
    this.publicKey = copyBytes(publicKey, 'Ed25519 public key', 32, 32)
  }

  setSignature(signature: Uint8Array): void {
    this.signature = copyBytes(signature, 'Ed25519 signature', 64, 64)
  }

  /** Signs with a 32-byte seed, and takes the public key from it. */
  sign(message: Uint8Array, privateKey: Uint8Array): void {
    const der = Buffer.concat([Buffer.from(pkcs8Header, 'hex'), copyBytes(privateKey, 'Ed25519 private key', 32, 32)])
    const key = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' })
    this.signature = sign(null, asBuffer(message, 'message'), key)
    this.setPublicKey(createPublicKey(key).export({ format: 'der', type: 'spki' }).subarray(-32))
  }

  getTypeName(): TypeName {
    return Ed25519Sha256.TYPE_NAME
  }

  calculateCost(): number {
    return 131_072
  }

  getFingerprintContents(): Buffer {
    return element(sequence, element(primitive(0), this.#publicKey()))
  }

  toJson(): FulfillmentJson {
    return {
      type: Ed25519Sha256.TYPE_NAME,
      publicKey: this.#publicKey().toString('base64url'),
      ...(this.signature && { signature: this.signature.toString('base64url') }),
    }
  }

  protected encodeFields(): Buffer[] {
    return [element(primitive(0), this.#publicKey()), element(primitive(1), this.#signature())]
  }

  protected verify(message: Buffer): void {
    // A JWK is imported as raw bytes, where DER would go through OpenSSL's slow search for a decoder.
    const key = { kty: 'OKP', crv: 'Ed25519', x: this.#publicKey().toString('base64url') }
    if (verify(null, message, { key, format: 'jwk' }, this.#signature())) return
    throw new ConditionError('bad_signature', 'The Ed25519 signature is not valid for this message. Check the message.')
  }

  #publicKey(): Buffer {
    return required(this.publicKey, 'Ed25519 public key', 'setPublicKey or sign')
  }

  #signature(): Buffer {
    return required(this.signature, 'Ed25519 signature', 'setSignature or sign')
  }
}
