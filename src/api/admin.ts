import { hash, timingSafeEqual } from 'node:crypto'
import type { Visit } from '../transports/http/counter.js'
import { bearerToken } from '../transports/http/credentials.js'
import { Problem } from '../values/problem.js'

export function requireAdmin({ request }: Visit, adminToken: string | undefined): void {
  const token = bearerToken(request.headers)
  const digest = (text: string) => hash('sha256', text, 'buffer')
  if (token && adminToken && timingSafeEqual(digest(token), digest(adminToken))) return
  throw new Problem(401, 'admin_token_required', "Send the exchange's SCRIP_ADMIN_TOKEN as a bearer token.")
}
