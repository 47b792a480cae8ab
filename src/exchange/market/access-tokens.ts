import { type AccessToken, AccessTokens } from '../../ledger/access-tokens.js'
import { balanceId } from '../../ledger/balances.js'
import type { Address } from '../../values/address.js'
import { isId } from '../../values/id.js'
import { localNetwork } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { delegationFor } from '../delegations/delegations.js'
import type { Exchange } from '../exchange.js'
import { mintKey } from '../keys.js'
import type { Offer } from '../listings.js'
import { endWithKey, requireFuture } from './api-keys.js'
import { balanceOf, balanceTerms } from './orders.js'
import { findOffer } from './plan-offer.js'
import { agentNotFound, findAgent, planNotFound } from './terms.js'
import { encodeAccessToken } from './token-format.js'

export interface TokenTerms {
  /** The caller has authenticated them. */
  readonly holder: Address
  readonly planId: string
  readonly agentId?: string | undefined
  readonly creditLimit?: bigint | undefined
  readonly expiresAt?: number | undefined
  /** One of the holder's, which tops the plan up. */
  readonly delegationId?: string | undefined
  readonly label?: string | undefined
  /** The id of the API key that asked for it, whose revocation ends it. */
  readonly issuer?: string | undefined
}

/** Issues an access token, and yields its only copy. `secret` is the bare key inside it, which works as well. */
export async function issueAccessToken(exchange: Exchange, terms: TokenTerms) {
  const { holder, planId, agentId, creditLimit, delegationId, label, issuer = 'exchange' } = terms
  const { config, ledger, now } = exchange
  requireFuture(terms.expiresAt, now())
  const expiresAt = await endWithKey(exchange, terms.issuer, terms.expiresAt)
  const offer = await findOffer(exchange, planId)
  if (!offer) throw planNotFound()
  if (agentId !== undefined) await requireTaken(exchange, offer, agentId)
  if (delegationId) await delegationFor(exchange, { account: holder, keyId: issuer }, delegationId, planId)
  const voucher = offer.builder ? balanceId(planId, holder) : (await balanceOf(exchange, offer, holder)).voucher
  if (!voucher) {
    throw new Problem(409, 'voucher_required', `${planId} is one of the config's offers. Order it before a token.`)
  }
  const { key: bare, secret } = mintKey(voucher, now(), { label, creditLimit, expiresAt })
  const key = { ...bare, issuer, agent: agentId, delegation: delegationId }
  await new AccessTokens(ledger.store).add(key, holder, offer.builder && balanceTerms(offer, holder))
  const network = offer.prices[0]?.network ?? (config.chains[0] ?? config.remoteChains[0])?.network ?? localNetwork
  const byCard = offer.builder !== undefined && offer.dollars !== undefined
  const token: AccessToken = { ...key, plan: planId, holder }
  return { token, secret, accessToken: encodeAccessToken({ key: secret, holder, planId, agentId, network, byCard }) }
}

export async function revokeAccessToken({ ledger }: Exchange, holder: Address, id: string): Promise<AccessToken> {
  const token = isId(id) ? await new AccessTokens(ledger.store).get(holder, id) : undefined
  if (!token) throw new Problem(404, 'key_not_found', 'You have no access token with this id. List your tokens.')
  return { ...token, ...(await ledger.vouchers.revokeKey(token.voucher, id)) }
}

async function requireTaken(exchange: Exchange, offer: Offer, id: string): Promise<void> {
  const agent = await findAgent(exchange, id)
  if (!agent && offer.builder && !exchange.config.services.some(({ name }) => name === id)) throw agentNotFound()
  if (agent ? agent.terms.plans.includes(offer.id) : (offer.services?.includes(id) ?? true)) return
  throw new Problem(409, 'plan_not_taken', `${id} does not take the plan ${offer.id}. Choose one of its plans.`)
}
