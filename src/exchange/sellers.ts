import type { Role } from '../ledger/api-keys.js'
import type { Address } from '../values/address.js'
import { Problem } from '../values/problem.js'
import type { Exchange } from './exchange.js'
import type { CallTerms, Seller } from './listings.js'

/** An account that has authenticated to the exchange. */
export interface Member {
  readonly role: Role
  readonly account: Address
  /** The API key that it used, if it used one. */
  readonly keyId?: string | undefined
}

/** A member, or code in the exchange's own process, which acts as the operator. */
export type Principal = Member | { readonly role: 'operator' }

export const operator: Principal = { role: 'operator' }

export interface Stall extends Seller {
  /** Who is paid on EVM networks. */
  readonly issuer: Address
  /** What a call costs a voucher when its item does not say. */
  readonly credits?: CallTerms['credits']
}

/** The terms on which `principal` sells calls to a service. Throws when that is not theirs to sell. */
export async function stallOf(
  { config }: Exchange,
  principal: Principal,
  named: { readonly service: string; readonly plan?: string | undefined },
): Promise<Stall> {
  if (principal.role !== 'operator') throw new Problem(403, 'not_yours', 'Only the operator sells this service.')
  const { service: name, plan } = named
  const service = config.services.find((each) => each.name === name) ?? {
    name,
    description: undefined,
    timeout: 30_000,
  }
  const offers = config.offers.filter(({ id, services }) => (services?.includes(name) ?? true) && (plan ?? id) === id)
  return { issuer: config.payTo, service, offers: offers.map(({ id }) => id) }
}
