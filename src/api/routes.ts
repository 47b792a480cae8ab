import { Hono } from 'hono'
import type { Visit } from '../transports/http/counter.js'
import { Problem } from '../values/problem.js'
import type { Api, ApiParts } from './api.js'
import { documentRoutes } from './document-routes.js'
import { instrumentRoutes } from './instrument-routes.js'
import { offerRoutes } from './offer-routes.js'
import { statusRoutes } from './status-routes.js'
import { tokenRoutes } from './token-routes.js'
import { voucherRoutes } from './voucher-routes.js'

/** Scrip's own routes, under `/scrip`. Bodies are read through the visit, which enforces the limits. */
export function ownRoutes(parts: ApiParts): (visit: Visit) => Promise<void> {
  const { counter } = parts
  const api: Api = new Hono<{ Bindings: Visit }>({ strict: false }).basePath('/scrip')
  for (const register of [statusRoutes, offerRoutes, instrumentRoutes, voucherRoutes, documentRoutes, tokenRoutes])
    register(api, parts)
  api.notFound(() => {
    throw notFound()
  })
  api.onError((error) => {
    throw error
  })

  return async (visit) => {
    const { method = 'GET', url } = visit.request
    // `Request` cannot be made with this method.
    if (method === 'TRACE') throw notFound()
    const response = await api.fetch(new Request(`http://scrip${url}`, { method }), visit)
    if (response.headers.has('scrip-answered')) return
    const body = Buffer.from(await response.arrayBuffer())
    const length = method !== 'HEAD' && { 'content-length': String(body.length) }
    const headers = { 'cache-control': 'no-store', ...Object.fromEntries(response.headers), ...length }
    visit.reply.head(response.status, counter.cors.allow(visit.request.headers, headers))
    await visit.reply.end(body)
  }
}

function notFound(): Problem {
  return new Problem(404, 'route_not_found', 'Scrip has no such route. Its catalogue is at GET /scrip/v1/offers.')
}
