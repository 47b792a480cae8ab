import { constants, createPrivateKey, createPublicKey, KeyObject, sign, verify } from 'node:crypto'
import { element, primitive, sequence } from './der.js'
import { ConditionError, malformed } from './error.js'
import { asBuffer, copyBytes, required } from './fields.js'
import { Fulfillment, type FulfillmentJson } from './fulfillment.js'
import type { TypeName } from './types.js'

/** 65537, in base64url. */
const exponent = 'AQAB'
/** The salt is the test vectors'; the draft's text gives another length. */
const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 } as const

/** An RSA-PSS signature of the message, with SHA-256. */
export class RsaSha256 extends Fulfillment {
  static readonly TYPE_ID = 3
  static readonly TYPE_NAME = 'rsa-sha-256'

  modulus: Buffer | undefined
  signature: Buffer | undefined

  setPublicModulus(modulus: Uint8Array): void {
    const bytes = copyBytes(modulus, 'RSA modulus', 128, 512)
    if (bytes[0] === 0) throw malformed('The RSA modulus begins with a zero byte. Remove it.')
    this.modulus = bytes
  }

  setSignature(signature: Uint8Array): void {
    const length = this.modulus?.length
    this.signature = copyBytes(signature, 'RSA signature', length ?? 128, length ?? 512)
  }

  /** Signs with a key in PEM or a `KeyObject`, and takes the modulus from it. */
  sign(message: Uint8Array, privateKey: string | Buffer | KeyObject): void {
    const key = readPrivateKey(privateKey)
    const modulus = modulusOf(key)
    if (this.modulus && !this.modulus.equals(modulus)) {
      throw new ConditionError('mismatch', 'The private key is not that of the modulus that was set. Use its own key.')
    }
    this.setPublicModulus(modulus)
    this.signature = sign('sha256', asBuffer(message, 'message'), { key, ...pss })
  }

  getTypeName(): TypeName {
    return RsaSha256.TYPE_NAME
  }

  calculateCost(): number {
    return this.#modulus().length ** 2
  }

  getFingerprintContents(): Buffer {
    return element(sequence, element(primitive(0), this.#modulus()))
  }

  toJson(): FulfillmentJson {
    return {
      type: RsaSha256.TYPE_NAME,
      modulus: this.#modulus().toString('base64url'),
      ...(this.signature && { signature: this.signature.toString('base64url') }),
    }
  }

  protected encodeFields(): Buffer[] {
    return [element(primitive(0), this.#modulus()), element(primitive(1), this.#signature())]
  }

  protected verify(message: Buffer): void {
    const key = { kty: 'RSA', n: this.#modulus().toString('base64url'), e: exponent }
    if (verify('sha256', message, { key, format: 'jwk', ...pss }, this.#signature())) return
    throw new ConditionError('bad_signature', 'The RSA signature is not valid for this message. Check the message.')
  }

  #modulus(): Buffer {
    return required(this.modulus, 'RSA modulus', 'setPublicModulus or sign')
  }

  /** OpenSSL would accept a signature without its leading zeros, which is a second spelling. */
  #signature(): Buffer {
    const { length } = this.#modulus()
    return copyBytes(required(this.signature, 'RSA signature', 'setSignature or sign'), 'RSA signature', length, length)
  }
}

/** The modulus of a public or private key that this type can use. */
export function modulusOf(key: KeyObject): Buffer {
  const publicKey = key.type === 'private' ? createPublicKey(key) : key
  const { n, e } = key.asymmetricKeyType === 'rsa' ? publicKey.export({ format: 'jwk' }) : { n: '', e: '' }
  if (n && e === exponent) return Buffer.from(n, 'base64url')
  throw malformed('The key is not an RSA key with the exponent 65537. Make one: openssl genpkey -algorithm RSA')
}

function readPrivateKey(key: string | Buffer | KeyObject): KeyObject {
  if (key instanceof KeyObject && key.type === 'private') return key
  try {
    return createPrivateKey(key as string | Buffer)
  } catch {
    throw malformed('The RSA private key cannot be read. Pass unencrypted PEM, or a private KeyObject.')
  }
}
