import { z } from 'zod'
import { Condition as Commitment, validateFulfillment } from '../../conditions/index.js'
import { InputError, messageOf } from '../../values/problem.js'
import { type Condition, cannotProve, cannotVerify, challengeUse, unmet, unproved } from '../condition.js'
import { readTerms } from '../terms.js'

const kind = 'cryptoCondition'
const proofSchema = z.object({ fulfillment: z.string(), nonce: z.string() })

/**
 * Holds when the buyer fulfils the crypto-condition at a `ni:` URI. The message is made from a fresh challenge and
 * the request, so a signature is good for that request, once. A preimage signs nothing: it is a shared password.
 */
export function cryptoCondition(typed: string): Condition {
  const uri = normalise(typed)
  return {
    kind,
    fresh: true,
    async prove(prover) {
      if (!prover.fulfil) throw cannotProve(kind, `a fulfillment of ${uri}`)
      return { kind, ...(await prover.fulfil(uri)) }
    },
    async verify(proof, verifier) {
      if (!verifier.message) throw cannotVerify(kind, 'a challenge')
      const given = proofSchema.safeParse(proof).data
      if (!given) throw unproved(kind, 'Give a fulfillment for the challenge, with its nonce.')
      const message = Buffer.from(await verifier.message(given.nonce))
      try {
        validateFulfillment(given.fulfillment, uri, message)
      } catch (error) {
        throw unmet(`The fulfillment does not meet ${uri} for this request: ${messageOf(error)}`)
      }
      return { uses: [challengeUse(given.nonce, verifier.now())] }
    },
    toJSON: () => ({ kind, uri }),
  }
}

function normalise(uri: string): string {
  try {
    const commitment = Commitment.fromUri(uri.trim())
    commitment.validate()
    return commitment.serializeUri()
  } catch (error) {
    throw new InputError(`uri: ${messageOf(error)}`)
  }
}

export function readCryptoCondition(terms: unknown): Condition {
  return cryptoCondition(readTerms(z.strictObject({ uri: z.string() }), terms).uri)
}
