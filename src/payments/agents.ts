import { specs } from '../api/market/specs.js'
import { agentTerms, planTerms } from '../api/nevermined/terms.js'
import { PaymentsError } from './error.js'
import { checked, type Link } from './link.js'
import type { PlanCreditsConfig, PlanPriceConfig } from './plan-terms.js'
import {
  type AccessLimit,
  type Agent,
  type AgentMetadata,
  type Page,
  type PaginationOptions,
  type Plan,
  type PlanMetadata,
  queryOf,
  type Search,
  searchOf,
} from './views.js'

/** An HTTP method and its URL, such as `{ POST: 'https://example.com/agents/:agentId/tasks' }`. */
export type Endpoint = Readonly<Record<string, string | undefined>>

export interface AgentAPIAttributes {
  readonly endpoints?: readonly Endpoint[] | undefined
  /** Free, for any method. */
  readonly openEndpoints?: readonly string[] | undefined
  readonly agentDefinitionUrl?: string | undefined
  /** What the exchange's gateway sends to the endpoints. */
  readonly authType?: 'none' | 'basic' | 'oauth' | 'bearer' | undefined
  readonly username?: string | undefined
  readonly password?: string | undefined
  readonly token?: string | undefined
}

export class Agents {
  readonly #link: Link

  constructor(link: Link) {
    this.#link = link
  }

  async registerAgent(
    metadata: AgentMetadata,
    api: AgentAPIAttributes,
    plans: readonly string[],
  ): Promise<{ agentId: string }> {
    const { id } = await this.#link.ask(specs.registerAgent, { json: { ...termsOf(metadata, api), plans } })
    return { agentId: id }
  }

  /** Registers both or neither. Nothing is sent to a chain, so `txHash` is empty. */
  async registerAgentAndPlan(
    metadata: AgentMetadata,
    api: AgentAPIAttributes,
    planMetadata: PlanMetadata,
    priceConfig: PlanPriceConfig,
    creditsConfig: PlanCreditsConfig,
    accessLimit?: AccessLimit,
  ): Promise<{ agentId: string; planId: string; txHash: string }> {
    const plan = checked(planTerms, { metadataAttributes: planMetadata, priceConfig, creditsConfig, accessLimit })
    const { id, plans } = await this.#link.ask(specs.registerAgent, { json: { ...termsOf(metadata, api), plan } })
    const planId = plans.at(-1)
    if (!planId) throw new PaymentsError(`The exchange lists no plan for the agent ${id}.`, 'unexpected_answer')
    return { agentId: id, planId, txHash: '' }
  }

  getAgent(agentId: string): Promise<Agent> {
    return this.#link.ask(specs.getAgent, { ids: [agentId] })
  }

  /** Everyone's agents. */
  searchAgents(search: Search = {}): Promise<Page & { agents: Agent[] }> {
    return this.#link.ask(specs.searchAgents, { query: queryOf(search) })
  }

  /** This account's own agents. */
  async getAgents(page = 1, offset = 100, _sortBy?: string, sortOrder?: 'asc' | 'desc') {
    const { account } = await this.#link.ask(specs.account)
    return this.searchAgents({ ...searchOf({ page, offset, sortOrder }), owner: account })
  }

  getAgentPlans(agentId: string, paging: PaginationOptions = {}): Promise<Page & { plans: Plan[] }> {
    return this.#link.ask(specs.agentPlans, { ids: [agentId], query: queryOf(searchOf(paging)) })
  }

  async updateAgentMetadata(agentId: string, metadata: AgentMetadata, api: AgentAPIAttributes) {
    return changed(await this.#link.ask(specs.changeAgent, { ids: [agentId], json: termsOf(metadata, api) }))
  }

  async addPlanToAgent(planId: string, agentId: string) {
    return changed(await this.#link.ask(specs.addPlan, { ids: [agentId, planId] }))
  }

  async removePlanFromAgent(planId: string, agentId: string) {
    return changed(await this.#link.ask(specs.removePlan, { ids: [agentId, planId] }))
  }
}

function termsOf(metadataAttributes: AgentMetadata, agentApiAttributes: AgentAPIAttributes) {
  return checked(agentTerms, { metadataAttributes, agentApiAttributes })
}

function changed(agent: Agent): { success: true; agent: Agent } {
  return { success: true, agent }
}
