import { createPrivateKey, createPublicKey, hash, type KeyObject, randomUUID } from 'node:crypto'
import { errors, jwtVerify, SignJWT } from 'jose'
import type { Proof } from '../../rights/proof.js'
import { Problem } from '../../values/problem.js'
import type { Clearance } from '../admit.js'
import { identify } from '../buyer.js'
import type { Call } from '../call.js'
import { examine } from '../examine.js'
import type { Exchange } from '../exchange.js'
import type { Listing } from '../listings.js'
import { Retry } from '../retry.js'
import { bindingOf, tokenAlgorithm, tokenType } from './binding.js'
import { type DirectRequest, directCall } from './direct-call.js'
import { Envelopes } from './envelopes.js'

/** A token's sealed claim. */
export interface Ticket {
  readonly request: DirectRequest
  /** The payment or the key, which is checked again when the token is redeemed. */
  readonly proofs: readonly Proof[]
  readonly clearance: Clearance
}

export interface Wanted {
  readonly listing: Listing
  readonly audience: string
  readonly method: string
  /** At the API, with the route's parameter rules applied. */
  readonly url: URL
  readonly bodySha256: string
}

const lifetimeSeconds = 60
/** Nodes' clocks differ, and what is good once must be remembered until none of them would take it. */
export const clockMargin = 3_600_000
/** PKCS #8 for an Ed25519 key, up to its 32-byte seed. */
const seedPrefix = Buffer.from('302e020100300506032b657004220420', 'hex')

/** Trades proofs for tokens. It holds and stores nothing, so any node reads what another issued. */
export class Issuer {
  readonly jwks: { readonly keys: readonly object[] }
  readonly #exchange: Exchange
  readonly #tickets: Envelopes<Ticket>
  readonly #privateKey: KeyObject
  readonly #publicKey: KeyObject
  readonly #kid: string

  constructor(exchange: Exchange) {
    const key = Buffer.concat([seedPrefix, exchange.seal.derive('token signatures')])
    this.#exchange = exchange
    this.#tickets = new Envelopes(exchange.seal, 'token claims')
    this.#privateKey = createPrivateKey({ key, format: 'der', type: 'pkcs8' })
    this.#publicKey = createPublicKey(this.#privateKey)
    const { crv, kty, x } = this.#publicKey.export({ format: 'jwk' })
    this.#kid = hash('sha256', JSON.stringify({ crv, kty, x }), 'base64url')
    this.jwks = { keys: [{ crv, kty, x, kid: this.#kid, alg: tokenAlgorithm, use: 'sig' }] }
  }

  /** `call` is the request for the token. It carries the proofs, and is what their signatures cover. */
  async issue(call: Call, { listing, audience, method, url, bodySha256 }: Wanted) {
    const exchange = this.#exchange
    const { client, idempotencyKey } = call
    const request = { route: listing.memo, method, url: url.href, bodySha256, idempotencyKey, client }
    const buyer = await identify(exchange, listing, call)
    const retry = Retry.of(exchange, directCall(request, call.caller), buyer)
    // A call that was charged has spent its proofs, and its retry must not be asked to pay again.
    const charged = (await retry?.recall())?.receipt
    const finding = charged ? undefined : (await examine(exchange, { listing, call, buyer, retry })).finding

    const jti = randomUUID()
    const iat = Math.floor(exchange.now() / 1000)
    const exp = iat + lifetimeSeconds
    const credential = buyer?.tender ? 'payment' : buyer?.bearer && 'holder'
    const sealed = this.#tickets.close({
      request,
      proofs: call.proofs.filter(({ kind }) => kind === credential),
      clearance: {
        signer: credential ? undefined : buyer?.address,
        uses: finding && [{ id: `token/${jti}`, until: exp * 1000 + clockMargin }, ...(finding.uses ?? [])],
      },
    })
    const names = { iss: new URL(call.url).origin, aud: audience, sub: buyer?.address ?? 'anonymous' }
    const binding = bindingOf(method, url.pathname + url.search, bodySha256)
    const token = await new SignJWT({ ...names, jti, iat, exp, ...binding, sealed })
      .setProtectedHeader({ alg: tokenAlgorithm, typ: tokenType, kid: this.#kid })
      .sign(this.#privateKey)
    return { token, expiresAt: exp * 1000, buyer }
  }

  async read(token: string): Promise<Ticket> {
    const options = { algorithms: [tokenAlgorithm], typ: tokenType, currentDate: new Date(this.#exchange.now()) }
    const verified = await jwtVerify(token, this.#publicKey, options).catch((error) => {
      if (error instanceof errors.JWTExpired)
        throw new Problem(401, 'token_expired', 'The token expired. Get a new one.')
    })
    const ticket = verified && this.#tickets.open(String(verified.payload.sealed))
    if (!ticket) throw new Problem(401, 'token_invalid', 'This exchange did not issue the token. Get a new one.')
    return ticket
  }
}
