import { pricesIn } from '../../config/prices.js'
import { InputError, Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import type { OpenExchange } from '../open.js'
import { findOffer } from './plan-offer.js'
import { registerPlan } from './register.js'
import { type Plan, type PlanPrice, planNotFound } from './terms.js'

interface OwnOffer {
  readonly name: string
  readonly price: string
  readonly credits?: string | undefined
  readonly duration?: number | undefined
  readonly services?: string[] | undefined
  readonly trial: boolean
}

/** Registers a plan of the operator's, whose balances the config's services take. */
export async function createOffer(exchange: OpenExchange, offer: OwnOffer, nonce: string): Promise<Plan> {
  const { config } = exchange
  const { name, credits, duration, services, trial } = offer
  const known = config.services.map((service) => service.name)
  const unknown = services?.find((service) => !known.includes(service))
  if (unknown !== undefined) throw invalid(`there is no service ${unknown}. There are: ${known.join(', ') || 'none'}`)
  const terms = {
    ...{ metadata: { name }, ...priceOf(exchange, offer.price), credits, duration, trial },
    ...{ perRequest: { min: '1', max: '1' }, covers: services ?? ('all' as const) },
  }
  return registerPlan(exchange, { role: 'operator', account: config.payTo }, { ...terms, nonce })
}

/** Ends the sale of one of the config's offers, or of a plan. What has been sold keeps working. */
export async function retireOffer(exchange: Exchange, id: string): Promise<void> {
  const offer = await findOffer(exchange, id)
  if (!offer) throw planNotFound()
  if (offer.onChain) {
    const remedy = offer.builder ? 'A plan that is sold there cannot be retired.' : 'Remove it from the config instead.'
    throw new Problem(409, 'offer_on_chain', `This offer is open in the registry, where it would still sell. ${remedy}`)
  }
  const text = 'INSERT INTO retired_offers (id, at) VALUES (?, ?) ON CONFLICT DO NOTHING'
  await exchange.ledger.store.commits.write([id], (sql) => sql.run(text, [id, exchange.now()]))
}

function priceOf({ config }: Exchange, typed: string): { price: PlanPrice; typedPrice?: string } {
  if (/^free$/i.test(typed)) return { price: { kind: 'free' } }
  try {
    const [first] = pricesIn(config, typed)
    if (!first) throw new InputError('no token that is taken can pay it')
    const receivers = [{ address: first.payTo, amount: String(first.amount) }]
    return { price: { kind: 'erc20', token: first.asset, network: first.network, receivers }, typedPrice: typed }
  } catch (error) {
    throw error instanceof InputError ? invalid(`price ${JSON.stringify(typed)}: ${error.message}`) : error
  }
}

function invalid(reason: string): Problem {
  return new Problem(400, 'invalid_plan', `The offer cannot be created: ${reason}.`)
}
