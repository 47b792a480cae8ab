import type { IncomingMessage, ServerResponse } from 'node:http'
import type {
  BaseToolCallback,
  ReadResourceCallback,
  ReadResourceTemplateCallback,
  ResourceMetadata,
  ResourceTemplate,
  ToolCallback,
} from '@modelcontextprotocol/sdk/server/mcp.js'
import type {
  AnySchema,
  SchemaOutput,
  ShapeOutput,
  ZodRawShapeCompat,
} from '@modelcontextprotocol/sdk/server/zod-compat.js'
import type { GetPromptResult, ToolAnnotations } from '@modelcontextprotocol/sdk/types.js'
import type { Json, Kind } from '../transports/mcp/wire.js'
import type { Item } from '../transports/outlet/outlet.js'
import { parseMoney } from '../values/money.js'
import { InputError, messageOf } from '../values/problem.js'
import type { Connection } from './connection.js'
import { type CreditsFunction, wholeCredits } from './mcp-credits.js'
import type { Stock } from './mcp-server.js'
import type { Registration } from './mcp-shelf.js'

/** With no `url`, the exchange is taken to share the MCP server's origin. */
export type McpConnection = Pick<Connection, 'outlet'> & Partial<Pick<Connection, 'url'>>

/** What a call costs. With neither `credits` nor `price`, it costs what the buyer's plan says. */
export interface McpTerms<Args = Json> {
  readonly credits?: bigint | number | CreditsFunction<Args>
  /** The most that a `credits` function charges. One that reads the result holds this much: by default, 5. */
  readonly maxCredits?: bigint | number
  /** For a buyer who pays by the call, as in `scrip.yaml`: `$0.002`, a list, a range, or `free`. */
  readonly price?: Item['price']
  /** How many items a call has. It multiplies the price and the credits, and 0 is free. */
  readonly quantity?: (args: Args) => number | Promise<number>
  /** A tool answers with a free quote, and runs nothing, until its argument `confirmed` is true. */
  readonly confirm?: boolean
  /** The most calls that one network address may make in a minute, at each node. */
  readonly perMinute?: number | undefined
  /** How long the handler may take, in milliseconds. By default, 30 seconds. */
  readonly timeout?: number
}

export interface McpOptions {
  readonly serverName: string
  /** The agent or service that is sold. By default, `serverName`. */
  readonly agentId?: string | undefined
  /** Takes only this plan's keys. */
  readonly planId?: string | undefined
  readonly version?: string
  readonly description?: string
  /** By default, `/mcp`. */
  readonly path?: string
  /** Answers 401 to a paid call with no key, so that hosts sign their user in at the exchange. */
  readonly oauth?: boolean
  /** The origin at which buyers reach this server. Without it, each request's `Host` is believed. */
  readonly publicUrl?: string
  /** The origins whose pages may call, or `['*']`. By default, none. */
  readonly cors?: readonly string[]
  /** Addresses and CIDR ranges whose `X-Forwarded-For` is believed. */
  readonly trustedProxies?: readonly string[]
  /** How long a session lasts, in milliseconds (a day), and how many may have a stream open (1,000). */
  readonly sessions?: { readonly lifetime?: number; readonly streams?: number }
}

export interface McpStartOptions extends McpOptions {
  readonly port: number
  /** By default, `127.0.0.1`. */
  readonly host?: string
}

/** A listener for `node:http`, and middleware for Express. */
export interface McpHandler {
  (request: IncomingMessage, response: ServerResponse, next?: () => void): void
  /** Ends the streams of notifications, which would hold up a shutdown. `serve` calls it on its `app`. */
  drain(): void
  /** Lets the calls in flight finish, for up to 25 seconds, and stops. */
  close(): Promise<void>
}

export interface RunningMcp {
  readonly info: { readonly baseUrl: string; readonly url: string; readonly port: number } & Record<Kind, string[]>
  stop(): Promise<void>
}

type Schema = ZodRawShapeCompat | AnySchema | undefined
type ArgsOf<S> = S extends ZodRawShapeCompat ? ShapeOutput<S> : S extends AnySchema ? SchemaOutput<S> : Json
type Extra = Parameters<ReadResourceCallback>[1]

interface Described {
  readonly title?: string
  readonly description?: string
}

