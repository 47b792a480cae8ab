import type { ServerResponse } from 'node:http'
import type { HeaderValues } from '../../exchange/call.js'
import { Reply } from '../http/reply.js'
import type { Json } from './wire.js'

const keepAlive = 15_000
/** Notifications are dropped, rather than piled up, for a client that is this many bytes behind. */
const mostUnread = 1 << 20

/**
 * The response to one HTTP request of MCP's streamable transport: JSON, unless something has to go before it.
 * The SDK's own transport sends 200 before a handler runs, which rules out 401, and never says if an answer left.
 */
export class Responder {
  readonly reply: Reply
  readonly #response: ServerResponse
  readonly #headers: HeaderValues
  #timer: NodeJS.Timeout | undefined

  constructor(response: ServerResponse, headers: HeaderValues) {
    this.reply = new Reply(response)
    this.#response = response
    this.#headers = { ...headers, 'cache-control': 'no-store' }
    response.once('close', () => clearInterval(this.#timer))
  }

  /** Keeps proxies from closing a connection that is silent for long. */
  keepAlive(): void {
    this.#timer ??= setInterval(() => this.#event(':\n\n'), keepAlive).unref()
  }

  stream(): void {
    if (this.#response.headersSent) return
    this.reply.head(200, { ...this.#headers, 'content-type': 'text/event-stream', 'x-accel-buffering': 'no' }, true)
  }

  notify(method: string, params?: Json): void {
    this.#event(eventOf({ jsonrpc: '2.0', method, params }))
  }

  /** Yields whether all of it left. Once a stream has begun, the status and headers are past changing. */
  end(message: object | undefined, status = 200, headers: HeaderValues = {}): Promise<boolean> {
    if (this.#response.writableEnded) return Promise.resolve(false)
    if (this.#response.headersSent) return this.reply.end(message && Buffer.from(eventOf(message)))
    const body = Buffer.from(message ? JSON.stringify(message) : '')
    const type = message && { 'content-type': 'application/json' }
    this.reply.head(status, { ...this.#headers, ...headers, ...type, 'content-length': body.length })
    return this.reply.end(body)
  }

  /** Ends a stream, or a cancelled request, with no message. */
  close(): void {
    this.stream()
    void this.end(undefined)
  }

  #event(text: string): void {
    const response = this.#response
    if (response.writableEnded || response.destroyed || response.writableLength > mostUnread) return
    this.stream()
    response.write(text)
  }
}

function eventOf(message: object): string {
  return `event: message\ndata: ${JSON.stringify(message)}\n\n`
}
