import { once } from 'node:events'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { formatSSEEvent } from '@a2a-js/sdk'
import { isLegacyJsonRpcMethod } from '@a2a-js/sdk/compat/v0_3'
import { LegacyJsonRpcTransportHandler } from '@a2a-js/sdk/compat/v0_3/server'
import { A2AError, VersionNotSupportedError } from '@a2a-js/sdk/errors'
import { type A2ARequestHandler, JsonRpcTransportHandler, ServerCallContext } from '@a2a-js/sdk/server'
import type { HeaderValues } from '../../exchange/call.js'
import { parseJson } from '../../values/json.js'
import { messageOf, Problem } from '../../values/problem.js'
import type { Visit } from './desk.js'
import { x402Extensions } from './extension.js'
import { type Agent, Handler } from './handler.js'

export interface RpcParts {
  readonly agent: Agent
  readonly maxRequestBytes: number
  onError(error: unknown): void
}

/** A2A has taken -32001 and up, and leaves this one to servers. */
const refused = -32000
const codes: Record<string, number> = { malformed_json: -32700, malformed_call: -32600, internal_error: -32603 }
const heartbeat = 15_000

/** Answers one JSON-RPC request, in the version that its method belongs to. */
export async function answerRpc(parts: RpcParts, request: IncomingMessage, response: ServerResponse, client: string) {
  const gone = new AbortController()
  response.once('close', () => gone.abort())
  const reply: HeaderValues = {}
  let id: unknown = null
  let fault: unknown
  const headers = (type: string) => ({ ...reply, 'content-type': type, 'cache-control': 'no-store' })
  const send = (status: number, message: object) =>
    response.writeHead(status, headers('application/json')).end(JSON.stringify(message))

  try {
    const call = await readCall(request, parts.maxRequestBytes)
    id = typeof call.id === 'string' || typeof call.id === 'number' ? call.id : null
    const legacy = isLegacyJsonRpcMethod(call.method)
    const context = contextOf(request, legacy, reply)
    const visit: Visit = { headers: request.headers, client, context, reply }
    const handler = noting(new Handler(parts.agent, visit, gone.signal), (error) => {
      fault = error
    })
    const transport = legacy ? new LegacyJsonRpcTransportHandler(handler) : new JsonRpcTransportHandler(handler)
    const answer = await transport.handle(call, context)
    if (fault) throw fault
    if (!(Symbol.asyncIterator in answer)) return void send(200, answer)

    // The head waits for the first event, since until then the call can be refused.
    for await (const event of answer) {
      if (!response.headersSent) {
        response.writeHead(200, { ...headers('text/event-stream'), 'x-accel-buffering': 'no' })
        const timer = setInterval(() => response.writableEnded || response.write(':\n\n'), heartbeat).unref()
        if (gone.signal.aborted) clearInterval(timer)
        else response.once('close', () => clearInterval(timer))
      }
      if (!response.write(formatSSEEvent(withFinal(event)))) await once(response, 'drain', { signal: gone.signal })
    }
    response.end()
  } catch (thrown) {
    if (gone.signal.aborted && thrown instanceof Error && thrown.name === 'AbortError') return
    const { status, error, retryAfter } = errorOf(thrown, parts.onError)
    if (retryAfter !== undefined) reply['retry-after'] = String(retryAfter)
    if (status === 413) reply.connection = 'close'
    if (response.headersSent) response.end(formatSSEEvent({ jsonrpc: '2.0', id, error }))
    else send(status, { jsonrpc: '2.0', id, error })
  }
}

async function readCall(request: IncomingMessage, limit: number): Promise<Record<string, unknown>> {
  const tooLarge = () => new Problem(413, 'request_too_large', `Send at most ${limit} bytes, and files by their URL.`)
  if (Number(request.headers['content-length']) > limit) throw tooLarge()
  const chunks: Buffer[] = []
  let size = 0
  let call: unknown
  try {
    for await (const chunk of request.iterator({ destroyOnReturn: false })) {
      size += chunk.length
      if (size > limit) break
      chunks.push(chunk)
    }
    if (size <= limit) call = parseJson(Buffer.concat(chunks).toString())
  } catch (error) {
    throw new Problem(400, 'malformed_json', `The body cannot be read: ${messageOf(error)}. Send one JSON-RPC request.`)
  }
  if (size > limit) throw tooLarge()
  if (typeof call === 'object' && call !== null && !Array.isArray(call)) return call as Record<string, unknown>
  throw new Problem(400, 'malformed_call', 'Send one JSON-RPC request as an object. A2A has no batches.')
}

function contextOf({ headers }: IncomingMessage, legacy: boolean, reply: HeaderValues): ServerCallContext {
  if (!/^(0\.3|1\.0)(\.\d+)?$/.test(String(headers['a2a-version'] || '0.3'))) {
    throw new VersionNotSupportedError('This agent speaks A2A 1.0 and 0.3.')
  }
  const listed = [headers['a2a-extensions'], headers['x-a2a-extensions']].join(',')
  const requestedExtensions = listed.split(',').flatMap((uri) => uri.trim() || [])
  const active = requestedExtensions.find((uri) => x402Extensions.includes(uri))
  if (active) reply[legacy ? 'x-a2a-extensions' : 'a2a-extensions'] = active
  return new ServerCallContext({ requestedExtensions, requestedVersion: legacy ? '0.3' : '1.0' })
}

/** The SDK would answer any error with status 200 and its message, so each is noted on the way there. */
function noting(handler: A2ARequestHandler, note: (error: unknown) => void): A2ARequestHandler {
  return new Proxy(handler, {
    get:
      (target, method) =>
      (...args: unknown[]) => {
        const result = Reflect.get(target, method).apply(target, args)
        if (result instanceof Promise) result.catch(note)
        return result
      },
  })
}

function errorOf(thrown: unknown, onError: RpcParts['onError']) {
  if (thrown instanceof A2AError) return { status: 200, error: JsonRpcTransportHandler.mapToJSONRPCError(thrown) }
  if (!(thrown instanceof Problem)) onError(thrown)
  const problem = thrown instanceof Problem ? thrown : new Problem(500, 'internal_error', 'The agent failed. Retry.')
  const error = { code: codes[problem.code] ?? refused, message: problem.message, data: problem.toJSON() }
  return { status: problem.status, error, retryAfter: problem.extra.retryAfter }
}

/** In 0.3 the last event of a stream says so, which the SDK leaves out when the task waits for its buyer. */
function withFinal(event: { result?: unknown }): object {
  const result = event.result as { kind?: string; status?: { state?: string } }
  const waits = result.kind === 'status-update' && result.status?.state?.endsWith('-required')
  return waits ? { ...event, result: { ...result, final: true } } : event
}
