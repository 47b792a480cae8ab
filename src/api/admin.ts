import { hash, timingSafeEqual } from 'node:crypto'
import type { Visit } from '../transports/http/counter.js'
import { bearerToken } from '../transports/http/credentials.js'
import { Problem } from '../values/problem.js'

export function requireAdmin({ request }: Visit, adminToken: string | undefined): void {
  const token = bearerToken(request.headers)
  if (token && adminToken && isSecret(token, adminToken)) return
  throw new Problem(401, 'admin_token_required', "Send the exchange's SCRIP_ADMIN_TOKEN as a bearer token.")
}

/** Takes the same time wherever the two differ. */
export function isSecret(given: string, secret: string): boolean {
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', secret, 'buffer'))
}
