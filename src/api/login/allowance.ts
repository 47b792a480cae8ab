import type { Exchange } from '../../exchange/exchange.js'
import { mintKey } from '../../exchange/keys.js'
import type { Offer } from '../../exchange/listings.js'
import { issueAccessToken } from '../../exchange/market/access-tokens.js'
import { endpointsOf } from '../../exchange/market/endpoints.js'
import { balanceOf } from '../../exchange/market/orders.js'
import { findOffer } from '../../exchange/market/plan-offer.js'
import { agentNotFound, findAgent } from '../../exchange/market/terms.js'
import { encodeAccessToken } from '../../exchange/market/token-format.js'
import { ApiKeys } from '../../ledger/api-keys.js'
import type { Bearer, Key } from '../../ledger/vouchers.js'
import { localNetwork } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import type { NamedAgent } from './pages.js'
import type { Signer } from './signer.js'
import type { ClientRequest } from './ticket.js'

/** A plan that the signer could let a client spend. */
interface Choice {
  readonly id: string
  readonly name: string
  readonly credits: string | null
  readonly expiresAt: number | undefined
}

interface Allowed {
  readonly plan: string
  readonly creditLimit: bigint
  readonly expiresAt: number
}

const mostHeld = 200

/** The agent that a request names, if it names one. Throws a 404 when there is no such agent. */
export async function agentAt(
  exchange: Exchange,
  request: ClientRequest,
  own: string,
): Promise<NamedAgent | undefined> {
  const { agent: id, resource = own } = request
  if (id === undefined) return undefined
  const { origin } = new URL(resource)
  const agent = await findAgent(exchange, id)
  if (agent) {
    const atResource = origin === own || endpointsOf(agent.terms).some((endpoint) => endpoint.origin === origin)
    return { name: agent.terms.metadata.name, atResource }
  }
  // A seller's own code may sell under a name that the config does not list.
  if (id.startsWith('agt_') || !/^[\w.-]{1,64}$/.test(id)) throw agentNotFound()
  const direct = exchange.config.services.find(({ name }) => name === id)?.direct
  return { name: id, atResource: origin === own || origin === direct?.origin }
}

export async function choicesOf(exchange: Exchange, signer: Signer, { agent }: ClientRequest): Promise<Choice[]> {
  const taken = agent === undefined ? undefined : (await findAgent(exchange, agent))?.terms.plans
  const covers = (id: string, services: Offer['services']) =>
    agent === undefined || (taken ? taken.includes(id) : (services?.includes(agent) ?? true))
  const choiceOf = (
    id: string,
    offer: Offer | undefined,
    left: { credits?: bigint | undefined; expiresAt: number | undefined },
  ) => ({
    ...{ id, name: offer?.description ?? id, expiresAt: left.expiresAt },
    credits: left.credits?.toString() ?? null,
  })

  if ('key' in signer) {
    const { voucher } = signer
    const live = voucher.credits !== 0n && exchange.now() < (voucher.expiresAt ?? Number.POSITIVE_INFINITY)
    if (!live || !covers(voucher.offer, voucher.services)) return []
    return [choiceOf(voucher.offer, await findOffer(exchange, voucher.offer), voucher)]
  }
  const held = agent === undefined ? await exchange.ledger.vouchers.heldBy(signer.account, '', mostHeld) : []
  const ids = new Set(taken ?? [...exchange.config.offers.map(({ id }) => id), ...held.map(({ offer }) => offer)])
  const choices: Choice[] = []
  for (const id of ids) {
    const offer = await findOffer(exchange, id)
    if (!offer || !covers(id, offer.services)) continue
    const balance = await balanceOf(exchange, offer, signer.account)
    if (balance.active) choices.push(choiceOf(id, offer, balance))
  }
  return choices
}

/** Issues the access token. It ends no later than the key that allowed it, and is revoked with it. */
export async function allow(exchange: Exchange, signer: Signer, request: ClientRequest, allowed: Allowed) {
  const { plan: planId, creditLimit } = allowed
  if (!(await choicesOf(exchange, signer, request)).some(({ id }) => id === planId)) {
    throw new Problem(409, 'plan_not_taken', 'That plan has nothing left for this. Reload the page, and choose again.')
  }
  const issuer = 'key' in signer ? undefined : signer.keyId
  const apiKey = issuer === undefined ? undefined : await new ApiKeys(exchange.ledger.store).find('id', issuer)
  const expiresAt = Math.min(allowed.expiresAt, apiKey?.expiresAt ?? allowed.expiresAt)
  const terms = { creditLimit, expiresAt, label: request.name }
  const { token, accessToken } =
    'key' in signer
      ? await underKey(exchange, signer, request.agent, terms)
      : await issueAccessToken(exchange, { ...terms, holder: signer.account, planId, agentId: request.agent, issuer })
  return { accessToken, key: token.id, holder: token.holder, expiresAt }
}

async function underKey(
  { config, ledger, now }: Exchange,
  { key: parent, voucher }: Bearer,
  agentId: string | undefined,
  terms: Pick<Key, 'creditLimit' | 'expiresAt' | 'label'>,
) {
  const { holder, offer: planId } = voucher
  const { key, secret } = mintKey(voucher.id, now(), { ...terms, parent: parent.id })
  await ledger.vouchers.addKey({ ...key, issuer: parent.id, agent: agentId }, holder)
  const network = config.chains[0]?.network ?? localNetwork
  const accessToken = encodeAccessToken({ key: secret, holder, planId, agentId, network, byCard: false })
  return { token: { id: key.id, holder }, accessToken }
}
