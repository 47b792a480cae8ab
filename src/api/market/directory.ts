import type { Exchange } from '../../exchange/exchange.js'
import { type Search, search } from '../../exchange/market/catalogue.js'
import * as terms from '../../exchange/market/terms.js'
import type { Filter } from '../../ledger/registrations.js'
import { type AgentView, agentView, offerView, type PlanView, planView, serviceView } from './views.js'

/** Finds plans and agents, whether they are the config's or registered. */
export class Directory {
  readonly #exchange: Exchange
  readonly #offers
  readonly #services

  constructor(exchange: Exchange) {
    const { config } = exchange
    const entry = <View extends PlanView | AgentView>(view: View) => {
      return { id: view.id, owner: view.owner, view, ...terms.indexOf(view) }
    }
    this.#exchange = exchange
    this.#offers = config.offers.map((offer) => entry(offerView(config, offer)))
    this.#services = config.services.map((service) => entry(serviceView(config, service)))
  }

  async plan(id: string): Promise<PlanView> {
    const listed = this.#offers.find((offer) => offer.id === id)
    if (listed) return listed.view
    const plan = await terms.findPlan(this.#exchange, id)
    if (!plan) throw terms.planNotFound()
    return planView(this.#exchange.config, plan)
  }

  async agent(id: string): Promise<AgentView> {
    const listed = this.#services.find((service) => service.id === id)
    if (listed) return listed.view
    const agent = await terms.findAgent(this.#exchange, id)
    if (!agent) throw terms.agentNotFound()
    return agentView(agent)
  }

  async plans(asked: Search, within?: Partial<Filter>) {
    const view = (plan: terms.Plan) => planView(this.#exchange.config, plan)
    const shelf = { listed: this.#offers, book: terms.plansOf(this.#exchange), view }
    const { found: plans, ...paging } = await search(shelf, asked, within)
    return { plans, ...paging }
  }

  async agents(asked: Search, within?: Partial<Filter>) {
    const shelf = { listed: this.#services, book: terms.agentsOf(this.#exchange), view: agentView }
    const { found: agents, ...paging } = await search(shelf, asked, within)
    return { agents, ...paging }
  }

  async plansOf(agent: string, asked: Search) {
    return this.plans(asked, { ids: (await this.agent(agent)).plans })
  }

  async agentsOf(plan: string, asked: Search) {
    return this.agents(asked, { labels: [terms.planLabel((await this.plan(plan)).id)] })
  }
}
