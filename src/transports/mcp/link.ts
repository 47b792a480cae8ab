import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport, StreamableHTTPError } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import type { RequestOptions } from '@modelcontextprotocol/sdk/shared/protocol.js'
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js'
import {
  CallToolResultSchema,
  ErrorCode,
  GetPromptResultSchema,
  ListToolsResultSchema,
  McpError,
  ReadResourceResultSchema,
  type Result,
  ResultSchema,
} from '@modelcontextprotocol/sdk/types.js'
import type { z } from 'zod'
import { within } from '../../values/clock.js'
import { type Ask, codes, failure, type Json, type Outcome } from './wire.js'

const methods = {
  tools: ['tools/call', CallToolResultSchema],
  resources: ['resources/read', ReadResourceResultSchema],
  prompts: ['prompts/get', GetPromptResultSchema],
} as const

/** A server's own errors must not pass for the seller's demands. */
const notPassedOn: readonly number[] = [codes.internalError, codes.paymentRequired, codes.mppRequired, codes.mppRefused]

/** A server that dies as it starts is not started again for this long. */
const backOff = 1000
const listLifetime = 60_000
const mostPages = 100

/**
 * The official client of the server that does the work, connected when it is needed and again when it is lost. It
 * declares no capability, and of all that the server says unasked, only progress and changed lists get out.
 */
export class Link {
  onListChanged: (method: string) => void = () => {}
  readonly #open: () => Transport | Promise<Transport>
  readonly #timeout: number
  #client: Promise<Client> | undefined
  #transport: Transport | undefined
  #structured: { readonly tools: Promise<Set<string> | undefined>; readonly until: number } | undefined
  #busy = 0
  #closed = false

  constructor(open: () => Transport | Promise<Transport>, timeout: number) {
    this.#open = open
    this.#timeout = timeout
  }

  get idle(): boolean {
    return this.#busy === 0
  }

  /** The request is built anew from what was priced, so the server sees nothing else that the buyer wrote. */
  async perform({ kind, name, args, meta }: Ask, options: RequestOptions): Promise<Outcome> {
    const [method, schema] = methods[kind]
    const params = kind === 'resources' ? { uri: name } : { name, ...(args && { arguments: args }) }
    try {
      return { result: await this.#request(method, { ...params, _meta: meta }, schema, options) }
    } catch (error) {
      if (!(error instanceof McpError) || error.code === ErrorCode.ConnectionClosed || options.signal?.aborted)
        throw error
      const message = error.message.replace(/^(MCP error -?\d+: )+/, '')
      return notPassedOn.includes(error.code)
        ? failure(codes.serverError, message)
        : failure(error.code, message, error.data)
    }
  }

  /** A server with no such list has an empty one. */
  list(method: string, cursor: unknown): Promise<Result> {
    return this.#request(method, typeof cursor === 'string' ? { cursor } : {}, ResultSchema).catch((error) => {
      if (error instanceof McpError && error.code === ErrorCode.MethodNotFound) return {}
      throw error
    })
  }

  async instructions(): Promise<string | undefined> {
    return (await this.#connected()).getInstructions()
  }

  /** Whether a tool may have an output schema. */
  async isStructured(tool: string): Promise<boolean> {
    if (!this.#structured || this.#structured.until < performance.now()) {
      this.#structured = {
        tools: this.#structuredTools().catch(() => undefined),
        until: performance.now() + listLifetime,
      }
    }
    return (await this.#structured.tools)?.has(tool) ?? true
  }

  async close(): Promise<void> {
    this.#closed = true
    const transport = this.#transport
    if (transport instanceof StreamableHTTPClientTransport)
      await within(
        1000,
        transport.terminateSession().catch(() => {}),
      )
    await transport?.close()
  }

  async #structuredTools(): Promise<Set<string>> {
    const names = new Set<string>()
    let cursor: string | undefined
    for (let page = 0; page === 0 || (cursor && page < mostPages); page++) {
      const { tools, nextCursor } = ListToolsResultSchema.parse(await this.list('tools/list', cursor))
      for (const { name, outputSchema } of tools) if (outputSchema) names.add(name)
      cursor = nextCursor
    }
    return names
  }

  async #request(method: string, params: Json, schema: z.ZodType<Result>, options?: RequestOptions): Promise<Result> {
    this.#busy++
    try {
      for (let mayRetry = this.#client !== undefined; ; mayRetry = false) {
        const connecting = this.#connected()
        const client = await connecting
        try {
          return await client.request({ method, params }, schema, { timeout: this.#timeout, ...options })
        } catch (error) {
          // A server that has forgotten the session has not begun the work. Many say so with 400.
          const forgotten = error instanceof StreamableHTTPError && (error.code === 404 || error.code === 400)
          if (!forgotten || !mayRetry || !client.transport?.sessionId) throw error
          if (this.#client === connecting) {
            this.#client = undefined
            // Its other requests are about to be turned away too, and to try again.
            setTimeout(() => client.close(), this.#timeout).unref()
          }
        }
      }
    } finally {
      this.#busy--
    }
  }

  #connected(): Promise<Client> {
    if (this.#client) return this.#client
    const forget = () => {
      if (this.#client === connecting) this.#client = undefined
    }
    const connecting = this.#connect(forget)
    connecting.catch(() => setTimeout(forget, backOff).unref())
    this.#client = connecting
    return connecting
  }

  async #connect(onClose: () => void): Promise<Client> {
    const transport = await this.#open()
    if (this.#closed) throw new Error('The connection was closed.')
    this.#transport = transport
    const client = new Client({ name: 'scrip', version: '1' })
    client.fallbackNotificationHandler = async ({ method }) => {
      if (!/^notifications\/(tools|resources|prompts)\/list_changed$/.test(method)) return
      this.#structured = undefined
      this.onListChanged(method)
    }
    await client.connect(transport, { timeout: this.#timeout }).catch((cause) => {
      throw new Error(`It did not start: ${cause}`, { cause })
    })
    client.onclose = onClose
    return client
  }
}
