import { type Index, type Registration, Registrations } from '../../ledger/registrations.js'
import { isId } from '../../values/id.js'
import { Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import type { Member } from '../sellers.js'

/* Plans and agents as their builders gave them. Amounts are decimal strings, and durations are seconds. */

export interface Metadata {
  name: string
  description?: string | undefined
  tags?: string[] | undefined
  [member: string]: unknown
}

interface Paid {
  network?: string | undefined
  receivers: { address: string; amount: string }[]
}

export type PlanPrice =
  | { kind: 'free' }
  | ({ kind: 'erc20'; token: string } & Paid)
  | ({ kind: 'native' } & Paid)
  | { kind: 'card'; cents: string; receiver?: string | undefined }

export interface PlanTerms {
  readonly metadata: Metadata
  readonly price: PlanPrice
  readonly credits?: string | undefined
  readonly duration?: number | undefined
  readonly perRequest: { readonly min: string; readonly max: string }
  readonly trial: boolean
  /** Only on an offer that the operator created: the config's services that take it, at their routes' own costs. */
  readonly covers?: 'all' | readonly string[] | undefined
  /** That offer's price as it was typed, which is paid in every way that the config's would be. */
  readonly typedPrice?: string | undefined
}

export interface AgentApi {
  readonly endpoints: { method: string; url: string }[]
  readonly openEndpoints: string[]
  readonly definitionUrl?: string | undefined
}

export interface AgentTerms extends AgentApi {
  readonly metadata: Metadata
  readonly plans: string[]
}

export type Plan = Registration<PlanTerms>
export type Agent = Registration<AgentTerms>

type Books = Pick<Exchange, 'ledger'>

export function plansOf({ ledger }: Books): Registrations<PlanTerms> {
  return new Registrations<PlanTerms>(ledger.store, 'plan', indexOf)
}

export function agentsOf({ ledger }: Books): Registrations<AgentTerms> {
  return new Registrations<AgentTerms>(ledger.store, 'agent', indexOf)
}

export async function findPlan(exchange: Books, id: string): Promise<Plan | undefined> {
  return isId(id) && id.startsWith('pln') ? (await plansOf(exchange).get([id]))[0] : undefined
}

export async function findAgent(exchange: Books, id: string): Promise<Agent | undefined> {
  return isId(id) && id.startsWith('agt') ? (await agentsOf(exchange).get([id]))[0] : undefined
}

export function indexOf({ metadata, plans = [] }: { metadata: Metadata; plans?: readonly string[] }): Index {
  const { name, description = '', tags = [] } = metadata
  const words = [name, description, ...tags].join('\n').toLowerCase()
  return { words, labels: [...tags.map(tagLabel), ...plans.map(planLabel)] }
}

export const tagLabel = (tag: string) => `tag ${tag.toLowerCase()}`
export const planLabel = (id: string) => `plan ${id}`

export function requireOwner({ role, account }: Member, { id, owner }: Plan | Agent): void {
  if (role === 'operator' || (role === 'builder' && account === owner)) return
  throw notYours(`${id} is another builder's. Use a key of its builder.`)
}

export function notYours(detail: string): Problem {
  return new Problem(403, 'not_yours', detail)
}

export function planNotFound(): Problem {
  return new Problem(404, 'plan_not_found', 'There is no such plan. GET /scrip/v1/plans lists them.')
}

export function agentNotFound(): Problem {
  return new Problem(404, 'agent_not_found', 'There is no such agent. GET /scrip/v1/agents lists them.')
}
