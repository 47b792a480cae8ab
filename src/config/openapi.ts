import type { Asset } from '../values/network.js'
import { InputError } from '../values/problem.js'
import { parseRoute, type RoutePattern, shapeOf } from '../values/route.js'
import { parseUpstream } from './locations.js'
import { type Operation, readOperations } from './openapi-operations.js'
import { priceIn } from './openapi-prices.js'
import { oneLine } from './openapi-values.js'

/** YAML takes no longer key on one line. */
const longestRoute = 1000

export interface StarterService {
  readonly upstream: string
  readonly description?: string | undefined
  readonly routes: readonly StarterRoute[]
}

export interface StarterRoute {
  readonly pattern: RoutePattern
  /** Its price, in the asset's smallest unit. */
  readonly units: bigint
  readonly description?: string | undefined
}

interface Defaults {
  readonly asset: Asset
  readonly units: bigint
  /** What `--upstream` said. */
  readonly chosen: string | undefined
  /** For a description that names no host. */
  readonly fallback: string
}

/** An API description as priced routes, with a service for each server. `notes` says what did not carry over. */
export function importServices(source: unknown, defaults: Defaults) {
  const notes = new Set<string>()
  const note = (text: string) => void notes.add(oneLine(text))
  const api = readOperations(source, note)
  const shapes = new Map<string, StarterRoute & { readonly name: string; readonly upstream: string }>()
  for (const operation of api.operations) {
    const name = `${operation.method} ${operation.template}`
    const pattern = attempt(
      () => patternOf(operation, note),
      (reason) => note(`Left out ${name}, which no route can express (${reason}).`),
    )
    if (!pattern) continue
    const own = attempt(
      () => (operation.payment === undefined ? undefined : priceIn(operation.payment, defaults.asset)),
      (reason) => note(`${name} has the default price, not that of its x-payment-info (${reason}).`),
    )
    const upstream = upstreamOf(operation.server, api.server, defaults, note)
    const route = { name, pattern, upstream, units: own ?? defaults.units, description: operation.description }
    const earlier = shapes.get(shapeOf(pattern))
    // Keeping the cheaper would sell the other's calls below their price.
    const kept = earlier && earlier.units >= route.units ? earlier : route
    if (earlier) note(`${earlier.name} and ${name} cannot be told apart, so only ${kept.name} has its own terms.`)
    shapes.set(shapeOf(pattern), kept)
  }
  const routes = [...shapes.values()]
  if (routes.length === 0) {
    throw new InputError(['it has no operation to sell: list some under paths.', ...[...notes].slice(0, 5)].join('\n'))
  }
  const services = [...new Set(routes.map(({ upstream }) => upstream))].map(
    (upstream): StarterService => ({
      upstream,
      description: api.description,
      routes: routes.filter((route) => route.upstream === upstream),
    }),
  )
  return { services, notes: [...notes] }
}

function attempt<T>(read: () => T, failed: (reason: string) => void): T | undefined {
  try {
    return read()
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    failed(error.message)
    return undefined
  }
}

function patternOf({ method, template, wildcard }: Operation, note: (text: string) => void): RoutePattern {
  if (template.length > longestRoute / 3) throw new InputError('it is too long')
  // Some descriptions tell operations apart by a query or a fragment, which is no part of the path.
  const parts = template
    .trim()
    .replace(/\{[?&][^}]*\}|[?#](?![^{]*\}).*/gs, '')
    .split('/')
  let widened = false
  const segments = parts.map((part, index) => {
    const name = /\{([^{}]*)\}/.exec(part)?.[1]
    if (name === undefined) return part.replace(/[^\S\p{Cc}]|\p{Cf}/gu, encodeURIComponent)
    const whole = part === `{${name}}`
    if (whole && index === parts.length - 1 && (name === wildcard || /^[+*]|[+*]$/.test(name))) return '*'
    widened ||= !whole
    return `:${name.match(/[\w-]+/g)?.join('_') ?? 'value'}`
  })
  const path = segments.join('/')
  if (path.length > longestRoute - 20 || /[\p{Cs}\uFFFD-\uFFFF]/u.test(path)) throw new InputError('it is not a path')
  const pattern = parseRoute(`${method} /${path}`)
  if (widened) note(`${method} ${template} became ${pattern.path}, which takes more: a parameter is a whole segment.`)
  return pattern
}

/** `--upstream` moves the main server, and any other on its host. With no path of its own, it keeps theirs. */
function upstreamOf(server: string, main: string, { chosen, fallback }: Defaults, note: (text: string) => void) {
  const [own, home] = [split(server), split(main)]
  const base = chosen === undefined ? undefined : parseUpstream(chosen.trim())
  if (base && base.pathname !== '/' && server === main) return base.href
  const origin = (base && (own.origin === home.origin || !own.origin) ? base.origin : own.origin) || home.origin
  if (!origin) note(`The description names no host, so the upstream is on ${fallback}.`)
  try {
    if (/[{}]/.test(origin + own.path)) throw new InputError('a variable in it has no default')
    return parseUpstream((origin || fallback) + own.path).href.replace(/\/$/, '')
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    // The URL is not repeated, since it may hold a password.
    const remedy = server === main ? 'pass --upstream, with any base path' : "mend the operation's servers"
    throw new InputError(`a server cannot be the upstream (${error.message}): ${remedy}`)
  }
}

function split(server: string): { origin: string; path: string } {
  // People leave out the scheme, or write a variable for the whole origin.
  const [origin = ''] = /^([^/]*:)?\/\/[^/]*|^(localhost|\{|[^/.][^/]*[.:])[^/]*/.exec(server) ?? []
  const path = `/${server.slice(origin.length).replace(/^\.?\/*/, '')}`
  if (origin === '' || origin.includes('://')) return { origin, path }
  const host = origin.replace(/^\/\//, '')
  return { origin: `${/^(localhost|127\.)/.test(host) ? 'http' : 'https'}://${host}`, path }
}
