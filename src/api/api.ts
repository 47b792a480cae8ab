import type { Hono } from 'hono'
import type { OpenExchange } from '../exchange/open.js'
import type { Counter, Visit } from '../transports/http/counter.js'
import type { Metrics } from './metrics.js'

export interface ApiParts {
  readonly exchange: OpenExchange
  readonly counter: Counter
  readonly metrics: Metrics
  readonly adminToken: string | undefined
}

export type Api = Hono<{ Bindings: Visit }>

/** What a handler returns when it has written to the visit itself. */
export function answered(): Response {
  return new Response(null, { headers: { 'scrip-answered': 'true' } })
}

/** The largest body that Scrip's own routes read. */
export const ownBodyLimit = 64 * 1024
