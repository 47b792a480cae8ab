import { Problem } from '../../values/problem.js'
import type { RoutePattern } from '../../values/route.js'
import { ambiguous, type Path, parsePath, readingsOf, type Segments } from './readings.js'

export interface Routed {
  readonly pattern: RoutePattern
}

interface Node<Route> {
  readonly literals: Map<string, Node<Route>>
  parameter?: Node<Route>
  /** By method: the routes that end here, and those that take whatever follows. */
  readonly exact: Map<string, Route>
  readonly rest: Map<string, Route>
}

/** Routes in a tree. At each segment a literal beats a parameter, which beats `*`; then a named method beats `ANY`. */
class Tree<Route extends Routed> {
  readonly #root = this.#node()
  readonly #fold: (segment: string) => string

  constructor(routes: readonly Route[], fold: (segment: string) => string) {
    this.#fold = fold
    for (const route of routes) {
      let node = this.#root
      for (const segment of route.pattern.segments) {
        if (segment.kind === 'literal') {
          const next = node.literals.get(fold(segment.text)) ?? this.#node()
          node.literals.set(fold(segment.text), next)
          node = next
        } else if (segment.kind === 'parameter') {
          node.parameter ??= this.#node()
          node = node.parameter
        }
      }
      node[route.pattern.segments.at(-1)?.kind === 'rest' ? 'rest' : 'exact'].set(route.pattern.method, route)
    }
  }

  /** A lenient server ignores a trailing slash, and lets `/docs/*` take `/docs`. A strict one does neither. */
  find(methods: readonly string[], segments: Segments, lenient: boolean): Route | undefined {
    const length = segments.at(-1) === '' && (lenient || segments.length === 1) ? segments.length - 1 : segments.length
    const pick = (routes: Map<string, Route>) => {
      for (const method of methods) if (routes.has(method)) return routes.get(method)
      return undefined
    }
    const descend = (node: Node<Route> | undefined, at: number): Route | undefined => {
      if (!node) return undefined
      if (at === length) return pick(node.exact) ?? (lenient || at === 0 ? pick(node.rest) : undefined)
      const segment = segments[at] ?? ''
      return (
        descend(node.literals.get(this.#fold(segment)), at + 1) ??
        (segment === '' ? undefined : descend(node.parameter, at + 1)) ??
        pick(node.rest)
      )
    }
    return descend(this.#root, 0)
  }

  #node(): Node<Route> {
    return { literals: new Map(), exact: new Map(), rest: new Map() }
  }
}

/**
 * Finds a request's route. The upstream will read the path in its own way, so the request is refused if any way
 * of reading it leads to a route that costs more, or through a separator to one that is not listed.
 */
export class Router<Route extends Routed> {
  readonly #asTyped: Tree<Route>
  readonly #anyCase: Tree<Route>
  readonly #costsNoLess: (route: Route, other: Route) => boolean

  constructor(routes: readonly Route[], costsNoLess: (route: Route, other: Route) => boolean) {
    this.#asTyped = new Tree(routes, (segment) => segment)
    this.#anyCase = new Tree(routes, (segment) => segment.toUpperCase().toLowerCase())
    this.#costsNoLess = costsNoLess
  }

  match(method: string, pathname: string, query = ''): { route: Route; path: Path } {
    const path = parsePath(pathname)
    const own = method === 'HEAD' ? ['HEAD', 'GET', 'ANY'] : [method, 'ANY']
    const route = this.#asTyped.find(own, path.decoded, true)
    if (!route) {
      throw new Problem(404, 'route_not_found', 'No such route is listed. GET /scrip/v1/offers has those that are.')
    }
    // Most servers answer HEAD with the handler of GET.
    const methodSets = method === 'HEAD' ? [own, ['GET', 'ANY']] : [own]
    for (const override of overridesIn(query)) {
      methodSets.push([override, 'ANY'])
      if (!this.#asTyped.find([override, 'ANY'], path.decoded, true)) throw ambiguous('_method names an unlisted route')
    }
    const spelledOut = route.pattern.segments.at(-1)?.kind === 'literal'
    for (const reading of readingsOf(path, spelledOut)) {
      if (reading.length > path.decoded.length && !this.#asTyped.find(own, reading, true)) {
        throw ambiguous('an encoded separator leads to an unlisted route')
      }
      for (const methods of methodSets) this.#compare(route, methods, reading)
    }
    return { route, path }
  }

  #compare(route: Route, methods: readonly string[], reading: Segments): void {
    for (const tree of [this.#asTyped, this.#anyCase]) {
      for (const lenient of [true, false]) {
        const other = tree.find(methods, reading, lenient)
        if (other && other !== route && !this.#costsNoLess(route, other)) {
          throw ambiguous(`it can be read as ${other.pattern.method} ${other.pattern.path}`)
        }
      }
    }
  }
}

/** False for a query that cannot bear on which route is taken. */
export function mayOverride(query: string): boolean {
  return /method|%/i.test(query)
}

/** Rails, Laravel and others let `?_method=` replace the method. PHP also reads a dot or a space as the underscore. */
function overridesIn(query: string): Set<string> {
  if (!mayOverride(query)) return new Set()
  const named = [...new URLSearchParams(query)].filter(([name]) => /^[_. ]method(\[.*)?$/i.test(name))
  if (named.length > 1) throw ambiguous('it has more than one _method')
  return new Set(named.map(([, value]) => value.trim().toUpperCase()))
}