/** Handlers are those of the official SDK. They find who paid in `extra._meta['scrip/payer']`. */
export interface Mcp {
  registerTool<Input extends Schema = undefined>(
    name: string,
    config: Described & { inputSchema?: Input; outputSchema?: Schema; annotations?: ToolAnnotations; _meta?: Json },
    handler: ToolCallback<Input>,
    terms?: McpTerms<ArgsOf<Input>>,
  ): void
  registerResource(
    name: string,
    template: `${string}{${string}}${string}` | ResourceTemplate,
    config: ResourceMetadata,
    handler: ReadResourceTemplateCallback,
    terms?: McpTerms,
  ): void
  registerResource(
    name: string,
    uri: string,
    config: ResourceMetadata,
    handler: ReadResourceCallback,
    terms?: McpTerms,
  ): void
  registerPrompt<Args extends Schema = undefined>(
    name: string,
    config: Described & { argsSchema?: Args },
    handler: BaseToolCallback<GetPromptResult, Extra, Args>,
    terms?: McpTerms<ArgsOf<Args>>,
  ): void
  /** Serves what is registered, now and later, on a port of its own. */
  start(options: McpStartOptions): Promise<RunningMcp>
  /** The same, for a server that you already have. */
  handler(options: McpOptions): Promise<McpHandler>
}

/**
 * A paid MCP server. The MCP SDK loads only when it starts.
 *
 * @example
 * await serve(config, {
 *   app(outlet) {
 *     const mcp = createMcp({ outlet })
 *     mcp.registerTool('now', {}, () => ({ content: [{ type: 'text', text: Date() }] }), { price: '$0.001' })
 *     return mcp.handler({ serverName: 'clock' })
 *   },
 * })
 */
export function createMcp(connection: McpConnection): Mcp {
  const stock: Stock = { registrations: [], shelves: new Set() }

  function register(
    item: Pick<Registration, 'kind' | 'name' | 'resource' | 'handler'>,
    config: Described,
    terms: object = {},
  ) {
    const { kind, name, resource, handler } = item
    if (typeof name !== 'string' || !/^\P{Cc}{1,500}$/u.test(name)) {
      throw new InputError(
        `${JSON.stringify(name)} cannot be registered. Give a name of one line, up to 500 characters.`,
      )
    }
    if (typeof handler !== 'function') throw new InputError(`${name} has no handler. Pass a function after its config.`)
    if (stock.registrations.some((each) => each.kind === kind && each.name === name)) {
      throw new InputError(`${name} is already among the ${kind}. Register it once.`)
    }
    if (resource && !name.includes('{') && !(URL.canParse(name) && new URL(name).href === name)) {
      throw new InputError(
        `${name} is not a URI in its plain form. Write ${URL.canParse(name) ? new URL(name) : 'one such as weather://today'}.`,
      )
    }
    const registration = { ...item, config, description: config.description, ...checked(name, terms) }
    for (const shelf of stock.shelves) shelf.add(registration)
    stock.registrations.push(registration)
  }

  return {
    registerTool: (name, config, handler, terms) => register({ kind: 'tools', name, handler }, config, terms),
    registerPrompt: (name, config, handler, terms) => register({ kind: 'prompts', name, handler }, config, terms),
    registerResource(
      name: string,
      uri: string | ResourceTemplate,
      config: ResourceMetadata,
      handler: unknown,
      terms?: McpTerms,
    ) {
      const [text, template] = typeof uri === 'string' ? [uri] : [String(uri.uriTemplate), uri]
      register({ kind: 'resources', name: text, resource: { name, template }, handler }, config, terms)
    },
    start: async (options) => (await import('./mcp-server.js')).startServer(connection, stock, options),
    handler: async (options) => (await import('./mcp-server.js')).createHandler(connection, stock, options),
  }
}

function checked(name: string, { credits, maxCredits, price, timeout, quantity, confirm, perMinute }: McpTerms) {
  if ((quantity || confirm) && typeof credits === 'function') {
    throw new InputError(
      `${name} has a credits function, so it takes no quantity or confirm. Give credits for each item.`,
    )
  }
  const rest = { timeout, quantity, confirm, perMinute }
  const most = maxCredits === undefined ? undefined : wholeCredits(`The maxCredits of ${name} is`, maxCredits)
  if (price === 'free') {
    if (credits !== undefined) throw new InputError(`${name} is free, so it takes no credits. Remove one of the two.`)
    return { credits, maxCredits: most, price: undefined, ...rest }
  }
  for (const amount of typeof price === 'object' ? Object.values(price) : [price]) {
    try {
      if (amount !== undefined) parseMoney(String(amount))
    } catch (error) {
      throw new InputError(`The price of ${name} is ${JSON.stringify(amount)}: ${messageOf(error)}.`)
    }
  }
  const fixed =
    typeof credits === 'function' || credits === undefined
      ? credits
      : wholeCredits(`The credits of ${name} are`, credits)
  return { credits: fixed ?? (price === undefined ? ('plan' as const) : undefined), maxCredits: most, price, ...rest }
}
