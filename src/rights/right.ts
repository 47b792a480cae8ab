import { Problem } from '../values/problem.js'
import type { Capability } from './capability.js'
import type { Condition, Finding, Prover, Verifier } from './condition.js'
import type { Proof } from './proof.js'

export type Verdict =
  ({ readonly ok: true } & Finding) | { readonly ok: false; readonly condition: Condition; readonly problem: Problem }

/**
 * A capability, and the conditions that must all hold, in order, before it is performed.
 *
 * @example
 * const right = new Right({ capability, conditions: [timeWindow({ until }), payment([price])] })
 * const verdict = await right.verify(await right.exercise(prover), verifier)
 */
export class Right<C extends Capability = Capability> {
  readonly description: string | undefined
  readonly capability: C
  /** With none, anyone may. */
  readonly conditions: readonly Condition[]

  constructor(terms: { description?: string | undefined; capability: C; conditions?: readonly Condition[] }) {
    this.description = terms.description
    this.capability = terms.capability
    this.conditions = terms.conditions ?? []
  }

  /** Proves each condition in turn. The proofs go to whoever guards the capability. */
  async exercise(prover: Prover): Promise<Proof[]> {
    const proofs: Proof[] = []
    for (const condition of this.conditions) {
      const proof = await condition.prove(prover)
      if (proof) proofs.push(proof)
    }
    return proofs
  }

  /** Checks each condition in turn, up to the first that fails. A proof serves one condition only. */
  async verify(proofs: readonly Proof[], verifier: Verifier): Promise<Verdict> {
    const unused = [...proofs]
    const found: { ok: true } & Finding = { ok: true }
    for (const condition of this.conditions) {
      const index = unused.findIndex((proof) => proof.kind === condition.kind)
      let finding: Finding
      try {
        finding = await condition.verify(index < 0 ? undefined : unused.splice(index, 1)[0], verifier)
      } catch (error) {
        if (error instanceof Problem) return { ok: false, condition, problem: error }
        throw error
      }
      if (finding.cost && found.cost) throw new TypeError('A right has one cost: make a right for each way to pay.')
      Object.assign(found, finding)
    }
    return found
  }
}
