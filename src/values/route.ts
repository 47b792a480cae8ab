import { METHODS } from 'node:http'
import { InputError } from './problem.js'

export type Segment = { readonly kind: 'literal'; readonly text: string } | { readonly kind: 'parameter' | 'rest' }

/** A method and a path, such as `GET /forecast/:city` or `ANY /docs/*`. */
export interface RoutePattern {
  /** Upper case, or `ANY`. */
  readonly method: string
  /** The whole public path, with the service's mount. */
  readonly path: string
  readonly segments: readonly Segment[]
}

/** Reads a route as typed in a config, and puts it under `mount`. A route with no method takes any. */
export function parseRoute(text: string, mount = '/'): RoutePattern {
  const [, word = 'ANY', typed] = /^(?:([A-Za-z*-]+)\s+)?(\/\S*)$/.exec(text.trim()) ?? []
  if (typed === undefined) throw new InputError('write a method and a path with no spaces, such as GET /forecast/:city')
  const method = ['*', 'ALL'].includes(word.toUpperCase()) ? 'ANY' : word.toUpperCase()
  if (method !== 'ANY' && (!METHODS.includes(method) || method === 'CONNECT')) {
    throw new InputError(`${word} is not a method that can be proxied: write GET, POST, another HTTP method or ANY`)
  }
  const parts = `${mount}/${typed}`.split('/').filter((part) => part !== '')
  const segments = parts.map((part, index) => parseSegment(part, index === parts.length - 1))
  if (parts[0]?.toLowerCase() === 'scrip') {
    throw new InputError("paths under /scrip are Scrip's own: give the service another mount")
  }
  return { method, path: `/${parts.join('/')}`, segments }
}

function parseSegment(part: string, last: boolean): Segment {
  if (part === '*' && last) return { kind: 'rest' }
  if (/^(:[\w-]+|\{[\w-]+\})$/.test(part)) return { kind: 'parameter' }
  if (/[?#]/.test(part))
    throw new InputError('a route is matched by its path alone: remove the ? or # and what follows')
  if (part.includes('*')) throw new InputError('* stands only as the whole last segment: write :name for one segment')
  if (/^:|[{}<>]/.test(part)) throw new InputError(`a parameter is a whole segment: write :name in place of ${part}`)
  let text: string
  try {
    text = decodeURIComponent(part)
  } catch {
    throw new InputError(`${part} has a broken escape: write a percent sign as %25`)
  }
  if (/^\.+$|[/\\;\p{Cc}]/u.test(text)) throw new InputError(`web servers disagree on what ${part} means: remove it`)
  return { kind: 'literal', text }
}

/** Equal for two routes that some server cannot tell apart, so a config may hold only one of them. */
export function shapeOf({ method, segments }: RoutePattern): string {
  const parts = segments.map((segment) =>
    segment.kind === 'literal' ? `=${segment.text.toLowerCase()}` : segment.kind,
  )
  return `${method} ${parts.join('/')}`
}
