import { once } from 'node:events'
import type { IncomingMessage, ServerResponse } from 'node:http'
import {
  InitializeRequestSchema,
  type JSONRPCRequest,
  LATEST_PROTOCOL_VERSION,
  SUPPORTED_PROTOCOL_VERSIONS,
} from '@modelcontextprotocol/sdk/types.js'
import type { Clock } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import type { Cors } from '../http/cors.js'
import { RateLimit } from '../http/rate-limit.js'
import { RequestBody } from '../http/request-body.js'
import { askOf, parseMessage } from './message.js'
import { metadataOf, type Resource } from './oauth.js'
import { lists, tagged } from './price-tags.js'
import { purchase, type Visitor } from './purchase.js'
import { Responder } from './responder.js'
import type { Stand } from './sale.js'
import { type SessionLimits, Sessions } from './sessions.js'
import { codes, failure, type Outcome } from './wire.js'

export interface EndpointOptions extends Omit<Stand, 'rates'>, Pick<Resource, 'path' | 'exchange'> {
  readonly version: string
  readonly oauth: boolean
  readonly cors: Cors
  readonly bodyLimit: number
  readonly sessions?: Partial<SessionLimits> | undefined
  readonly now: Clock
}

export interface Arrival {
  readonly request: IncomingMessage
  readonly response: ServerResponse
  readonly client: string
  /** Where buyers reach this server. */
  readonly origin: string
}

const codeOf: Readonly<Record<string, number>> = {
  parse_error: codes.parseError,
  session_not_found: codes.sessionNotFound,
}
const listed = { listChanged: true }

/** A paid MCP server on streamable HTTP. It answers each message itself, and asks its shelf only to list and to work. */
export class McpEndpoint {
  readonly #options: EndpointOptions & Stand
  readonly #sessions: Sessions

  constructor(options: EndpointOptions) {
    this.#options = { ...options, rates: new RateLimit() }
    this.#sessions = new Sessions(options.sessions, options.now)
    options.shelf.link.onListChanged = (method) => this.#sessions.broadcast(method)
  }

