import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import type { Transport, TransportSendOptions } from '@modelcontextprotocol/sdk/shared/transport.js'
import {
  JSONRPCErrorResponseSchema,
  type JSONRPCMessage,
  type JSONRPCRequest,
  type JSONRPCResponse,
} from '@modelcontextprotocol/sdk/types.js'
import { discard, readJson, rebuild } from '../../client/body.js'
import type { Fetch } from '../../client/call.js'
import { renewingSessions } from './sessions.js'

/** The server's answer, with the status if that was a refusal's; or a refusal in HTTP alone. */
type Outcome = { readonly answer: JSONRPCResponse; readonly status?: number } | Response

interface Attempt {
  readonly headers: Headers
  /** The server numbers its events, so it may close the stream and let the SDK poll for the rest. */
  resumable: boolean
  resolve(outcome: Outcome): void
  reject(error: unknown): void
}

const idPrefix = 'scrip-attempt-'

/** Sends single attempts at requests, each under an id of its own, and tells when one's answer is lost. */
export class Link {
  readonly transport: Transport
  readonly #attempts = new Map<string, Attempt>()
  #count = 0

  /** `headers` go with every request to a URL. */
  constructor(server: URL | Transport, headers: Record<string, string>, fetch: Fetch) {
    const renewing = renewingSessions(fetch)
    const options = {
      requestInit: { headers },
      fetch: (url: string | URL, init = {}) => this.#fetch(renewing, url, init),
    }
    this.transport = server instanceof URL ? (new StreamableHTTPClientTransport(server, options) as Transport) : server
  }

  /** Rejects when no answer will come. An abort of `signal` cancels the attempt at the server. */
  async ask(request: JSONRPCRequest, headers: Headers, signal: AbortSignal, options?: TransportSendOptions) {
    signal.throwIfAborted()
    const id = idPrefix + ++this.#count
    const cancel = () => {
      const params = { requestId: id, ...(typeof signal.reason === 'string' && { reason: signal.reason }) }
      this.transport.send({ jsonrpc: '2.0', method: 'notifications/cancelled', params }).catch(() => {})
      this.#attempts.get(id)?.reject(signal.reason)
    }
    signal.addEventListener('abort', cancel)
    try {
      return await new Promise<Outcome>((resolve, reject) => {
        const attempt = { headers, resumable: false, resolve, reject }
        const onresumptiontoken = () => {
          attempt.resumable = true
        }
        this.#attempts.set(id, attempt)
        this.transport.send({ ...request, id }, { ...options, onresumptiontoken }).catch(reject)
      })
    } finally {
      signal.removeEventListener('abort', cancel)
      this.#attempts.delete(id)
    }
  }

  /** Whether the message answers an attempt, even one that was given up, and so is nobody else's. */
  takes(message: JSONRPCMessage): boolean {
    if ('method' in message || typeof message.id !== 'string' || !message.id.startsWith(idPrefix)) return false
    this.#attempts.get(message.id)?.resolve({ answer: message })
    return true
  }

  /** The SDK has no headers for one request, and does not say whose stream broke. */
  async #fetch(fetch: Fetch, url: string | URL, init: RequestInit): Promise<Response> {
    const sent = typeof init.body === 'string' ? JSON.parse(init.body) : {}
    const attempt = sent.method && this.#attempts.get(sent.id)
    // A redirect would carry a payment to any origin.
    if (!attempt) return fetch(url, { ...init, redirect: 'manual' })
    const headers = new Headers(init.headers)
    for (const [name, value] of attempt.headers) headers.set(name, value)
    const response = await fetch(url, { ...init, headers, redirect: 'manual' })
    if (!response.ok || !response.body) {
      attempt.resolve(await refusalIn(response, sent.id))
      return new Response(null, { status: 202 })
    }
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>()
    // By the next turn of the event loop, the SDK has handed over any answer that the stream held.
    const lose = (error: unknown) => setTimeout(attempt.reject, 0, error)
    response.body.pipeTo(writable).then(() => attempt.resumable || lose(new Error('a stream with no answer')), lose)
    return rebuild(response, { body: readable })
  }
}

async function refusalIn(response: Response, id: string): Promise<Outcome> {
  const { status } = response
  const body = status === 402 ? undefined : await readJson(response.clone(), 64 * 1024)
  const answer = JSONRPCErrorResponseSchema.safeParse({ ...Object(body), id }).data
  if (!answer || status < 400) return response
  discard(response)
  return { answer, status }
}
