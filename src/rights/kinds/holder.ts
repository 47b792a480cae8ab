import { z } from 'zod'
import { type Account, folded, sameAccount } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import { type Condition, cannotProve, cannotVerify, challengeUse } from '../condition.js'
import type { HolderProof } from '../proof.js'
import { account, readTerms } from '../terms.js'

/** Holds when the buyer proves to be `address`, or, with no address, proves any address. */
export function holder(address?: Account): Condition {
  return {
    kind: 'holder',
    fresh: true,
    needsCaller: true,
    prove: (prover) =>
      prover.identify?.() ?? Promise.reject(cannotProve('holder', "a voucher's key, or an account and a challenge")),
    async verify(proof, verifier) {
      const given = proof as HolderProof | undefined
      // The address may already be known, from a payment or from an earlier condition's proof.
      const proved = given ? await verifier.holder?.(given) : await verifier.caller?.()
      if (!proved && given) throw cannotVerify('holder', 'a challenge')
      if (!proved) throw proofRequired()
      if (address && !sameAccount(proved, address)) {
        throw new Problem(403, 'not_holder', `${proved} is not the holder. Sign with the holder's key.`)
      }
      return !given || 'key' in given
        ? { holder: proved }
        : { holder: proved, uses: [challengeUse(given.nonce, verifier.now())] }
    },
    toJSON: () => ({ kind: 'holder', address: address && folded(address) }),
  }
}

export function proofRequired(): Problem {
  return new Problem(401, 'proof_required', 'Sign the challenge and send it in the Scrip-Proof header.')
}

export function readHolder(terms: unknown): Condition {
  return holder(readTerms(z.strictObject({ address: account.optional() }), terms).address)
}
