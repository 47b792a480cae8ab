import type { Exchange } from '../../exchange/exchange.js'
import { costsNoLess, type Listing, listRoute } from '../../exchange/listings.js'
import type { RouteCapability } from '../../rights/capability.js'
import { applyRules } from '../../rights/parameters.js'
import type { Counter, Visit } from '../http/counter.js'
import { mayOverride, type Routed, Router } from './router.js'
import { Upstream } from './upstream.js'

interface Route extends Routed {
  readonly listing: Listing<RouteCapability>
  readonly upstream: Upstream
}

interface Destination extends Omit<Route, 'pattern'> {
  /** On the upstream. */
  readonly path: string
}

const mostRemembered = 1000
const longestRemembered = 256

/** The reverse proxy: it finds a request's route, and offers the upstream as the work to be paid for. */
export class Gateway {
  readonly #counter: Counter
  readonly #router: Router<Route>
  readonly #upstreams: Upstream[] = []
  readonly #bodyLimit: number
  readonly #recent = new Map<string, Destination>()

  constructor(exchange: Exchange, counter: Counter) {
    const { config } = exchange
    const routes = config.services.flatMap((service) => {
      const upstream = new Upstream(exchange, service)
      this.#upstreams.push(upstream)
      return service.routes.map((route) => ({ ...route, listing: listRoute(config, service, route), upstream }))
    })
    this.#counter = counter
    this.#router = new Router<Route>(routes, (route, other) => costsNoLess(route.listing, other.listing))
    this.#bodyLimit = config.limits.bodySize
  }

  handle(visit: Visit): Promise<void> {
    const { method = 'GET', url = '/' } = visit.request
    const mark = url.indexOf('?')
    const [pathname, query] = mark < 0 ? [url, ''] : [url.slice(0, mark), url.slice(mark)]
    const { listing, upstream, path } = this.#destination(method, pathname, query)
    const target = path + (listing.parameters ? applyRules(listing.parameters, query) : query)
    return this.#counter.sell(
      visit,
      listing,
      this.#bodyLimit,
      (call) => (permit) => upstream.forward(visit, call, target, permit),
    )
  }

  #destination(method: string, pathname: string, query: string): Destination {
    const name = mayOverride(query) || pathname.length > longestRemembered ? undefined : method + pathname
    const known = name && this.#recent.get(name)
    if (known) return known
    const { route, path } = this.#router.match(method, pathname, query)
    const destination = { listing: route.listing, upstream: route.upstream, path: route.upstream.pathFor(path) }
    if (this.#recent.size >= mostRemembered) this.#recent.clear()
    if (name) this.#recent.set(name, destination)
    return destination
  }

  async close(): Promise<void> {
    await Promise.all(this.#upstreams.map((upstream) => upstream.close()))
  }
}
