import type { Config } from '../../config/config.js'
import { costsNoLess, type Listing, listRoute } from '../../exchange/listings.js'
import { audienceOf } from '../../exchange/tokens/binding.js'
import type { RouteCapability } from '../../rights/capability.js'
import { applyRules } from '../../rights/parameters.js'
import { Problem } from '../../values/problem.js'
import { type Routed, Router } from '../gateway/router.js'

interface Route extends Routed {
  readonly listing: Listing<RouteCapability>
}

/** The routes of the services that take tokens, by their URLs at the API. */
export class Directory {
  readonly #router: Router<Route>
  readonly #services: { name: string; audience: string; direct: URL; mount: string }[]
  readonly #cleared = new Map<string, Listing>()

  constructor(config: Config) {
    const routes = config.services.flatMap((service) =>
      service.routes.map((listed) => {
        // What was paid for is remembered by its URL at the gateway.
        const route = { ...listed, signIn: undefined }
        const listing = listRoute(config, service, route)
        if (service.direct) this.#cleared.set(listing.memo, listRoute(config, service, { ...route, conditions: [] }))
        return { pattern: route.pattern, listing }
      }),
    )
    this.#router = new Router<Route>(routes, (route, other) => costsNoLess(route.listing, other.listing))
    this.#services = config.services
      .flatMap(({ name, direct, mount }) => (direct ? { name, audience: audienceOf(direct), direct, mount } : []))
      .sort((one, other) => other.audience.length - one.audience.length)
  }

  /** The request's route, and its URL as the gateway would forward it. */
  find(method: string, { origin, pathname, search }: URL) {
    const address = origin + pathname
    for (const { name, audience, direct, mount } of this.#services) {
      if (address !== audience && !address.startsWith(`${audience}/`)) continue
      const prefix = mount === '/' ? '' : mount
      const found = this.#match(method, prefix + address.slice(audience.length) || '/', search)
      if (found?.route.listing.capability.service !== name) continue
      const { listing } = found.route
      const rest = found.path.encoded.slice(prefix.split('/').length - 1)
      const query = listing.parameters ? applyRules(listing.parameters, search) : search
      const url = new URL((rest.length === 0 ? direct.href : `${audience}/${rest.join('/')}`) + query)
      return { listing, audience, url }
    }
    const apis = [...new Set(this.#services.map(({ audience }) => audience))].join(', ') || 'none'
    const detail = `No route that takes tokens is listed for that method and URL. The APIs that take them: ${apis}.`
    throw new Problem(404, 'route_not_found', detail)
  }

  /** A route without its attached conditions, which were checked when its token was issued. */
  cleared(memo: string): Listing | undefined {
    return this.#cleared.get(memo)
  }

  #match(method: string, pathname: string, query: string) {
    try {
      return this.#router.match(method, pathname, query)
    } catch (error) {
      if (error instanceof Problem && error.code === 'route_not_found') return undefined
      throw error
    }
  }
}
