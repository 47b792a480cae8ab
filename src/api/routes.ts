import type { IncomingMessage } from 'node:http'
import { Hono } from 'hono'
import type { Visit } from '../transports/http/counter.js'
import { Problem } from '../values/problem.js'
import type { Api, ApiParts } from './api.js'
import { cardRoutes } from './card-routes.js'
import { chargeRoutes } from './charge-routes.js'
import { consoleRoutes } from './console/index.js'
import { delegationRoutes } from './delegation/index.js'
import { discoveryRoutes } from './discovery-routes.js'
import { documentRoutes } from './document-routes.js'
import { facilitatorRoutes } from './facilitator-routes.js'
import { instrumentRoutes } from './instrument-routes.js'
import { loginRoutes } from './login/index.js'
import { issuerRoutes } from './login/issuer.js'
import { managementRoutes } from './management/index.js'
import { marketRoutes } from './market/index.js'
import { offerRoutes } from './offer-routes.js'
import { statusRoutes } from './status-routes.js'
import { tokenRoutes } from './token-routes.js'
import { voucherRoutes } from './voucher-routes.js'

export interface OwnRoutes {
  owns(request: IncomingMessage): boolean
  handle(visit: Visit): Promise<void>
}

const groups = [
  statusRoutes,
  offerRoutes,
  instrumentRoutes,
  voucherRoutes,
  documentRoutes,
  tokenRoutes,
  chargeRoutes,
  facilitatorRoutes,
  cardRoutes,
  loginRoutes,
  consoleRoutes,
  managementRoutes,
  delegationRoutes,
  marketRoutes,
]

/**
 * Scrip's own routes: all under `/scrip`, and the few well-known paths of discovery. Bodies are read through the
 * visit, which enforces the limits.
 */
export async function ownRoutes(parts: ApiParts): Promise<OwnRoutes> {
  const { counter } = parts
  const api: Api = new Hono<{ Bindings: Visit }>({ strict: false })
  for (const register of groups) await register(api.basePath('/scrip'), parts)
  const wellKnown = new Set([...discoveryRoutes(api, parts), ...issuerRoutes(api, parts)])
  let description: Promise<object> | undefined
  api.get('/scrip/v1/openapi.json', async (context) => {
    description ??= import('./openapi/document.js').then(({ ownOpenApi }) => ownOpenApi(api))
    return context.json(await description)
  })
  api.notFound(() => {
    throw notFound()
  })
  api.onError((error) => {
    throw error
  })

  function owns({ url = '' }: IncomingMessage): boolean {
    const mark = url.indexOf('?')
    const path = mark < 0 ? url : url.slice(0, mark)
    return path === '/scrip' || path.startsWith('/scrip/') || wellKnown.has(path)
  }

  async function handle(visit: Visit): Promise<void> {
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

  return { owns, handle }
}

function notFound(): Problem {
  return new Problem(404, 'route_not_found', 'Scrip has no such route. Its catalogue is at GET /scrip/v1/offers.')
}
