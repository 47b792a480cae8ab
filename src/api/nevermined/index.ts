import { Hono } from 'hono'
import type { NeverminedConfig } from '../../config/nevermined.js'
import type { Visit } from '../../transports/http/counter.js'
import { InputError, Problem } from '../../values/problem.js'
import type { Api, ApiParts } from '../api.js'
import { type Listener, listen } from '../listener.js'
import { buyerRoutes } from './buyer-routes.js'
import { Permissions } from './permissions.js'
import { registryRoutes } from './registry-routes.js'
import { sellerRoutes } from './seller-routes.js'

const unserved: readonly (readonly [RegExp, string])[] = [
  [/^\/api\/v1\/organizations/, 'Scrip has no organizations. Its operator makes API keys with scrip keys.'],
  [/^\/api\/v1\/payment-methods/, 'Scrip stores no cards. A delegation draws on a wallet.'],
  [/^\/api\/v1\/fiat/, "Scrip takes cards through Stripe Checkout. Call orderFiatPlan in Scrip's own SDK."],
  [/^\/api\/v1\/mpp/, "Scrip takes standard MPP at its gateway and middleware, and not Nevermined's. Use x402 here."],
  [/simulate|sub-tasks/, 'Scrip tracks no model costs or sub-tasks. Settle the credits that a call used.'],
  [/^\/(oauth|\.well-known)/, "Scrip's OAuth is on its main port, for MCP servers made with its own SDK."],
  [/^\/$/, "Scrip has none of Nevermined's contracts, and so no pay-as-you-go plans. Give the route a price."],
]

/** Serves Nevermined's routes on a port of their own, since its SDK drops any path from the backend's URL. */
export async function listenAsNevermined(config: NeverminedConfig, parts: ApiParts): Promise<Listener> {
  const { exchange, counter } = parts
  const permissions = new Permissions(config.hold)
  const api: Api = new Hono<{ Bindings: Visit }>({ strict: false })
  registryRoutes(api.basePath('/api/v1/protocol'), parts)
  buyerRoutes(api.basePath('/api/v1'), parts)
  sellerRoutes(api.basePath('/api/v1/x402'), parts, permissions)
  api.notFound(({ req }) => {
    throw notServed(req.path)
  })
  api.onError((error) => {
    throw error instanceof InputError ? new Problem(400, 'malformed_request', error.message) : error
  })

  async function answer(visit: Visit, refusal: Problem | undefined): Promise<{ status: number; body: string }> {
    const { method = 'GET', url } = visit.request
    try {
      if (refusal) throw refusal
      // `Request` cannot be made with this method.
      if (method === 'TRACE') throw notServed('')
      const response = await api.fetch(new Request(`http://scrip${url}`, { method }), visit)
      return { status: response.status, body: await response.text() }
    } catch (error) {
      const { status, message, code } = (await counter.decline(visit, error)).problem
      return { status, body: JSON.stringify({ message, code }) }
    }
  }

  const listener = await listen({ ...exchange.config, listen: config.listen }, async (request, response, refusal) => {
    const visit = counter.visit(request, response)
    if (counter.cors.isPreflight(request.method, request.headers)) {
      response.writeHead(204, counter.cors.preflight(request.headers)).end()
      return
    }
    const { status, body } = await answer(visit, refusal)
    const headers = { 'content-type': 'application/json', 'cache-control': 'no-store' }
    visit.reply.head(status, counter.cors.allow(request.headers, headers))
    await visit.reply.end(Buffer.from(body))
  })
  return {
    url: listener.url,
    close: (grace, stopWork) => listener.close(grace, () => permissions.close().then(stopWork)),
  }
}

function notServed(path: string): Problem {
  const reason = unserved.find(([pattern]) => pattern.test(path))?.[1]
  const served = 'Scrip serves only the routes of plans, agents, orders, balances, delegations, verify and settle.'
  return new Problem(501, 'not_implemented', reason ?? served)
}
