import type { Address } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import type { Condition } from '../condition.js'
import type { HolderProof } from '../proof.js'

/** Holds when the buyer proves to be `address`, or, with no address, proves any address. */
export function holder(address?: Address): Condition {
  return {
    kind: 'holder',
    prove: (prover) => prover.identify(),
    async verify(proof, verifier) {
      if (!proof) throw new Problem(401, 'proof_required', 'Sign the challenge and send it in the Scrip-Proof header.')
      const proved = await verifier.holder(proof as HolderProof)
      if (address && proved.toLowerCase() !== address.toLowerCase()) {
        throw new Problem(403, 'not_holder', `${proved} is not the holder. Sign with the holder's key.`)
      }
      return { holder: proved }
    },
    toJSON: () => ({ kind: 'holder', address }),
  }
}
