import type { Exchange } from '../../exchange/exchange.js'
import { costsNoLess, type Listing, listRoute } from '../../exchange/listings.js'
import type { RouteCapability } from '../../rights/capability.js'
import { applyRules } from '../../rights/parameters.js'
import { parseRoute } from '../../values/route.js'
import type { Counter, Visit } from '../http/counter.js'
import type { McpEndpoint } from '../mcp/endpoint.js'
import { metadataPath, metadataRoot } from '../mcp/oauth.js'
import type { Outlet } from '../outlet/outlet.js'
import { mayOverride, type Routed, Router } from './router.js'
import { Upstream } from './upstream.js'

interface Route extends Routed {
  readonly listing: Listing<RouteCapability>
  readonly upstream: Upstream
}

/** An MCP service's endpoint, by its mount. It is a route, so that no spelling of it goes by a cheaper one. */
interface Mount extends Routed {
  readonly mount: string
}

interface Destination extends Omit<Route, 'pattern'> {
  /** On the upstream. */
  readonly path: string
}

const mostRemembered = 1000
const longestRemembered = 256

/** The reverse proxy: it finds a request's route, and offers the upstream as the work to be paid for. */
export class Gateway {
  /** Resolves once the MCP services can be sold. The MCP SDK loads only if there is one. */
  readonly opened: Promise<void>
  readonly #endpoints = new Map<string, McpEndpoint>()
  /** By the path of its OAuth metadata. */
  readonly #described = new Map<string, McpEndpoint>()
  readonly #counter: Counter
  readonly #router: Router<Route | Mount>
  readonly #upstreams: Upstream[] = []
  readonly #bodyLimit: number
  readonly #recent = new Map<string, Destination | Mount>()

  constructor(exchange: Exchange, counter: Counter, outlet: Outlet) {
    const { config } = exchange
    const routes = config.services.flatMap((service): (Route | Mount)[] => {
      if (service.mcp) return [{ pattern: parseRoute(service.mount), mount: service.mount }]
      const upstream = new Upstream(exchange, service)
      this.#upstreams.push(upstream)
      return service.routes.map((route) => ({ ...route, listing: listRoute(config, service, route), upstream }))
    })
    this.#counter = counter
    this.#router = new Router(
      routes,
      (route, other) => 'mount' in route || ('listing' in other && costsNoLess(route.listing, other.listing)),
    )
    this.#bodyLimit = config.limits.bodySize
    this.opened = this.#openMcp(exchange, outlet)
  }

  handle(visit: Visit): Promise<void> {
    const { method = 'GET', url = '/' } = visit.request
    const mark = url.indexOf('?')
    const [pathname, query] = mark < 0 ? [url, ''] : [url.slice(0, mark), url.slice(mark)]
    const described = this.#described.size > 0 && method === 'GET' && this.#described.get(pathname)
    if (described) return this.#describe(visit, described)
    const destination = this.#destination(method, pathname, query)
    if ('mount' in destination) return this.#handleMcp(visit, destination)
    const { listing, upstream, path } = destination
    const target = path + (listing.parameters ? applyRules(listing.parameters, query) : query)
    return this.#counter.sell(
      visit,
      listing,
      this.#bodyLimit,
      (call) => (permit) => upstream.forward(visit, call, target, permit),
    )
  }

  #destination(method: string, pathname: string, query: string): Destination | Mount {
    const name = mayOverride(query) || pathname.length > longestRemembered ? undefined : method + pathname
    const known = name && this.#recent.get(name)
    if (known) return known
    const { route, path } = this.#router.match(method, pathname, query)
    const destination =
      'mount' in route
        ? route
        : { listing: route.listing, upstream: route.upstream, path: route.upstream.pathFor(path) }
    if (this.#recent.size >= mostRemembered) this.#recent.clear()
    if (name) this.#recent.set(name, destination)
    return destination
  }

  async #openMcp(exchange: Exchange, outlet: Outlet): Promise<void> {
    for (const service of exchange.config.services) {
      if (!service.mcp) continue
      const { openMcpService } = await import('../mcp/service.js')
      const endpoint = openMcpService({ exchange, outlet, cors: this.#counter.cors }, service, service.mcp)
      this.#endpoints.set(service.mount, endpoint)
      this.#described.set(metadataPath(service.mount), endpoint)
    }
    const [only, second] = this.#endpoints.values()
    if (only && !second) this.#described.set(metadataRoot, only)
  }

  async #handleMcp(visit: Visit, { mount }: Mount): Promise<void> {
    await this.#endpoints.get(mount)?.handle({ ...visit, origin: this.#originOf(visit) })
  }

  async #describe(visit: Visit, endpoint: McpEndpoint): Promise<void> {
    const body = Buffer.from(JSON.stringify(endpoint.metadata(this.#originOf(visit))))
    visit.reply.head(200, this.#counter.cors.allow(visit.request.headers, { 'content-type': 'application/json' }))
    await visit.reply.end(body)
  }

  #originOf(visit: Visit): string {
    return this.#counter.call(visit, Number.POSITIVE_INFINITY, true).origin
  }

  /** Ends the streams that would otherwise hold up a shutdown. */
  drain(): void {
    for (const endpoint of this.#endpoints.values()) endpoint.drain()
  }

  async close(): Promise<void> {
    await Promise.all([...this.#upstreams, ...this.#endpoints.values()].map((each) => each.close()))
  }
}