  metadata(origin: string): object {
    return metadataOf({ ...this.#options, origin })
  }

  /** Resolves once the request needs nothing more. It never rejects. */
  async handle(arrival: Arrival): Promise<void> {
    const { request, response } = arrival
    const headers = this.#options.cors.allow(request.headers, {})
    const responder = new Responder(response, headers)
    try {
      const { origin } = request.headers
      // Host is not compared, since a page on a rebound name would pass.
      if (origin !== undefined && !headers['access-control-allow-origin']) {
        throw new Problem(403, 'origin_refused', 'Pages of this origin may not call. The seller can add it to cors.')
      }
      await this.#route(arrival, responder)
    } catch (error) {
      const problem = error instanceof Problem ? error : this.#fault(error)
      const code = codeOf[problem.code] ?? (problem.status < 500 ? codes.invalidRequest : codes.serverError)
      const allow = problem.status === 405 ? { allow: 'GET, POST, DELETE' } : undefined
      await responder.end({ jsonrpc: '2.0', id: null, ...failure(code, problem.message) }, problem.status, allow)
    }
  }

  /** Ends the streams of notifications, which would otherwise hold up a shutdown. */
  drain(): void {
    this.#sessions.closeStreams()
  }

  close(): Promise<void> {
    this.drain()
    return this.#options.shelf.close()
  }

  async #route(arrival: Arrival, responder: Responder): Promise<void> {
    const { request, response, client, origin } = arrival
    const { 'mcp-session-id': id, 'mcp-protocol-version': version, 'content-type': type = '' } = request.headers
    if (!['GET', 'POST', 'DELETE'].includes(request.method ?? '')) {
      throw new Problem(405, 'method_not_allowed', 'MCP takes POST, GET and DELETE.')
    }
    if (request.method !== 'POST') {
      if (id === undefined) throw new Problem(400, 'malformed_request', 'Send the Mcp-Session-Id that initialize gave.')
      const session = this.#sessions.find(String(id))
      if (request.method === 'GET')
        return this.#sessions.listen(
          session,
          responder,
          once(response, 'close').catch(() => {}),
        )
      this.#sessions.end(session)
      return void (await responder.end(undefined))
    }
    if (!/^application\/json\s*(;|$)/i.test(type))
      throw new Problem(415, 'malformed_request', 'Send Content-Type: application/json.')
    const message = parseMessage(await this.#bodyOf(arrival))
    if ('method' in message && 'id' in message && message.method === 'initialize')
      return this.#initialize(message, responder)
    if (version !== undefined && !SUPPORTED_PROTOCOL_VERSIONS.includes(String(version))) {
      throw new Problem(
        400,
        'malformed_request',
        `MCP-Protocol-Version must be one of ${SUPPORTED_PROTOCOL_VERSIONS.join(', ')}.`,
      )
    }
    const session = id === undefined ? undefined : this.#sessions.find(String(id))
    if (!('method' in message && 'id' in message)) {
      const cancels = 'method' in message && message.method === 'notifications/cancelled'
      if (cancels && session) this.#sessions.cancel(session, message.params?.requestId)
      return void (await responder.end(undefined, 202))
    }

    const caller = new AbortController()
    responder.reply.onGone(() => caller.abort())
    if (request.socket.destroyed) caller.abort()
    const cancel = () => {
      caller.abort()
      responder.close()
    }
    const login = this.#options.oauth ? { ...this.#options, origin } : undefined
    const visitor = { id: message.id, request, responder, client, session, signal: caller.signal, login }
    await this.#sessions.during(session, message.id, cancel, () => this.#answer(message, visitor))
  }

  async #bodyOf({ request, response }: Arrival): Promise<string> {
    const body = new RequestBody(request, response, this.#options.bodyLimit)
    // A framework's parser may have come first.
    if (request.readableEnded && 'body' in request) return JSON.stringify(request.body) ?? ''
    return (await body.read()).toString()
  }

  async #answer(message: JSONRPCRequest, visitor: Visitor): Promise<void> {
    const { shelf } = this.#options
    const list = lists.get(message.method)
    let outcome: Outcome = { result: {} }
    try {
      if (list) {
        outcome = { result: tagged(shelf.wares, list, await shelf.link.list(message.method, message.params?.cursor)) }
      } else if (message.method !== 'ping') {
        const ask = askOf(message)
        if ('kind' in ask) return await purchase(this.#options, ask, visitor)
        outcome = ask
      }
    } catch (error) {
      outcome = failure(codes.serverError, this.#fault(error).message)
    }
    await visitor.responder.end({ jsonrpc: '2.0', id: message.id, ...outcome })
  }

  async #initialize(message: JSONRPCRequest, responder: Responder): Promise<void> {
    const { name, version, shelf } = this.#options
    const params = InitializeRequestSchema.safeParse(message).data?.params
    if (!params)
      throw new Problem(400, 'malformed_request', 'initialize takes protocolVersion, capabilities and clientInfo.')
    const { payment, x402 } = params.capabilities.experimental ?? {}
    const result = {
      protocolVersion:
        SUPPORTED_PROTOCOL_VERSIONS.find((known) => known === params.protocolVersion) ?? LATEST_PROTOCOL_VERSION,
      capabilities: { tools: listed, resources: listed, prompts: listed },
      serverInfo: { name, version },
      instructions: await shelf.link.instructions().catch((error) => this.#options.warn(error)),
    }
    const session = this.#sessions.open(payment ? 'mpp' : x402 ? 'x402' : 'none')
    await responder.end({ jsonrpc: '2.0', id: message.id, result }, 200, { 'mcp-session-id': session })
  }

  #fault(error: unknown): Problem {
    this.#options.warn(error)
    return new Problem(
      500,
      'internal_error',
      'The server failed, and its log says why. Retry with the same credential and key.',
    )
  }
}
