import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { Duplex } from 'node:stream'
import type { Config } from '../config/config.js'
import { pause } from '../values/clock.js'
import { InputError, messageOf, Problem } from '../values/problem.js'

export interface Listener {
  readonly url: string
  /** Stops taking requests, gives those in flight `grace` milliseconds, and then cuts them off. */
  close(grace: number): Promise<void>
}

/** Resolves when the request needs nothing more of the exchange. It never rejects. */
type Handle = (request: IncomingMessage, response: ServerResponse, refusal?: Problem) => Promise<void>

/** The HTTP server, with the limits that apply before a request reaches any route. */
export async function listen({ listen: address, limits }: Config, handle: Handle): Promise<Listener> {
  let inFlight = 0
  let closing = false
  const finished = () => void inFlight--

  function onRequest(request: IncomingMessage, response: ServerResponse, refusal?: Problem): void {
    inFlight++
    if (closing) response.setHeader('connection', 'close')
    handle(request, response, closing ? shuttingDown() : (refusal ?? normalise(request))).then(finished)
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
    )
  }
  const { port } = server.address() as AddressInfo

  async function drained(ms: number): Promise<void> {
    for (const end = performance.now() + ms; inFlight > 0 && performance.now() < end; ) await pause(10)
  }

  return {
    url: `http://${address.host.includes(':') ? `[${address.host}]` : address.host}:${port}`,
    async close(grace) {
      closing = true
      server.close()
      await drained(grace)
      server.closeAllConnections()
      await drained(1000)
    },
  }
}

/** Brings the target to its path, which is all that routes look at. */
function normalise(request: IncomingMessage): Problem | undefined {
  if (request.headers.host === undefined && request.httpVersion !== '1.0') return malformed('it has no Host header')
  if (request.url?.startsWith('/')) return undefined
  const [, path] = /^https?:\/\/[^/?#\\]*(\/.*)$/i.exec(request.url ?? '') ?? []
  if (path === undefined) return malformed('its target is not a path')
  request.url = path
  return undefined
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
  socket.on('error', () => {})
  // The parser reports each further chunk too, while the refusal is on its way.
  if (socket.writableEnded) return
  if (!socket.writable || answering) {
    socket.destroy()
    return
  }
  const body = JSON.stringify(problem)
  const head = [
    `HTTP/1.1 ${problem.status} ${STATUS_CODES[problem.status]}`,
    'Content-Type: application/problem+json',
    `Content-Length: ${Buffer.byteLength(body)}`,
    'Connection: close',
  ]
  socket.end(`${head.join('\r\n')}\r\n\r\n${body}`)
  setTimeout(() => socket.destroy(), 1000).unref()
}

function malformed(reason: string, status = 400): Problem {
  return new Problem(status, 'malformed_request', `The request cannot be read: ${reason}.`)
}

function shuttingDown(): Problem {
  return new Problem(503, 'shutting_down', 'This node is shutting down. Nothing was charged: retry.', { retryAfter: 1 })
}
