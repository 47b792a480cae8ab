import { createHmac } from 'node:crypto'
import type { Sql } from '../../ledger/engines/engine.js'
import type { Registration, Registrations } from '../../ledger/registrations.js'
import { publishPlan } from '../../ledger/tokens.js'
import { newId } from '../../values/id.js'
import { Problem } from '../../values/problem.js'
import type { OpenExchange } from '../open.js'
import type { Member } from '../sellers.js'
import { type Auth, sealAuth } from './agent-auth.js'
import { endpointsOf } from './endpoints.js'
import { offerOf } from './plan-offer.js'
import {
  type Agent,
  type AgentApi,
  type AgentTerms,
  agentNotFound,
  agentsOf,
  findAgent,
  type Metadata,
  notYours,
  type Plan,
  type PlanTerms,
  planNotFound,
  plansOf,
  requireOwner,
} from './terms.js'

type Api = AgentApi & { readonly auth?: Auth | undefined }
type Nonce = { readonly nonce?: string | undefined }

interface NewAgent extends Nonce {
  readonly metadata: Metadata
  readonly api: Api
  readonly plans: readonly string[]
  readonly plan?: PlanTerms | undefined
}

interface Change {
  readonly metadata?: Metadata | undefined
  readonly api?: Api | undefined
  readonly addPlan?: string
  readonly removePlan?: string
}

const mostPlans = 33

/** Registers a plan for a builder. Its terms never change, since holders have paid for them. */
export async function registerPlan(exchange: OpenExchange, by: Member, asked: PlanTerms & Nonce): Promise<Plan> {
  const { nonce, ...terms } = asked
  const draft = draftPlan(exchange, by, terms)
  const plan = await commit(exchange, by, async (sql) => {
    const slot = await slotFor(exchange, sql, plansOf(exchange), by, nonce, terms)
    if (typeof slot !== 'string') return slot
    await draft.save(sql, nonce, slot)
    return draft.plan
  })
  await exchange.registry?.published(offerOf(exchange, plan))
  return plan
}

/** Registers an agent, and the plan that comes with it: both or neither. */
export async function registerAgent(exchange: OpenExchange, by: Member, asked: NewAgent): Promise<Agent> {
  const { nonce, ...request } = asked
  const [agents, createdAt] = [agentsOf(exchange), exchange.now()]
  const id = newId('agt', createdAt)
  const { api, secret } = readApi(exchange, id, request.api)
  const draft = request.plan && draftPlan(exchange, by, request.plan)
  await requireOwnPlans(exchange, by.account, request.plans)
  const plans = [...new Set(request.plans), ...(draft ? [draft.plan.id] : [])]
  const terms: AgentTerms = { metadata: request.metadata, ...api, plans }
  const agent = await commit(exchange, by, async (sql): Promise<Agent | Problem> => {
    const slot = await slotFor(exchange, sql, agents, by, nonce, request)
    if (typeof slot !== 'string') return slot
    const room = draft && (await slotFor(exchange, sql, plansOf(exchange), by, undefined, request))
    if (room instanceof Problem) return room
    const fresh = { id, owner: by.account, terms, secret, version: 1, createdAt }
    await draft?.save(sql, undefined, slot)
    await agents.insert(sql, fresh, nonce, slot)
    return fresh
  })
  if (draft && agent.id === id) await exchange.registry?.published(offerOf(exchange, draft.plan))
  return agent
}

