import { randomBytes } from 'node:crypto'
import { type NodeOptions, nodesAt } from '../chain/nodes.js'
import { usedUp } from '../ledger/uses.js'
import { cannotVerify, type Use, type Verifier } from '../rights/condition.js'
import type { HolderChallenge, SignedRequest } from '../rights/holder-statement.js'
import { proofRequired } from '../rights/kinds/holder.js'
import type { HolderProof, Proof } from '../rights/proof.js'
import type { Right, Verdict } from '../rights/right.js'
import type { Clock } from '../values/clock.js'
import { chainIdOf } from '../values/network.js'
import { Challenges } from './challenges.js'

export interface VerifierOptions extends NodeOptions {
  /** Lets several processes take each other's challenges. The default is random. */
  readonly secret?: string | undefined
  /** Records that all of these are used, or yields the one that was used before. The default is in memory. */
  useOnce?(uses: readonly Use[]): Use | undefined | Promise<Use | undefined>
  readonly now?: Clock | undefined
}

export interface StandaloneVerifier {
  /** For the buyer's signatures. It is good once, for five minutes. */
  challenge(): HolderChallenge
  /** Verifies proofs made for `request`, and uses up what they use. */
  verify(right: Right, proofs: readonly Proof[], request?: SignedRequest): Promise<Verdict>
}

/**
 * Verifies rights in your own program. It keeps no books, so payments and vouchers' keys need an exchange.
 *
 * @example
 * const verifier = createVerifier({ rpcUrls: { 'eip155:8453': rpcUrl } })
 * const verdict = await verifier.verify(right, proofs, request)
 */
export function createVerifier(options: VerifierOptions = {}): StandaloneVerifier {
  const { secret = randomBytes(32).toString('hex'), now = Date.now, useOnce = usedInMemory(now) } = options
  const challenges = new Challenges(secret, chainIdOf(Object.keys(options.rpcUrls ?? {})[0] ?? '') ?? 1, now)
  const node = nodesAt(options)

  return {
    challenge: () => challenges.issue(),
    async verify(right, proofs, request) {
      const requestFor = (kind: string) => request ?? raise(cannotVerify(kind, 'the request that was signed'))
      const holder = (proof: HolderProof) =>
        'key' in proof
          ? raise(cannotVerify('holder', "the key's exchange"))
          : challenges.signer(proof, requestFor('holder'))
      let caller: ReturnType<typeof holder> | undefined
      const verifier: Verifier = {
        now,
        node,
        holder(proof) {
          caller ??= holder(proof)
          return caller
        },
        // Only an earlier `holder` condition says who is calling, since only that uses up the challenge.
        caller: () => caller ?? raise(proofRequired()),
        message: async (nonce) => challenges.message(nonce, requestFor('cryptoCondition')),
      }
      const verdict = await right.verify(proofs, verifier)
      if (!verdict.ok) return verdict
      if (verdict.cost) return { ok: false, problem: cannotVerify(verdict.cost.kind, 'an exchange to charge it') }
      const used = verdict.uses && (await useOnce(verdict.uses))
      return used ? { ok: false, problem: usedUp(used) } : verdict
    },
  }
}

function usedInMemory(now: Clock): (uses: readonly Use[]) => Use | undefined {
  const used = new Map<string, number>()
  let nextSweep = 0
  return (uses) => {
    if (now() > nextSweep) {
      for (const [id, until] of used) if (until < now()) used.delete(id)
      nextSweep = now() + 60_000
    }
    const earlier = uses.find(({ id }) => used.has(id))
    if (!earlier) for (const { id, until = Number.POSITIVE_INFINITY } of uses) used.set(id, until)
    return earlier
  }
}

function raise(error: Error): never {
  throw error
}
