import type { Proof } from '../../rights/proof.js'
import type { Call, Caller } from '../call.js'

/** A request that goes straight to an API, as much as the exchange knows of it. */
export interface DirectRequest {
  /** Its listing's `memo`. */
  readonly route: string
  readonly method: string
  /** At the API. */
  readonly url: string
  readonly bodySha256: string
  readonly idempotencyKey: string | undefined
  /** The network address that asked for its token. */
  readonly client: string
  /** The service whose seller vouches for it. Absent when a buyer's token does. */
  readonly realm?: string | undefined
}

export function directCall(request: DirectRequest, caller: Caller, proofs: readonly Proof[] = []): Call {
  const { method, url, bodySha256, idempotencyKey, client, realm } = request
  // A buyer can report on a direct call, so the gateway must never take it for a try of one of its own.
  const apart = `https://exchange/scrip/v1/tokens/${url}`
  // The body stays at the API. A retry needs only its digest, and signatures were checked on the token's request.
  const body = { digest: Buffer.from(bodySha256, 'hex').toString('base64url'), read: async () => Buffer.alloc(0) }
  return { method, url: realm ? url : apart, realm, proofs, idempotencyKey, client, body, caller }
}
