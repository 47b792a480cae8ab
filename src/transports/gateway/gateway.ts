import type { Exchange } from '../../exchange/exchange.js'
import { costsNoLess, type Listing, listRoute } from '../../exchange/listings.js'
import type { RouteCapability } from '../../rights/capability.js'
import type { Counter, Visit } from '../http/counter.js'
import { type Routed, Router } from './router.js'
import { Upstream } from './upstream.js'

interface Route extends Routed {
  readonly listing: Listing<RouteCapability>
  readonly upstream: Upstream
}

/** The reverse proxy: it finds a request's route, and offers the upstream as the work to be paid for. */
export class Gateway {
  readonly #counter: Counter
  readonly #router: Router<Route>
  readonly #upstreams: Upstream[] = []
  readonly #bodyLimit: number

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
    const { route, path } = this.#router.match(method, pathname, query)
    const { listing, upstream } = route
    const target = upstream.pathFor(path) + query
    return this.#counter.sell(
      visit,
      listing,
      this.#bodyLimit,
      (call) => (permit) => upstream.forward(visit, call, target, permit),
    )
  }

  async close(): Promise<void> {
    await Promise.all(this.#upstreams.map((upstream) => upstream.close()))
  }
}
