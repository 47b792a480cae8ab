import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { ClientAddresses } from '../transports/http/client-address.js'
import { Cors } from '../transports/http/cors.js'
import { McpEndpoint } from '../transports/mcp/endpoint.js'
import { metadataPath, metadataRoot } from '../transports/mcp/oauth.js'
import { originOf } from '../transports/mcp/origin.js'
import { Responder } from '../transports/mcp/responder.js'
import { within } from '../values/clock.js'
import { InputError, messageOf } from '../values/problem.js'
import type { McpConnection, McpHandler, McpOptions, McpStartOptions, RunningMcp } from './mcp.js'
import { OwnShelf, type Registration } from './mcp-shelf.js'

/** What has been registered, and who wants to hear of more. */
export interface Stock {
  readonly registrations: Registration[]
  readonly shelves: Set<Pick<OwnShelf, 'add'>>
}

const bodyLimit = 4 * 1024 * 1024
const freeTimeout = 30_000
const grace = 25_000

export function createHandler(connection: McpConnection, stock: Stock, options: McpOptions): McpHandler {
  const { serverName: name, agentId: service = name, version = '1.0.0', path = '/mcp', oauth = false } = options
  if (typeof name !== 'string' || name === '')
    throw new InputError('serverName is missing. Give one such as weather-mcp.')
  if (!/^[\w.:-]{1,100}$/.test(service)) {
    throw new InputError(`agentId is ${JSON.stringify(service)}. Give the id of an agent, or the name of a service.`)
  }
  if (!/^\/[\w./~-]*$/.test(path)) throw new InputError(`path is ${JSON.stringify(path)}. Give one such as /mcp.`)
  if (options.publicUrl !== undefined && !/^https?:\/\/[^/\s]/.test(options.publicUrl)) {
    throw new InputError(`publicUrl is ${JSON.stringify(options.publicUrl)}. Give one such as https://mcp.example.com.`)
  }
  const publicUrl = options.publicUrl && new URL(options.publicUrl).origin
  const shelf = new OwnShelf({ name, version }, options.description, freeTimeout)
  for (const registration of stock.registrations) shelf.add(registration)
  stock.shelves.add(shelf)
  const cors = new Cors(options.cors ?? [], ['mcp-session-id', 'www-authenticate'])
  const addresses = new ClientAddresses(options.trustedProxies ?? [])
  const endpoint = new McpEndpoint({
    ...{ name, service, version, path, oauth, shelf, cors, bodyLimit, timeout: freeTimeout, now: Date.now },
    outlet: connection.outlet,
    exchange: connection.url,
    plan: options.planId,
    sessions: options.sessions,
    warn: (error) => process.emitWarning(error instanceof Error ? error : String(error)),
  })
  const inFlight = new Set<Promise<void>>()

  function handler(request: IncomingMessage, response: ServerResponse, next?: () => void): void {
    const [asked] = (request.url ?? '/').split('?')
    const isMetadata = asked === metadataPath(path) || asked === metadataRoot
    const send = (status: number, body?: object, headers = cors.allow(request.headers, {})) =>
      void new Responder(response, headers).end(body, status)
    const origin = publicUrl ?? originOf(request, addresses)
    if (asked !== path && !isMetadata) {
      if (next) next()
      else send(404, { error: `There is no such route. MCP is at ${path}.` })
    } else if (cors.isPreflight(request.method, request.headers)) {
      send(204, undefined, cors.preflight(request.headers))
    } else if (isMetadata) {
      send(200, endpoint.metadata(origin))
    } else {
      const handled = endpoint.handle({ request, response, origin, client: addresses.of(request) })
      inFlight.add(handled)
      void handled.then(() => inFlight.delete(handled))
    }
  }

  return Object.assign(handler, {
    drain: () => endpoint.drain(),
    async close() {
      stock.shelves.delete(shelf)
      endpoint.drain()
      await within(grace, Promise.all(inFlight))
      await endpoint.close()
      await within(1000, Promise.all(inFlight))
    },
  })
}

export async function startServer(
  connection: McpConnection,
  stock: Stock,
  options: McpStartOptions,
): Promise<RunningMcp> {
  const { port, host = '127.0.0.1', serverName: name, version = '1.0.0', path = '/mcp', description } = options
  const handler = createHandler(connection, stock, options)
  const names = (kind: Registration['kind']) =>
    stock.registrations.flatMap((each) => (each.kind === kind ? each.name : []))
  const wares = () => ({ tools: names('tools'), resources: names('resources'), prompts: names('prompts') })
  const pages: Record<string, (() => object) | undefined> = {
    '/health': () => ({ status: 'ok' }),
    '/': () => ({
      name,
      version,
      description,
      agentId: options.agentId,
      endpoints: { mcp: path, health: '/health' },
      ...wares(),
    }),
  }
  const server = createServer({ keepAliveTimeout: 65_000 }, (request, response) => {
    const [asked = ''] = (request.url ?? '').split('?')
    const page = request.method === 'GET' && asked !== path && asked.startsWith('/') && pages[asked]
    if (page) void new Responder(response, {}).end(page())
    else handler(request, response)
  })
  try {
    await once(server.listen(port, host), 'listening')
  } catch (error) {
    await handler.close()
    throw new InputError(
      `Cannot listen on ${host}:${port} (${messageOf(error)}). Stop what uses it, or choose another port.`,
    )
  }
  const bound = (server.address() as AddressInfo).port
  const baseUrl = options.publicUrl
    ? new URL(options.publicUrl).origin
    : `http://${host.includes(':') ? `[${host}]` : host}:${bound}`
  return {
    info: { baseUrl, url: baseUrl + path, port: bound, ...wares() },
    async stop() {
      server.close()
      await handler.close()
      server.closeAllConnections()
    },
  }
}
