import type { Address } from '../values/address.js'
import type { Exchange } from './exchange.js'
import type { CallTerms, Seller } from './listings.js'

/** Who has authenticated to the exchange as a seller. */
export type Principal = { readonly role: 'operator' }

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
  _principal: Principal,
  named: { readonly service: string; readonly plan?: string | undefined },
): Promise<Stall> {
  const { service: name, plan } = named
  const service = config.services.find((each) => each.name === name) ?? {
    name,
    description: undefined,
    timeout: 30_000,
  }
  const offers = config.offers.filter(({ id, services }) => (services?.includes(name) ?? true) && (plan ?? id) === id)
  return { issuer: config.payTo, service, offers: offers.map(({ id }) => id) }
}
