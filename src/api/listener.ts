import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { Config } from '../config/config.js'
import { pause } from '../values/clock.js'
import { InputError, messageOf, Problem } from '../values/problem.js'

export interface Listener {
  readonly url: string
  /** Stops taking requests, gives those in flight `grace` milliseconds, calls `stopWork`, and cuts off what is left. */
  close(grace: number, stopWork: () => Promise<void>): Promise<void>
}

/** Resolves when the request needs nothing more of the exchange. It never rejects. */
type Handle = (request: IncomingMessage, response: ServerResponse, refusal?: Problem) => Promise<void>

const mostPipelined = 64

/** The HTTP server, with the limits that apply before a request reaches any route. */
export async function listen({ listen: address, limits }: Config, handle: Handle): Promise<Listener> {
  const inFlight = new Set<ServerResponse>()
  const waiting = new WeakMap<Socket, number>()
  let closing = false

  function begin(request: IncomingMessage, response: ServerResponse, refusal?: Problem): void {
    inFlight.add(response)
    if (closing) response.shouldKeepAlive = false
    handle(request, response, closing ? shuttingDown() : (refusal ?? normalise(request))).then(() =>
      inFlight.delete(response),
    )
  }

  /**
   * A pipelined request waits until the connection is its own. Begun sooner, it could be charged for an answer that
   * never gets its turn, and Node would not tell it when the caller leaves.
   */
  function onRequest(request: IncomingMessage, response: ServerResponse, refusal?: Problem): void {
    const { socket } = request
    if (response.socket) {
      begin(request, response, refusal)
      return
    }
    const ahead = waiting.get(socket) ?? 0
    if (ahead >= mostPipelined) {
      // Once such answers pile up, Node stops reading the connection.
      const problem = tooManyPipelined()
      response.writeHead(problem.status, closingHeaders(problem)).end(JSON.stringify(problem))
      return
    }
    waiting.set(socket, ahead + 1)
    response.once('socket', () => {
      waiting.set(socket, (waiting.get(socket) ?? 1) - 1)
      queueMicrotask(() => socket.writable && begin(request, response, refusal))
    })
  }

  const server = createServer({
    maxHeaderSize: limits.headerSize,
    headersTimeout: 20_000,
    requestTimeout: 300_000,
    connectionsCheckingInterval: 2000,
    // Longer than the idle time of common load balancers, which would otherwise reuse a closing connection.
    keepAliveTimeout: 65_000,
    requireHostHeader: false,
  })
    .on('request', onRequest)
    .on('checkContinue', onRequest)
    .on('checkExpectation', (request, response) =>
      onRequest(request, response, malformed('Expect may only be 100-continue', 417)),
    )
    .on('connect', (_request, socket) => refuseRaw(socket, malformed('CONNECT is not supported')))
    .on('clientError', (error, socket) => refuseRaw(socket, problemOf(error, limits.headerSize)))

  try {
    await once(server.listen({ ...address, backlog: 4096 }), 'listening')
  } catch (error) {
    throw new InputError(
      `Cannot listen on ${address.host}:${address.port} (${messageOf(error)}). Stop what uses it, or choose another address.`,
      { cause: error },
    )
  }
  const { port } = server.address() as AddressInfo

  async function drained(ms: number): Promise<void> {
    for (const end = performance.now() + ms; inFlight.size > 0 && performance.now() < end; ) await pause(10)
  }

  return {
    url: `http://${address.host.includes(':') ? `[${address.host}]` : address.host}:${port}`,
    async close(grace, stopWork) {
      closing = true
      server.close()
      for (const response of inFlight) response.shouldKeepAlive = false
      await drained(grace)
      // The work ends before the connections do, or the books would say that the callers had left.
      await stopWork()
      await drained(1000)
      server.closeAllConnections()
      await drained(1000)
    },
  }
}

/** Brings the target to its path, which is all that routes look at. */
function normalise(request: IncomingMessage): Problem | undefined {
  const { headers, rawHeaders } = request
  if (headers.host === undefined && request.httpVersion !== '1.0') return malformed('it has no Host header')
  // Node keeps the first, and a proxy in front may have gone by another.
  if (rawHeaders.filter(isHostName).length > 1) return malformed('it has more than one Host header')
  // Node undoes the chunks alone, so the upstream would take coded bytes for the body.
  if (!/^chunked$/i.test(headers['transfer-encoding'] ?? 'chunked')) {
    return malformed('Transfer-Encoding may only be chunked')
  }
  if (request.url?.startsWith('/')) return undefined
  const [, path] = /^https?:\/\/[^/?#\\]*(\/.*)$/i.exec(request.url ?? '') ?? []
  if (path === undefined) return malformed('its target is not a path')
  request.url = path
  return undefined
}

function isHostName(text: string, index: number): boolean {
  return index % 2 === 0 && text.length === 4 && text.toLowerCase() === 'host'
}

function problemOf(error: NodeJS.ErrnoException, headerSize: number): Problem {
  if (error.code === 'HPE_HEADER_OVERFLOW') {
    return new Problem(
      431,
      'headers_too_large',
      `The URL and headers pass the limit of ${headerSize} bytes. Send less.`,
    )
  }
  if (error.code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    return new Problem(408, 'request_timeout', 'Headers must arrive within 20 seconds, and the body within 5 minutes.')
  }
  return malformed('it is not valid HTTP/1.1')
}

/** For a request that the parser gave up on, which has no response object. */
function refuseRaw(socket: Duplex, problem: Problem): void {
  const answering = (socket as { _httpMessage?: ServerResponse })._httpMessage?.headersSent
  // The parser reports each further chunk too, while the refusal is on its way.
  if (socket.writableEnded) return
  socket.on('error', () => {})
  if (!socket.writable || answering) {
    socket.destroy()
    return
  }
  const lines = Object.entries(closingHeaders(problem)).map(([name, value]) => `${name}: ${value}\r\n`)
  const status = `HTTP/1.1 ${problem.status} ${STATUS_CODES[problem.status]}`
  socket.end(`${status}\r\n${lines.join('')}\r\n${JSON.stringify(problem)}`)
  setTimeout(() => socket.destroy(), 1000).unref()
}

function closingHeaders(problem: Problem) {
  const length = Buffer.byteLength(JSON.stringify(problem))
  return { 'content-type': 'application/problem+json', 'content-length': length, connection: 'close' }
}

function tooManyPipelined(): Problem {
  const detail = `More than ${mostPipelined} requests wait on this connection. Send the rest on another.`
  return new Problem(429, 'too_many_pipelined', detail)
}

function malformed(reason: string, status = 400): Problem {
  return new Problem(status, 'malformed_request', `The request cannot be read: ${reason}.`)
}

function shuttingDown(): Problem {
  return new Problem(503, 'shutting_down', 'This node is shutting down. Nothing was charged: retry.', { retryAfter: 1 })
}