export async function changeAgent(exchange: OpenExchange, by: Member, id: string, change: Change): Promise<Agent> {
  const found = await findAgent(exchange, id)
  if (!found) throw agentNotFound()
  requireOwner(by, found)
  const { metadata, addPlan, removePlan } = change
  const next = change.api && readApi(exchange, id, change.api)
  if (addPlan !== undefined) await requireOwnPlans(exchange, found.owner, [addPlan])
  const agents = agentsOf(exchange)
  return commit(exchange, { account: found.owner }, async (sql) => {
    const [old = found] = await agents.get([id], sql)
    const plans = [...new Set([...old.terms.plans, addPlan ?? []].flat())].filter((plan) => plan !== removePlan)
    if (plans.length > mostPlans) return tooMany(`An agent takes at most ${mostPlans} plans. Remove one first.`)
    const terms = { ...(next?.api ?? old.terms), metadata: metadata ?? old.terms.metadata, plans }
    const agent = { ...old, terms, secret: next ? next.secret : old.secret, version: old.version + 1 }
    await agents.update(sql, agent)
    return agent
  })
}

function draftPlan(exchange: OpenExchange, { account: owner }: Member, terms: PlanTerms) {
  const { credits, duration, perRequest } = terms
  if (credits === undefined && duration === undefined) throw invalidPlan('give credits, a duration or both')
  if (BigInt(perRequest.min) > BigInt(perRequest.max)) throw invalidPlan('perRequest.min is more than its max')
  const createdAt = exchange.now()
  const plan: Plan = { id: newId('pln', createdAt), owner, terms, secret: undefined, version: 1, createdAt }
  const offer = offerOf(exchange, plan)
  if (offer.withdrawn) throw offer.withdrawn
  const { registry } = exchange
  const onChain = registry?.chainOffer(offer)
  async function save(sql: Sql, nonce: string | undefined, digest: string): Promise<void> {
    await plansOf(exchange).insert(sql, plan, nonce, digest)
    if (registry && onChain) await publishPlan(sql, registry.id, onChain)
  }
  return { plan, save }
}

function readApi(exchange: OpenExchange, id: string, { auth, ...api }: Api) {
  endpointsOf(api)
  return { api, secret: auth && sealAuth(exchange.seal, id, auth) }
}

async function requireOwnPlans(exchange: OpenExchange, owner: string, ids: readonly string[]): Promise<void> {
  const found = await plansOf(exchange).get(ids.filter((id) => /^\w+$/.test(id)))
  for (const id of ids) {
    const plan = found.find((each) => each.id === id)
    if (!plan && !exchange.config.offers.some((offer) => offer.id === id)) throw planNotFound().with({ planId: id })
    if (plan?.owner !== owner) throw notYours(`An agent takes only plans that its builder registered, and not ${id}.`)
  }
}

/** What the nonce registered before, or a refusal, or else the digest to keep with a new registration. */
async function slotFor<Terms>(
  { config, seal }: OpenExchange,
  sql: Sql,
  book: Registrations<Terms>,
  { account }: Member,
  nonce: string | undefined,
  request: object,
): Promise<Registration<Terms> | Problem | string> {
  // Keyed, since the request may hold a password.
  const digest = createHmac('sha256', seal.derive('registrations')).update(JSON.stringify(request)).digest('base64url')
  const earlier = nonce === undefined ? undefined : await book.byNonce(sql, account, nonce)
  if (earlier?.digest === digest) return earlier.registration
  if (earlier) return new Problem(422, 'idempotency_key_reused', 'The nonce registered something else. Use a new one.')
  const most = config.market.perBuilder
  if ((await book.countOf(sql, account)) < most) return digest
  return tooMany(
    `A builder may register ${most} plans and as many agents. Ask the operator to raise market.perBuilder.`,
  )
}

/** A refusal is returned by `work`, so that it does not fail the others in its commit. */
async function commit<T>(
  { ledger }: OpenExchange,
  { account }: Pick<Member, 'account'>,
  work: (sql: Sql) => Promise<T | Problem>,
): Promise<T> {
  const result = await ledger.store.commits.write([`builder/${account}`], work)
  if (result instanceof Problem) throw result
  return result
}

function invalidPlan(reason: string): Problem {
  return new Problem(400, 'invalid_plan', `The plan cannot be registered: ${reason}.`)
}

function tooMany(detail: string): Problem {
  return new Problem(409, 'too_many_registrations', detail)
}
