import { type Account, type Address, folded, type Hex } from '../values/address.js'
import { Problem } from '../values/problem.js'
import { canonicalJson, contentHash } from './canonical.js'
import type { Capability } from './capability.js'
import type { Prover, Tagged, Verifier } from './condition.js'
import type { ExerciseOptions } from './continuation.js'
import type { Proof } from './proof.js'
import type { Right, Verdict } from './right.js'

/**
 * A description and a set of rights. Offers, vouchers and a service's price list are all instruments.
 *
 * @example
 * const proofs = await voucher.exercise({ path: '/forecast/:city' }, prover)
 * const verdict = await voucher.verify({ path: '/forecast/:city' }, proofs, verifier)
 */
export class Instrument<C extends Capability = Capability> {
  readonly description: string | undefined
  readonly issuer: Address | undefined
  /** A record of who holds it. Only a right's `holder` condition enforces that. */
  readonly holder: Account | undefined
  readonly rights: readonly Right<C>[]

  constructor(terms: {
    description?: string | undefined
    issuer?: Address | undefined
    holder?: Account | undefined
    rights: readonly Right<C>[]
  }) {
    this.description = terms.description
    this.issuer = terms.issuer
    this.holder = terms.holder
    this.rights = terms.rights
  }

  /** Keccak-256 of `serialise()`. */
  get contentHash(): Hex {
    return contentHash(this)
  }

  /** The first right that unlocks a capability: one that has every member of `wanted`. */
  rightTo(wanted: Partial<C>): Right<C> | undefined {
    return this.rights.find((right) => unlocks(right, wanted))
  }

  /** Proves the conditions of `rightTo(wanted)`. */
  async exercise(wanted: Partial<C>, prover: Prover, options?: ExerciseOptions): Promise<Proof[]> {
    const right = this.rightTo(wanted)
    if (!right) throw noSuchRight()
    return right.exercise(prover, options)
  }

  /** Holds if any right to the capability does. Otherwise it gives the first one's refusal. */
  async verify(wanted: Partial<C>, proofs: readonly Proof[], verifier: Verifier): Promise<Verdict> {
    let refusal: Verdict | undefined
    for (const right of this.rights.filter((each) => unlocks(each, wanted))) {
      const verdict = await right.verify(proofs, verifier)
      if (verdict.ok) return verdict
      refusal ??= verdict
    }
    return refusal ?? { ok: false, problem: noSuchRight() }
  }

  /** Canonical JSON, which `Kinds.deserialise` reads. */
  serialise(): string {
    return canonicalJson(this)
  }

  toJSON(): Tagged {
    const { description, issuer, holder, rights } = this
    return {
      kind: 'instrument',
      format: 1,
      description,
      issuer: issuer?.toLowerCase(),
      holder: holder && folded(holder),
      rights,
    }
  }
}

function unlocks<C extends Capability>({ capability }: Right<C>, wanted: Partial<C>): boolean {
  if (capability === wanted) return true
  const same = (own: unknown, value: unknown) => own === value || canonicalJson([own]) === canonicalJson([value])
  return (Object.entries(wanted) as [keyof C, unknown][]).every(([name, value]) => same(capability[name], value))
}

function noSuchRight(): Problem {
  return new Problem(403, 'no_such_right', 'The instrument has no right to that capability. Look at its `rights`.')
}
