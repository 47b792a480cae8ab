import { InputError, Problem } from '../../values/problem.js'
import { parseRoute, type RoutePattern, type Segment } from '../../values/route.js'
import type { AgentApi } from './terms.js'

export interface Endpoint {
  readonly pattern: RoutePattern
  readonly open: boolean
  /** Absent when it is only a path, or is not HTTP, so that the gateway cannot forward to it. */
  readonly origin: string | undefined
  /** Such as `mcp:`. All of HTTP is `http:`. */
  readonly scheme: string
}

const rank: Record<Segment['kind'], string> = { literal: '2', parameter: '1', rest: '0' }

/** Throws a `Problem` that names the first URL which cannot be read. */
export function endpointsOf({ endpoints, openEndpoints }: AgentApi): Endpoint[] {
  return [
    ...openEndpoints.map((url) => readEndpoint('ANY', url, true)),
    ...endpoints.map(({ method, url }) => readEndpoint(method, url, false)),
  ]
}

function readEndpoint(method: string, url: string, open: boolean): Endpoint {
  try {
    const [, scheme = 'http:', host, typed] =
      /^(?:([a-z][a-z\d+.-]*:)\/\/([^/?#]*))?(\/[^?#]*)?(?:[?#].*)?$/i.exec(url) ?? []
    if (host === undefined && typed === undefined) throw new InputError('write a whole URL, or a path')
    if (host?.includes('@')) throw new InputError('it is public, so give its credentials in auth')
    const isHttp = /^https?:$/i.test(scheme)
    const base = isHttp && host !== undefined ? `${scheme}//${host}` : undefined
    if (base !== undefined && !URL.canParse(base)) throw new InputError('its host cannot be read')
    const path = (typed ?? '/').replace(/\/\(\.\*\)$/, '/*').replace(/\/(\(\.\*\)|\*)(?=\/)/g, '/:any')
    // Under a mount, since an agent's own paths may begin with /scrip.
    const parsed = parseRoute(`${isHttp ? method : 'ANY'} ${path}`, '/_')
    const pattern = { method: parsed.method, path: parsed.path.slice(2) || '/', segments: parsed.segments.slice(1) }
    return { pattern, open, origin: base && new URL(base).origin, scheme: isHttp ? 'http:' : scheme.toLowerCase() }
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    const shown = JSON.stringify(url.replace(/\/\/[^/]*@/, '//').slice(0, 200))
    throw new Problem(400, 'invalid_endpoint', `The endpoint ${shown} cannot be used: ${error.message}.`)
  }
}

/**
 * How an agent's endpoints treat a request that its own server reports. Hosts are not compared, since a server
 * behind a proxy does not know its own. Endpoints bind only requests of their own scheme, so an MCP server may list
 * either its HTTP URL or its tools.
 */
export function standingOf(endpoints: readonly Endpoint[], method: string, url: string): 'open' | 'paid' | 'unlisted' {
  const [, typed = '', path = '/'] = /^([^:]*:)\/\/[^/]*([^?#]*)/.exec(url) ?? []
  const scheme = typed.toLowerCase().replace('https:', 'http:')
  const parts = path.split('/').filter(Boolean).map(decoded)
  const fitting = endpoints.filter(
    ({ pattern, open, ...endpoint }) =>
      endpoint.scheme === scheme &&
      [method, 'ANY', method === 'HEAD' && 'GET'].includes(pattern.method) &&
      matches(pattern.segments, parts, !open),
  )
  const best = (open: boolean) =>
    fitting
      .filter((endpoint) => endpoint.open === open)
      .map(({ pattern }) => `${pattern.segments.map(({ kind }) => rank[kind]).join('')}3`)
      .sort()
      .at(-1)
  const [open, paid] = [best(true), best(false)]
  // A path that a server could read in another way is never free.
  const plain = !/[%;\\]|\/\.+(\/|$)|\/\//.test(path)
  if (open !== undefined && plain && open > (paid ?? '')) return 'open'
  const bound = endpoints.some((endpoint) => !endpoint.open && endpoint.scheme === scheme)
  return paid !== undefined || !bound ? 'paid' : 'unlisted'
}

function matches(segments: readonly Segment[], parts: readonly string[], loosely: boolean): boolean {
  // Some servers ignore case, and a format such as .json.
  const fold = (text: string) => (loosely ? text.toLowerCase().replace(/\.\w*$/, '') : text)
  const fits = segments.at(-1)?.kind === 'rest' ? parts.length >= segments.length - 1 : parts.length === segments.length
  return fits && segments.every((each, at) => each.kind !== 'literal' || fold(each.text) === fold(parts[at] ?? ''))
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part)
  } catch {
    return part
  }
}
