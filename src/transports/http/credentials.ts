import type { IncomingHttpHeaders } from 'node:http'
import { keyPrefix } from '../../exchange/keys.js'
import { keyInToken } from '../../exchange/market/token-format.js'
import type { Rail } from '../../rails/rail.js'
import { decodeSignatureProof, proofHeader } from '../../rights/holder-statement.js'
import type { KeyProof, Proof } from '../../rights/proof.js'
import { decodeProofs, proofsHeader } from '../../rights/proof-list.js'
import { Problem } from '../../values/problem.js'

export function bearerToken(headers: IncomingHttpHeaders): string | undefined {
  return /^bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1]
}

/** A voucher's key, bare or inside an access token. */
function bearerKey(headers: IncomingHttpHeaders): string | undefined {
  const token = bearerToken(headers)
  return token?.startsWith(keyPrefix) ? token : keyInToken(token)
}

/** The proofs that a request's headers carry. */
export function readProofs(headers: IncomingHttpHeaders, rails: readonly Rail[]): Proof[] {
  const proofs: Proof[] = []
  // An access token travels where a payment would, and is a key.
  const token = keyInToken(headers['payment-signature'])
  const paying = token ? { ...headers, 'payment-signature': undefined } : headers
  for (const rail of rails) {
    const payment = rail.read(paying)
    if (payment) proofs.push(payment)
  }
  const signed = headers[proofHeader]
  const key = token ?? bearerKey(headers)
  if (typeof signed === 'string') proofs.push(decodeSignatureProof(signed))
  else if (key) proofs.push({ kind: 'holder', key } satisfies KeyProof as Proof)
  const others = headers[proofsHeader]
  return typeof others === 'string' ? [...proofs, ...decodeProofs(others)] : proofs
}

/** Whether there is a credential at all, readable or not. */
export function hasCredential(headers: IncomingHttpHeaders, rails: readonly Rail[]): boolean {
  const keyed = bearerKey(headers) !== undefined
  return keyed || proofHeader in headers || proofsHeader in headers || rails.some((rail) => rail.read(headers))
}

export function readIdempotencyKey(headers: IncomingHttpHeaders): string | undefined {
  const header = headers['idempotency-key']
  if (typeof header !== 'string') return undefined
  // The IETF draft quotes the value, and most clients do not.
  const key = /^"(.*)"$/.exec(header)?.[1] ?? header
  if (key.length > 0 && key.length <= 255) return key
  throw new Problem(400, 'malformed_request', 'Idempotency-Key must have 1 to 255 characters. Use a random UUID.')
}
