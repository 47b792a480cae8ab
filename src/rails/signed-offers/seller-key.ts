import { createPrivateKey, createPublicKey, hash, type JsonWebKey, type KeyObject, sign } from 'node:crypto'
import type { Config } from '../../config/config.js'
import type { RailParts } from '../provision.js'
import { listsPath } from './listed-path.js'

/** What comes before an Ed25519 seed in PKCS #8. */
const seedPrefix = '302e020100300506032b657004220420'
const wellKnown = '/.well-known/did.json'

/** The key that signs offers and receipts. It is named by did:web, so the host that sells vouches for it. */
export class SellerKey {
  /** Where its DID document is served. A seller may have one of their own at the usual path. */
  readonly path: string
  readonly #key: KeyObject
  readonly #public: JsonWebKey
  readonly #thumbprint: string
  readonly #publicUrl: string | undefined

  constructor(config: Config, derive: RailParts['derive']) {
    const key = Buffer.concat([Buffer.from(seedPrefix, 'hex'), derive('signed offers')])
    this.path = listsPath(config, wellKnown) ? '/scrip/did.json' : wellKnown
    this.#publicUrl = config.publicUrl
    this.#key = createPrivateKey({ key, format: 'der', type: 'pkcs8' })
    const { x } = createPublicKey(this.#key).export({ format: 'jwk' })
    // In the order that RFC 7638 hashes them.
    this.#public = { crv: 'Ed25519', kty: 'OKP', x: String(x) }
    this.#thumbprint = hash('sha256', JSON.stringify(this.#public), 'base64url')
  }

  /** Signs as the public host, or else that of `url`. Ed25519 gives one message one signature, on every node. */
  signerAt(url: string) {
    return {
      format: 'jws',
      algorithm: 'EdDSA',
      kid: `${this.#did(url)}#${this.#thumbprint}`,
      sign: async (message: Uint8Array) => sign(null, message, this.#key).toString('base64url'),
    } as const
  }

  document(origin: string) {
    const [id, { kid }] = [this.#did(origin), this.signerAt(origin)]
    return {
      '@context': ['https://www.w3.org/ns/did/v1', 'https://w3id.org/security/suites/jws-2020/v1'],
      id,
      verificationMethod: [
        { id: kid, type: 'JsonWebKey2020', controller: id, publicKeyJwk: { ...this.#public, alg: 'EdDSA' } },
      ],
      assertionMethod: [kid],
    }
  }

  #did(url: string): string {
    const { host } = new URL(this.#publicUrl ?? url)
    return `did:web:${encodeURIComponent(host)}${this.path === wellKnown ? '' : ':scrip'}`
  }
}
