import type { z } from 'zod'
import type { Config, ServiceConfig } from '../../config/config.js'
import type { Exchange } from '../../exchange/exchange.js'
import { isGratis, type Offer } from '../../exchange/listings.js'
import { balanceOf } from '../../exchange/market/orders.js'
import { offerOf } from '../../exchange/market/plan-offer.js'
import type { Agent, Plan, PlanPrice } from '../../exchange/market/terms.js'
import type { AccessToken } from '../../ledger/access-tokens.js'
import type { ApiKey } from '../../ledger/api-keys.js'
import { cardOption } from '../../rails/card/terms.js'
import { isEvm } from '../../values/network.js'
import type * as schemas from './schemas.js'

export type PlanView = z.output<typeof schemas.planView>
export type AgentView = z.output<typeof schemas.agentView>

const iso = (time: number) => new Date(time).toISOString()
const time = (value: number | undefined) => (value === undefined ? null : iso(value))
const amount = (value: bigint | undefined) => value?.toString() ?? null

function dates({ createdAt, expiresAt, revokedAt }: ApiKey | AccessToken) {
  return { createdAt: iso(createdAt), expiresAt: time(expiresAt), revokedAt: time(revokedAt) }
}

export function apiKeyView(key: ApiKey) {
  const { id, account, role, label = null } = key
  return { id, account, role, label, ...dates(key) }
}

export function accessTokenView(token: AccessToken) {
  const { id, plan: planId, agent: agentId = null, delegation: delegationId = null, label = null } = token
  const limit = { creditLimit: amount(token.creditLimit), spent: amount(token.spent) }
  return { id, planId, agentId, delegationId, label, ...limit, ...dates(token) }
}

export async function balanceView(exchange: Exchange, offer: Offer, holder: string) {
  const { credits, expiresAt, active } = await balanceOf(exchange, offer, holder)
  const planName = (offer.builder && offer.description) || offer.id
  return { planId: offer.id, planName, holder, credits: amount(credits), expiresAt: time(expiresAt), active }
}

export function planView(config: Config, plan: Plan): PlanView {
  const { owner, terms, createdAt } = plan
  const { metadata, price, perRequest } = terms
  const own = { owner, source: 'registered', metadata, price, perRequest, createdAt: iso(createdAt) } as const
  return { ...offerView(config, offerOf({ config }, plan)), ...own }
}

/** One of the config's offers, as a plan. */
export function offerView(config: Config, offer: Offer): PlanView {
  const { id, description, credits, duration, trial, prices, onChain } = offer
  const ways = [
    isGratis(offer) && 'key',
    prices.length > 0 && !onChain?.only && 'payment',
    cardOption(config, offer) && 'card',
    onChain && 'chain',
  ] as const
  return {
    ...{ id, owner: config.payTo, source: 'config', metadata: { name: id, description }, price: priceOf(offer) },
    ...{ credits: amount(credits), duration: duration === undefined ? null : duration / 1000, perRequest: null },
    ...{ trial, orderBy: ways.flatMap((way) => way || []), createdAt: null },
  }
}

function priceOf({ prices, onChain }: Offer): PlanPrice {
  if (onChain?.only) {
    const { network, token, shares } = onChain
    const receivers = shares.map((share) => ({ address: share.receiver, amount: String(share.amount) }))
    return BigInt(token.address) === 0n
      ? { kind: 'native', network, receivers }
      : { kind: 'erc20', token: token.address, network, receivers }
  }
  const price = prices.find(isEvm) ?? prices[0]
  if (!price) return { kind: 'free' }
  const receivers = [{ address: price.payTo, amount: String(price.amount) }]
  return { kind: 'erc20', token: price.asset, network: price.network, receivers }
}

export function agentView({ id, owner, terms, createdAt }: Agent): AgentView {
  const { metadata, endpoints, openEndpoints, definitionUrl = null, plans } = terms
  const api = { endpoints, openEndpoints, definitionUrl, gateway: `/scrip/agents/${id}` }
  return { id, owner, source: 'registered', metadata, ...api, plans, createdAt: iso(createdAt) }
}

/** One of the config's services, as an agent. Its URLs are the gateway's, never its upstream's. */
export function serviceView(config: Config, { name, description, routes }: ServiceConfig): AgentView {
  const paid = routes.filter(({ prices, credits, conditions }) => credits || prices.length + conditions.length > 0)
  return {
    ...{ id: name, owner: config.payTo, source: 'config', metadata: { name, description } },
    endpoints: paid.map(({ pattern }) => ({ method: pattern.method, url: pattern.path })),
    openEndpoints: routes.filter((route) => !paid.includes(route)).map(({ pattern }) => pattern.path),
    plans: config.offers.filter(({ services }) => services?.includes(name) ?? true).map(({ id }) => id),
    ...{ definitionUrl: null, gateway: '', createdAt: null },
  }
}
