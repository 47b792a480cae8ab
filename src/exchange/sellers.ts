import type { Role } from '../ledger/api-keys.js'
import type { Address } from '../values/address.js'
import { Problem } from '../values/problem.js'
import type { Exchange } from './exchange.js'
import type { Seller } from './listings.js'
import { endpointsOf } from './market/endpoints.js'
import { type Agent, findAgent, findPlan, notYours, type Plan, plansOf } from './market/terms.js'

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

/**
 * The terms on which `principal` sells calls to a service. Throws when that is not theirs to sell. A builder who has
 * registered no agent names one of their plans as the service.
 */
export async function stallOf(
  exchange: Exchange,
  principal: Principal,
  named: { readonly service: string; readonly plan?: string | undefined },
): Promise<Seller> {
  const { service: name, plan: only } = named
  const agent = await findAgent(exchange, name)
  const plan = agent ? undefined : await findPlan(exchange, name)
  const registered = agent ?? plan
  if (principal.role !== 'operator' && (principal.role !== 'builder' || registered?.owner !== principal.account)) {
    throw notYours(`${name} is not an agent of this key's builder. Use its id, and its builder's API key.`)
  }
  const stall = registered
    ? builderStall(
        exchange,
        registered,
        agent ? await plansOf(exchange).get(agent.terms.plans) : [plan ?? []].flat(),
        only,
      )
    : operatorStall(exchange, name, only)
  if (only !== undefined && stall.offers.length === 0) {
    throw new Problem(400, 'invalid_item', `${name} does not take the plan ${only}. Name one of its plans.`)
  }
  return agent ? { ...stall, endpoints: endpointsOf(agent.terms) } : stall
}

/** Calls are paid to the builder, and take the balances of `plans` and no other voucher. */
export function builderStall({ config }: Exchange, sold: Agent | Plan, plans: readonly Plan[], only?: string): Seller {
  const taken = plans.filter(({ id }) => id === (only ?? id))
  const costs = taken.map(({ id, terms: { perRequest } }) => {
    return [id, { min: BigInt(perRequest.min), max: BigInt(perRequest.max) }] as const
  })
  return {
    issuer: sold.owner,
    service: { name: sold.id, description: sold.terms.metadata.name, timeout: config.market.agentTimeout },
    offers: taken.map(({ id }) => id),
    takes: 'plans',
    credits: { min: 1n, max: 1n, ...costs[0]?.[1], byPlan: new Map(costs) },
  }
}

function operatorStall({ config }: Exchange, name: string, only: string | undefined): Seller {
  const unlisted = { name, description: undefined, timeout: 30_000 }
  const service = config.services.find((each) => each.name === name) ?? unlisted
  const offers = config.offers.filter(({ id, services }) => (services?.includes(name) ?? true) && (only ?? id) === id)
  const takes = only === undefined ? undefined : 'offers'
  return { issuer: config.payTo, service, offers: offers.map(({ id }) => id), takes }
}
