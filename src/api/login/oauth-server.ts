import type { IncomingMessage, ServerResponse } from 'node:http'
import { parse } from 'node:querystring'
import { finished } from 'node:stream/promises'
import { InvalidScopeError, type OAuthError } from '@modelcontextprotocol/sdk/server/auth/errors.js'
import { authorizationHandler } from '@modelcontextprotocol/sdk/server/auth/handlers/authorize.js'
import { clientRegistrationHandler } from '@modelcontextprotocol/sdk/server/auth/handlers/register.js'
import { revocationHandler } from '@modelcontextprotocol/sdk/server/auth/handlers/revoke.js'
import { tokenHandler } from '@modelcontextprotocol/sdk/server/auth/handlers/token.js'
import { createMcpExpressApp } from '@modelcontextprotocol/sdk/server/express.js'
import type { Visit } from '../../transports/http/counter.js'
import { messageOf, Problem } from '../../values/problem.js'
import type { ApiParts } from '../api.js'
import { agentAt } from './allowance.js'
import { clientPage, type Page, problemPage } from './pages.js'
import { providerOf, requestOf } from './provider.js'
import { sealTicket } from './ticket.js'

const bodyLimit = 16 * 1024

/** The MCP SDK's OAuth endpoints, as one handler that resolves when it has answered. */
export function oauthServer({ exchange, counter }: ApiParts): (visit: Visit) => Promise<void> {
  const origins = new WeakMap<IncomingMessage, string>()
  const provider = providerOf(exchange, async (client, params, response) => {
    const request = requestOf(client, params)
    const origin = origins.get(response.req) ?? ''
    const agent = await agentAt(exchange, request, origin).catch((error) => {
      if (error instanceof Problem && error.status === 404) throw new InvalidScopeError(error.message)
      exchange.log.error({ error: messageOf(error) }, 'a request failed')
      throw error
    })
    send(response, await clientPage(response.req, origin, request, agent, sealTicket(exchange, request)))
  })

  // The exchange has its own limit on requests, which its nodes share, and its own check of Host.
  const options = { provider, clientsStore: provider.clientsStore, rateLimit: false as const }
  const app = createMcpExpressApp({ host: 'any' }).disable('x-powered-by').disable('etag')
  app.use('/scrip/oauth/authorize', (request, response, next) => {
    // Anyone may register a client, so a redirect that nobody agreed to would lend this origin to any site.
    const explain = (reason: unknown) => void problemPage(request, String(reason)).then((page) => send(response, page))
    Object.assign(response, {
      redirect: (_status: number, url: string) => explain(new URL(url).searchParams.get('error_description')),
      json: (error: ReturnType<OAuthError['toResponseObject']>) => explain(error.error_description),
    })
    next()
  })
  app.use('/scrip/oauth/authorize', authorizationHandler(options))
  app.use('/scrip/oauth/token', tokenHandler(options))
  app.use('/scrip/oauth/register', clientRegistrationHandler({ ...options, clientIdGeneration: false }))
  app.use('/scrip/oauth/revoke', revocationHandler(options))

  return async (visit) => {
    const { request, response, client } = visit
    const throttled = await counter.throttle.count('challenge', client)
    if (throttled) throw throttled
    const { origin, body } = counter.call(visit, bodyLimit, true)
    origins.set(request, origin)
    // Read here, under the exchange's limits. The SDK's parsers leave a finished request alone.
    Object.assign(request, { body: fieldsIn(request, (await body.read()).toString()) })
    app(request, response)
    await finished(response).catch(() => {})
  }
}

/** What cannot be read has no fields, which the SDK refuses in OAuth's own words. */
function fieldsIn({ headers }: IncomingMessage, text: string): unknown {
  if (!headers['content-type']?.includes('json')) return parse(text)
  try {
    return JSON.parse(text)
  } catch {
    return {}
  }
}

function send(response: ServerResponse, { status, headers, body }: Page): void {
  response.writeHead(status, headers).end(body)
}
