import { z } from 'zod'
import { createDelegation, delegationFor, takesKey } from '../../exchange/delegations/delegations.js'
import { orderBy } from '../../exchange/delegations/orders.js'
import { isGratis, type Offer } from '../../exchange/listings.js'
import { issueAccessToken } from '../../exchange/market/access-tokens.js'
import { orderPlan, requireOrderable } from '../../exchange/market/orders.js'
import { findOffer } from '../../exchange/market/plan-offer.js'
import { planNotFound } from '../../exchange/market/terms.js'
import type { Member } from '../../exchange/sellers.js'
import { type Delegation, Delegations } from '../../ledger/delegations.js'
import { Mandate } from '../../rails/delegation/rail.js'
import { addressPattern, toAddress } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import type { Api, ApiParts } from '../api.js'
import { delegationQuery, delegationRequest } from '../delegation/schemas.js'
import { delegationView, statusOf } from '../delegation/views.js'
import { readJson } from '../json-body.js'
import { admitRecord } from '../market/limits.js'
import { tokenRequest } from '../market/schemas.js'
import { balanceView } from '../market/views.js'
import { principalOf } from '../principal.js'
import { asOwn } from './requests.js'
import { balanceOf, done } from './views.js'

const holder = z.string().regex(addressPattern, 'the holder must be an address').transform(toAddress)

/** A limit that was asked for and then left out would be no limit. */
const unserved = (remedy: string) => z.never(`is not served: ${remedy}`).optional()
const inline = unserved('create a delegation, and give its delegationId')

const permissionsRequest = z.object({
  accepted: z.object({ planId: z.string(), extra: z.object({ agentId: z.string().optional() }).optional() }),
  delegationConfig: z
    .object({ delegationId: z.string().optional(), spendingLimitCents: inline, durationSecs: inline, cardId: inline })
    .optional(),
  sessionKeyConfig: z
    .object({ redemptionLimit: z.coerce.string().optional(), expiration: z.string().optional() })
    .optional(),
  tokenVersion: z.number().max(2, 'must be left out: tokens here are reusable').optional(),
})

/** Orders, balances, delegations and access tokens. */
export function buyerRoutes(api: Api, parts: ApiParts): void {
  const { exchange } = parts
  const delegations = new Delegations(exchange.ledger.store)
  const view = (delegation: Delegation) => delegationView(exchange.config, delegation, exchange.now())

  async function offerNamed(id: string): Promise<Offer> {
    const offer = await findOffer(exchange, id)
    if (!offer) throw planNotFound()
    return offer
  }

  async function usableBy(member: Member): Promise<Delegation[]> {
    const live = await delegations.live(member.account)
    return live.filter((each) => statusOf(each, exchange.now()) === 'Active' && takesKey(each, member))
  }

  /** The order names no delegation, so it takes the oldest that covers the price. */
  async function pay(member: Member, offer: Offer) {
    requireOrderable(offer)
    const covers = ({ plan, network, asset, cap, spent }: Delegation) =>
      (plan ?? offer.id) === offer.id &&
      offer.prices.some((price) => price.network === network && price.asset === asset && price.amount <= cap - spent)
    const [delegation] = (await usableBy(member)).filter(covers).sort((a, b) => a.createdAt - b.createdAt)
    if (delegation) return orderBy(exchange, new Mandate(delegation), offer)
    const detail = "No delegation of this account covers the plan's price. Create one, or order with Scrip's SDK."
    throw new Problem(402, 'delegation_required', detail)
  }

  api.post('/protocol/plans/:id/order', async ({ env, req, json }) => {
    const member = await principalOf(env, parts)
    const offer = await offerNamed(req.param('id'))
    if (isGratis(offer)) await admitRecord(parts, env)
    const { id, payment } = isGratis(offer)
      ? (await orderPlan(exchange, { offer, holder: member.account, client: env.client })).receipt
      : await pay(member, offer)
    return json(done(payment?.transaction, { orderId: id }))
  })

  // Open to anyone, since the SDK sends no key here.
  api.get('/protocol/plans/:id/balance/:holder', async ({ req, json }) => {
    const offer = await offerNamed(req.param('id'))
    return json(balanceOf(await balanceView(exchange, offer, asOwn(holder, req.param('holder')))))
  })

  api.post('/delegation/create', async ({ env, json }) => {
    const member = await principalOf(env, parts)
    await admitRecord(parts, env)
    return json(view(await createDelegation(exchange, member, await readJson(env, delegationRequest))), 201)
  })

  api.get('/delegation', async ({ env, req, json }) => {
    const member = await principalOf(env, parts)
    const { page, offset, accessible } = asOwn(delegationQuery, req.query())
    const skip = (page - 1) * offset
    const usable = accessible && (await usableBy(member))
    const { found, total } = usable
      ? { found: usable.slice(skip, skip + offset), total: usable.length }
      : await delegations.page(member.account, skip, offset)
    return json({ delegations: found.map(view), totalResults: total, page, offset })
  })

  api.post('/x402/permissions', async ({ env, json }) => {
    const member = await principalOf(env, parts)
    await admitRecord(parts, env)
    const { accepted, delegationConfig, sessionKeyConfig } = await readJson(env, permissionsRequest)
    const { creditLimit, expiresAt, ...terms } = asOwn(tokenRequest, {
      ...{ planId: accepted.planId, agentId: accepted.extra?.agentId, delegationId: delegationConfig?.delegationId },
      ...{ creditLimit: sessionKeyConfig?.redemptionLimit, expiresAt: sessionKeyConfig?.expiration },
    })
    if (terms.delegationId) await delegationFor(exchange, member, terms.delegationId, terms.planId)
    const { accessToken } = await issueAccessToken(exchange, {
      ...{ ...terms, holder: member.account, issuer: member.keyId },
      creditLimit: creditLimit === undefined ? undefined : BigInt(creditLimit),
      expiresAt: expiresAt === undefined ? undefined : Date.parse(expiresAt),
    })
    return json({ accessToken }, 201)
  })
}
