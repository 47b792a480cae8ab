import type { Api, ApiParts } from './api.js'

/** `api` is at the root. Yields the paths that it takes from the gateway. */
export function discoveryRoutes(_api: Api, _parts: ApiParts): ReadonlySet<string> {
  return new Set()
}
