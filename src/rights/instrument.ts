import type { Address } from '../values/address.js'
import type { Capability } from './capability.js'
import type { Right } from './right.js'

/** A description and a set of rights. Offers, vouchers and a service's price list are all instruments. */
export class Instrument<C extends Capability = Capability> {
  readonly description: string | undefined
  readonly issuer: Address | undefined
  /** Absent when the rights are open to anyone who meets their conditions. */
  readonly holder: Address | undefined
  readonly rights: readonly Right<C>[]

  constructor(terms: {
    description?: string | undefined
    issuer?: Address | undefined
    holder?: Address | undefined
    rights: readonly Right<C>[]
  }) {
    this.description = terms.description
    this.issuer = terms.issuer
    this.holder = terms.holder
    this.rights = terms.rights
  }

  /** The right that unlocks a capability: one that has every member of `wanted`. */
  rightTo(wanted: Partial<C>): Right<C> | undefined {
    const members = () => Object.entries(wanted) as [keyof C, unknown][]
    return this.rights.find(
      ({ capability }) => capability === wanted || members().every(([name, value]) => capability[name] === value),
    )
  }
}
