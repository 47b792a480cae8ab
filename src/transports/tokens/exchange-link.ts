import { createRemoteJWKSet, errors, type JWTPayload, jwtVerify } from 'jose'
import { tokenAlgorithm, tokenType } from '../../exchange/tokens/binding.js'
import { Problem } from '../../values/problem.js'

/** Longer than a report waits for its payment to settle. */
const patience = 120_000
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
      if (!forged.some((kind) => error instanceof kind)) throw unavailable()
      throw new Problem(401, 'token_invalid', `The exchange did not issue this token for ${audience}. Get a new one.`)
    }
  }

  async post<Result>(step: 'redeem' | 'report' | 'end', message: object): Promise<Result> {
    let response: Response
    let document: unknown
    try {
      response = await fetch(new URL(`/scrip/v1/tokens/${step}`, this.#exchange), {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify(message),
        redirect: 'error',
        signal: AbortSignal.timeout(patience),
      })
      document = await response.json()
    } catch {
      throw unavailable()
    }
    if (response.ok) return document as Result
    const { code, detail, ...extra } = { ...(document as Record<string, unknown>) }
    if (typeof code !== 'string' || typeof detail !== 'string') throw unavailable()
    throw new Problem(response.status, code, detail, extra)
  }
}

function unavailable(): Problem {
  const detail = 'The API cannot reach its exchange. Do not pay again: retry with the same credential and key.'
  return new Problem(503, 'exchange_unavailable', detail, { retryAfter: 1 })
}
