import { InputError } from '../values/problem.js'
import { parseRoute, type RoutePattern, shapeOf } from '../values/route.js'
import type { Market } from './chains.js'
import { readConditions, readParameters } from './conditions.js'
import type { RouteConfig, ServiceConfig } from './config.js'
import type { Draft } from './draft.js'
import { checkKind, isMcp, readMcpItems } from './mcp.js'
import { readPrices } from './prices.js'
import { mcpItemSchema, routeSchema, serviceSchema } from './schema.js'
import type { Path } from './tree.js'

const connectionHeader =
  /^(host|content-length|transfer-encoding|(proxy-)?connection|keep-alive|upgrade|te|trailer|expect)$/

export function readServices(draft: Draft, market: Market): ServiceConfig[] {
  const shapes = new Map<string, Path>()
  return draft.keys(['services']).flatMap((name) => {
    const path = ['services', name]
    checkHeaderNames(draft, [...path, 'headers'])
    checkKind(draft, path)
    const forMcp = isMcp(draft, path)
    const mountPath = [...path, 'mount']
    const mount = forMcp && !draft.has(mountPath) ? '/mcp' : draft.read(serviceSchema.shape.mount, mountPath)
    if (mount === undefined) return []
    if (forMcp) claimEndpoint(draft, path, mount, shapes)
    const items = readMcpItems(draft, path, mcpItemSchema, market)
    const routes = draft.keys([...path, 'routes']).flatMap((key) => {
      const routePath = [...path, 'routes', key]
      const pattern = readPattern(draft, routePath, mount, shapes)
      return (pattern && readRoute(draft, routePath, pattern, market)) ?? []
    })
    const typed = draft.read(serviceSchema, path)
    if (!typed) return []
    const headers = Object.entries(typed.headers ?? {}).map(([header, value]) => [header.toLowerCase(), value])
    const { upstream = new URL('stdio:'), timeout, idleTimeout, command, env = {}, oauth = false } = typed
    return {
      ...{ name, upstream, mount, timeout, idleTimeout },
      ...(forMcp && { mcp: { command, env, oauth, items } }),
      description: typed.description,
      direct: typed.direct,
      ...(typed.sandbox === false && { sandbox: false }),
      headers: Object.fromEntries(headers),
      routes,
    }
  })
}

/** An MCP endpoint takes every method at its path. */
function claimEndpoint(draft: Draft, path: Path, mount: string, shapes: Map<string, Path>): void {
  const shape = shapeOf(parseRoute(mount))
  const first = shapes.get(shape)
  if (first) draft.faultOfKey(path, `its endpoint takes the same calls as ${draft.where(first)}: give it its own mount`)
  shapes.set(shape, first ?? path)
}

function checkHeaderNames(draft: Draft, path: Path): void {
  const seen = new Map<string, Path>()
  for (const key of draft.keys(path)) {
    const name = key.toLowerCase()
    const first = seen.get(name)
    const here = [...path, key]
    if (first) draft.faultOfKey(here, `it is the same header as ${draft.where(first)}: keep one of the two`)
    if (connectionHeader.test(name)) draft.faultOfKey(here, 'the gateway sets this for each request: remove it')
    // Servers in the CGI tradition read an underscore as a hyphen.
    if (/^scrip[-_]/.test(name))
      draft.faultOfKey(here, 'Scrip-* headers carry what Scrip verified: choose another name')
    seen.set(name, first ?? here)
  }
}

/** `shapes` holds where each route read so far was typed, and gains this one. */
function readPattern(draft: Draft, path: Path, mount: string, shapes: Map<string, Path>): RoutePattern | undefined {
  const key = String(path.at(-1))
  try {
    if (/\p{Cf}/u.test(key))
      throw new InputError('it has an invisible character, so no call would match: type it again')
    const pattern = parseRoute(key, mount)
    const first = shapes.get(shapeOf(pattern))
    if (first) {
      throw new InputError(
        `it takes the same calls as ${draft.where(first)}: keep one, or give a service its own mount`,
      )
    }
    shapes.set(shapeOf(pattern), path)
    return pattern
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    draft.faultOfKey(path, error.message)
    return undefined
  }
}

function readRoute(draft: Draft, path: Path, pattern: RoutePattern, market: Market): RouteConfig | undefined {
  const typed = draft.read(routeSchema, path)
  if (!typed) return undefined
  const { price, credits, description, signIn, settle = 'immediate' } = typed
  const pricePath = draft.has([...path, 'price']) ? [...path, 'price'] : path
  const prices = readPrices(draft, pricePath, price, market)
  if (price === undefined && credits === undefined) {
    draft.fault(path, 'it says nothing of what a call costs: write a price, credits, or free')
  }
  if (price === 'free' && credits !== undefined) {
    draft.fault(pricePath, 'a free route takes no credits: remove credits, or remove price to take vouchers only')
  }
  if (signIn !== undefined && typeof price !== 'object') {
    draft.fault([...path, 'signIn'], 'there is no payment to remember: add a price, or remove signIn')
  }
  if (signIn !== undefined && !['GET', 'HEAD'].includes(pattern.method)) {
    draft.fault([...path, 'signIn'], 'one payment would buy calls with any body: keep it to a GET route')
  }
  if (settle === 'deferred') {
    if (typeof price !== 'object')
      draft.fault([...path, 'settle'], 'there is no payment to defer: add a price, or remove settle')
    for (const { network, asset, maxDeferred } of market.chains) {
      if (
        prices.some((each) => each.network === network && each.asset === asset.address && each.amount > maxDeferred)
      ) {
        draft.fault(
          [...path, 'settle'],
          `the price is more than maxDeferred on ${network}: raise that, or remove settle`,
        )
      }
    }
  }
  const conditions = readConditions(draft, [...path, 'conditions'], typed.conditions, market)
  const parameters = readParameters(draft, [...path, 'parameters'], typed.parameters)
  return { pattern, description, prices, credits, settle, signIn, conditions, parameters }
}
