import { type Answer, jsonAnswer, type Permit } from '../exchange/call.js'
import { Holdings } from '../exchange/holdings.js'
import { isGratis, listOffer, type Offer } from '../exchange/listings.js'
import { apiKeyPrefix } from '../exchange/market/api-keys.js'
import { fromRegistered } from '../exchange/market/catalogue.js'
import { requireOrderable, tokenTermsOf } from '../exchange/market/orders.js'
import { asShown, findOffer, offerOf } from '../exchange/market/plan-offer.js'
import type { OpenExchange } from '../exchange/open.js'
import { balanceId } from '../ledger/balances.js'
import type { Voucher } from '../ledger/vouchers.js'
import { bearerToken } from '../transports/http/credentials.js'
import { type Address, parseAddress } from '../values/address.js'
import { InputError, messageOf, Problem } from '../values/problem.js'
import { type Api, type ApiParts, answered, ownBodyLimit } from './api.js'
import { admitRecord } from './market/limits.js'
import { agentView } from './market/views.js'
import { principalOf } from './principal.js'
import { catalogueView, onChainView, tokenView, voucherView } from './views.js'

export function offerRoutes(api: Api, parts: ApiParts): void {
  const { exchange, counter } = parts
  const { config, registry } = exchange
  const catalogue = fromRegistered(exchange, (plans, agents, retired) => {
    const listed = config.offers.filter(({ id }) => !retired.has(id))
    const offers = plans.map((plan) => offerOf(exchange, plan)).filter(({ withdrawn }) => !withdrawn)
    const registered = agents.length > 0 && { agents: agents.map(agentView) }
    return JSON.stringify({
      ...catalogueView({ ...config, offers: listed }, registry, offers.map(asShown)),
      ...registered,
    })
  })

  async function offerNamed(id: string): Promise<Offer> {
    const offer = await findOffer(exchange, id)
    if (!offer) throw offerNotFound()
    return offer
  }

  api.get('/v1/offers', async (context) => context.body(await catalogue(), 200, { 'content-type': 'application/json' }))

  api.get('/v1/offers/:id', async (context) => {
    const offer = await offerNamed(context.req.param('id'))
    if (offer.withdrawn) requireOrderable(offer)
    return context.json(catalogueView({ ...config, offers: [asShown(offer)], services: [] }, registry).offers[0])
  })

  api.post('/v1/offers/:id/accept', async (context) => {
    const offer = await offerNamed(context.req.param('id'))
    requireAcceptable(exchange, offer)
    const holder = readHolder(offer, context.req.queries('holder') ?? [])
    const keyed = isGratis(offer) && bearerToken(context.env.request.headers)?.startsWith(apiKeyPrefix)
    const member = keyed ? await principalOf(context.env, parts) : undefined
    if (isGratis(offer)) await admitRecord(parts, context.env)
    const sale = { token: tokenTermsOf(exchange, offer), pooled: offer.builder !== undefined }
    const listing = listOffer(config, offer, { ...sale, ...(holder && { holder }) })
    const sold = member ? { ...listing, vouchedFor: member.account } : listing
    await counter.sell(context.env, sold, ownBodyLimit, () => (permit) => handOver(exchange, offer, permit))
    return answered()
  })

  api.get('/v1/vouchers/:id/token', async (context) => {
    const holdings = await Holdings.of(exchange, counter.call(context.env, ownBodyLimit))
    return context.json(tokenView(await holdings.token(context.req.param('id'))))
  })
}

export function offerNotFound(): Problem {
  return new Problem(404, 'offer_not_found', 'There is no such offer. GET /scrip/v1/offers lists them.')
}

/** Throws why no rail can pay for an offer, with how to buy it on chain if that is the way. */
export function requireAcceptable({ config, registry }: OpenExchange, offer: Offer): void {
  try {
    requireOrderable(offer)
  } catch (error) {
    throw error instanceof Problem ? error.with({ onChain: onChainView(config, offer, registry) }) : error
  }
}

export function readHolder(offer: Offer, [typed, ...others]: readonly string[]): Address | undefined {
  if (typed === undefined) return undefined
  if (offer.trial || isGratis(offer)) {
    const detail = 'A trial or a free offer cannot be accepted for someone else. Leave out holder.'
    throw new Problem(400, 'holder_not_allowed', detail)
  }
  try {
    if (others.length > 0) throw new InputError('give it once')
    const holder = parseAddress(typed)
    if (BigInt(holder) === 0n) throw new InputError('nobody holds the zero address, so write a real one')
    return holder
  } catch (error) {
    throw new Problem(400, 'malformed_request', `holder ${JSON.stringify(typed.slice(0, 44))}: ${messageOf(error)}.`)
  }
}

async function handOver(exchange: OpenExchange, offer: Offer, { grant }: Permit): Promise<Answer> {
  if (!grant) throw new TypeError('An offer was accepted with no voucher.')
  const voucher = offer.builder && !grant.gift ? await afterOrder(exchange, grant.voucher) : grant.voucher
  return jsonAnswer({ voucher: voucherView(voucher), key: grant.gift ? null : grant.secret })
}

/** The holder's balance as the order will leave it. The answer is written before the charge. */
async function afterOrder({ ledger }: OpenExchange, order: Voucher): Promise<Voucher> {
  const id = balanceId(order.offer, order.holder)
  const before = await ledger.vouchers.get(id)
  if (!before) return { ...order, id }
  const more = (count: bigint | undefined) => (count === undefined ? undefined : count + (order.granted ?? 0n))
  const left = Math.max(0, (before.expiresAt ?? 0) - order.createdAt)
  const expiresAt = order.expiresAt && order.expiresAt + left
  return { ...before, granted: more(before.granted), credits: more(before.credits), expiresAt }
}
