import { Problem } from '../values/problem.js'
import { contentHash } from './canonical.js'
import { type Capability, UnknownCapability } from './capability.js'
import type { Condition, Finding, Prover, Tagged, Verifier } from './condition.js'
import { Continuation, type ExerciseOptions } from './continuation.js'
import type { ParameterRules } from './parameters.js'
import type { Proof } from './proof.js'

export type Verdict =
  ({ readonly ok: true } & Finding) | { readonly ok: false; readonly condition?: Condition; readonly problem: Problem }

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
  /** What a request's parameters are held to. See `applyRules`. */
  readonly parameters: ParameterRules | undefined

  constructor(terms: {
    description?: string | undefined
    capability: C
    conditions?: readonly Condition[] | null | undefined
    parameters?: ParameterRules | undefined
  }) {
    this.description = terms.description
    this.capability = terms.capability
    this.conditions = terms.conditions ?? []
    this.parameters = terms.parameters
  }

  /**
   * Proves each condition in turn. The proofs go to whoever guards the capability. With `save` and `resume`,
   * an exercise that was interrupted goes on from where it stopped, and does nothing twice.
   */
  async exercise(prover: Prover, options: ExerciseOptions = {}): Promise<Proof[]> {
    // No verifier takes two, and each would be signed up to the prover's cap.
    if (this.conditions.filter(({ kind }) => kind === 'payment').length > 1) {
      throw new Problem(400, 'cannot_prove', 'The right asks for more than one payment. Nothing was signed.')
    }
    const continuation = new Continuation(contentHash(this), options)
    const proofs: Proof[] = []
    for (const [place, condition] of this.conditions.entries()) {
      const { proof: earlier, hint } = continuation.at(place)
      const step = { hint, note: (noted: unknown) => continuation.record(place, { hint: noted }) }
      const proof = earlier ?? (await condition.prove(prover, step))
      if (proof && !earlier && !condition.fresh) await continuation.record(place, { proof })
      if (proof) proofs.push(proof)
    }
    return proofs
  }

  /** Checks each condition in turn, up to the first that fails. A proof serves one condition only. */
  async verify(proofs: readonly Proof[], verifier: Verifier): Promise<Verdict> {
    if (this.capability instanceof UnknownCapability) return { ok: false, problem: unknownKind(this.capability.kind) }
    const unused = [...proofs]
    const found: { -readonly [Name in keyof Finding]: Finding[Name] } = {}
    for (const condition of this.conditions) {
      const index = unused.findIndex((proof) => proof.kind === condition.kind)
      try {
        const { payer, holder, cost, uses } = await condition.verify(
          index < 0 ? undefined : unused.splice(index, 1)[0],
          verifier,
        )
        if (cost && found.cost) throw new TypeError('A right has one cost: make a right for each way to pay.')
        if (payer) found.payer = payer
        if (holder) found.holder = holder
        if (cost) found.cost = cost
        if (uses) found.uses = joinUses(found.uses ?? [], uses)
      } catch (error) {
        if (error instanceof Problem) return { ok: false, condition, problem: error }
        throw error
      }
    }
    return { ok: true, ...found }
  }

  toJSON(): Tagged {
    const { description, capability, conditions, parameters } = this
    return { kind: 'right', description, capability, conditions, parameters }
  }
}

/** The signatures on one request share its challenge. Anything else serves one condition. */
function joinUses(earlier: NonNullable<Finding['uses']>, more: NonNullable<Finding['uses']>) {
  const isNew = ({ id }: { id: string }) => !earlier.some((use) => use.id === id)
  if (more.some((use) => !isNew(use) && !use.id.startsWith('challenge/'))) {
    throw new Problem(403, 'condition_unmet', 'One proof was given for two conditions. Prove each on its own.')
  }
  return [...earlier, ...more.filter(isNew)]
}

export function unknownKind(kind: string): Problem {
  return new Problem(403, 'unknown_kind', `The kind ${JSON.stringify(kind)} is not known here. Register it in Kinds.`)
}
