import type { IncomingHttpHeaders } from 'node:http'
import type { HeaderValues } from '../../exchange/call.js'

/** A page pays with headers, never with cookies, so credentials are not allowed and `*` is safe. */
export class Cors {
  readonly #origins: ReadonlySet<string>
  readonly #exposed: string

  /** `exposed` spells out the headers that matter, for clients that do not understand the wildcard. */
  constructor(origins: readonly string[], exposed: readonly string[]) {
    this.#origins = new Set(origins)
    this.#exposed = [...exposed, '*'].join(', ')
  }

  isPreflight(method: string | undefined, request: IncomingHttpHeaders): boolean {
    return method === 'OPTIONS' && request.origin !== undefined && 'access-control-request-method' in request
  }

  /** Adds what lets the calling page read an answer. */
  allow(request: IncomingHttpHeaders, headers: HeaderValues): HeaderValues {
    const { origin } = request
    if (this.#origins.size === 0) return headers
    if (origin !== undefined && (this.#origins.has('*') || this.#origins.has(origin))) {
      headers['access-control-allow-origin'] = this.#origins.has('*') ? '*' : origin
      headers['access-control-expose-headers'] = this.#exposed
    }
    if (headers['cache-control'] !== uncacheable) headers.vary = headers.vary ? `${headers.vary}, Origin` : 'Origin'
    return headers
  }

  preflight(request: IncomingHttpHeaders): HeaderValues {
    const headers = this.allow(request, {})
    if (!headers['access-control-allow-origin']) return headers
    return {
      ...headers,
      'access-control-allow-methods': request['access-control-request-method'] ?? '',
      'access-control-allow-headers': request['access-control-request-headers'] ?? '',
      'access-control-max-age': '7200',
      vary: 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers',
    }
  }
}

export const uncacheable = 'private, no-store'
