import { createPrivateKey, type KeyObject, randomBytes } from 'node:crypto'
import { SignJWT } from 'jose'
import type { RemoteFacilitatorConfig } from '../../config/facilitator.js'
import type { Clock } from '../../values/clock.js'
import { InputError } from '../../values/problem.js'

/** Coinbase's developer platform takes a short-lived token for each request, signed by an API key. */
export function cdpTokens({ keyId, keySecret }: NonNullable<RemoteFacilitatorConfig['cdp']>, now: Clock) {
  const key = readSecret(keySecret)
  const alg = key.asymmetricKeyType === 'ed25519' ? 'EdDSA' : 'ES256'
  return (method: string, url: URL): Promise<string> => {
    const uri = `${method} ${url.host}${url.pathname}`
    const nbf = Math.floor(now() / 1000)
    // Its SDK names the request in `uris`, and its manual in `uri`.
    return new SignJWT({ iss: 'cdp', sub: keyId, nbf, exp: nbf + 120, uri, uris: [uri] })
      .setProtectedHeader({ alg, typ: 'JWT', kid: keyId, nonce: randomBytes(16).toString('hex') })
      .sign(key)
  }
}

function readSecret(secret: string): KeyObject {
  try {
    // A key from a JSON file or an .env file has its line ends escaped.
    if (secret.startsWith('-----')) return createPrivateKey(secret.replaceAll('\\n', '\n'))
    const pair = Buffer.from(secret, 'base64')
    const [d, x] = [pair.subarray(0, 32), pair.subarray(32)].map((half) => half.toString('base64url'))
    if (pair.length === 64) return createPrivateKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', d, x } })
  } catch {}
  throw new InputError('facilitator.cdp.keySecret is neither 64 bytes in base 64 nor a key in PEM. Copy it again.')
}
