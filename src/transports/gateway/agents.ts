import type { ServiceConfig } from '../../config/config.js'
import type { Answer } from '../../exchange/call.js'
import type { Exchange } from '../../exchange/exchange.js'
import { costsNoLess, type Listing, listCall } from '../../exchange/listings.js'
import { authHeaders } from '../../exchange/market/agent-auth.js'
import { endpointsOf } from '../../exchange/market/endpoints.js'
import { type Agent, agentNotFound, findAgent, plansOf } from '../../exchange/market/terms.js'
import { builderStall } from '../../exchange/sellers.js'
import type { RouteCapability } from '../../rights/capability.js'
import { type GuardOptions, guardedConnector } from '../../values/address-guard.js'
import { Problem } from '../../values/problem.js'
import { Agent as Connections } from '../../values/undici.js'
import type { Counter, Visit } from '../http/counter.js'
import { type Routed, Router } from './router.js'
import { Upstream } from './upstream.js'

interface Route extends Routed {
  readonly listing: Listing<RouteCapability>
  readonly upstream: Upstream
}

export const agentsPath = '/scrip/agents'

const mostRemembered = 1000
const idleTimeout = 300_000

/** What would let a builder act for the whole of the exchange's origin. */
const originWide =
  /^(set-cookie2?|clear-site-data|alt-svc|strict-transport-security|service-worker-allowed|nel|report-to)$/

/** The reverse proxy for registered agents: `/scrip/agents/ID/path` goes to the endpoint that has that path. */
export class AgentGateway {
  readonly #exchange: Exchange
  readonly #counter: Counter
  readonly #connections: Connections
  readonly #routers = new Map<string, { version: number; router: Router<Route> }>()

  constructor(exchange: Exchange, counter: Counter, guard: GuardOptions = {}) {
    const connect = guardedConnector({ allowPrivate: exchange.config.market.allowPrivateUrls, ...guard })
    this.#exchange = exchange
    this.#counter = counter
    this.#connections = new Connections({ connect, headersTimeout: 0, bodyTimeout: idleTimeout })
    exchange.ledger.store.closing.addEventListener('abort', () => void this.#connections.destroy().catch(() => {}))
  }

  async handle(visit: Visit): Promise<void> {
    const { method = 'GET', url = '', headers } = visit.request
    const [, id = '', pathname, query = ''] = /^\/scrip\/agents\/(\w+)(\/[^?]*)?(\?.*)?$/s.exec(url) ?? []
    const { route, path } = (await this.#routerOf(id)).match(method, pathname ?? '/', query)
    const { listing, upstream } = route
    const target = `/${path.encoded.join('/')}${query}`
    // An agent may name this exchange as its host, and one request must not go round it many times.
    if (target.startsWith(`${agentsPath}/`)) throw new Problem(508, 'agent_loop', 'Call the other agent directly.')
    delete headers.cookie
    return this.#counter.sell(visit, listing, this.#exchange.config.limits.bodySize, (call) => async (permit) => {
      return confined(await upstream.forward(visit, call, target, permit))
    })
  }

  /** The agent is read for each call, so a change holds at once on every node. Its plans' terms never change. */
  async #routerOf(id: string): Promise<Router<Route>> {
    const agent = await findAgent(this.#exchange, id)
    if (!agent) throw agentNotFound()
    const known = this.#routers.get(id)
    if (known?.version === agent.version) return known.router
    const router = new Router(await this.#routesOf(agent), (one, other) => costsNoLess(one.listing, other.listing))
    if (this.#routers.size >= mostRemembered) this.#routers.clear()
    this.#routers.set(id, { version: agent.version, router })
    return router
  }

  async #routesOf(agent: Agent): Promise<Route[]> {
    const exchange = this.#exchange
    const stall = builderStall(exchange, agent, await plansOf(exchange).get(agent.terms.plans))
    const common = { ...stall.service, mount: `${agentsPath}/${agent.id}`, idleTimeout, routes: [], direct: undefined }
    const headers = authHeaders(exchange.seal, agent)
    return endpointsOf(agent.terms).flatMap(({ pattern, open, origin }) => {
      if (!origin) return []
      const service: ServiceConfig = { ...common, headers, upstream: new URL(origin) }
      const listing = listCall(stall, { ...pattern, credits: open ? undefined : stall.credits })
      const upstream = new Upstream(exchange, service, this.#connections)
      // Builders choose their paths, and metrics must not grow with them.
      return { pattern, listing: { ...listing, memo: `agent ${agent.id}` }, upstream }
    })
  }
}

/** A builder's page is served from the exchange's origin, and must have none of its powers. */
function confined(answer: Answer): Answer {
  const headers = Object.fromEntries(Object.entries(answer.headers).filter(([name]) => !originWide.test(name)))
  const sandbox = { 'content-security-policy': 'sandbox', 'x-content-type-options': 'nosniff' }
  return { ...answer, headers: { ...headers, ...sandbox } }
}
