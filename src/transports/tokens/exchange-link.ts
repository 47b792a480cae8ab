import { createRemoteJWKSet, errors, type JWTPayload, jwtVerify } from 'jose'
import { tokenAlgorithm, tokenType } from '../../exchange/tokens/binding.js'
import { Problem } from '../../values/problem.js'
import type { Leave, Reply } from '../outlet/outlet.js'
import { exchangeUnavailable, leaveOf, post, replyOf } from '../outlet/remote.js'
import type { Redemption } from './wire.js'

const clockTolerance = 5

const forged = [
  errors.JWSInvalid,
  errors.JWTInvalid,
  errors.JOSEAlgNotAllowed,
  errors.JOSENotSupported,
  errors.JWKSNoMatchingKey,
  errors.JWSSignatureVerificationFailed,
  errors.JWTClaimValidationFailed,
]

/** An API's side of the wire to its exchange. Every failure is thrown as the `Problem` that the buyer should get. */
export class ExchangeLink {
  readonly #exchange: URL
  readonly #keys: ReturnType<typeof createRemoteJWKSet>

  constructor(exchange: URL) {
    this.#exchange = exchange
    this.#keys = createRemoteJWKSet(new URL('/scrip/.well-known/jwks.json', exchange))
  }

  async verify(token: string, audience: string): Promise<JWTPayload> {
    try {
      const options = { audience, algorithms: [tokenAlgorithm], typ: tokenType, clockTolerance }
      return (await jwtVerify(token, this.#keys, options)).payload
    } catch (error) {
      if (error instanceof errors.JWTExpired)
        throw new Problem(401, 'token_expired', 'The token expired. Get a new one.')
      if (!forged.some((kind) => error instanceof kind)) throw exchangeUnavailable()
      throw new Problem(401, 'token_invalid', `The exchange did not issue this token for ${audience}. Get a new one.`)
    }
  }

  async redeem(token: string, idempotencyKey: unknown): Promise<{ answer: Reply } | Leave> {
    const begun = await post<Redemption>(this.#exchange, 'tokens/redeem', { token, idempotencyKey })
    return 'answer' in begun ? { answer: replyOf(begun.answer) } : leaveOf(this.#exchange, begun)
  }
}
