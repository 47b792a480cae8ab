import { InMemoryTransport } from '@modelcontextprotocol/sdk/inMemory.js'
import { McpServer, ResourceTemplate } from '@modelcontextprotocol/sdk/server/mcp.js'
import {
  type AnySchema,
  getObjectShape,
  getParseErrorMessage,
  normalizeObjectSchema,
  safeParseAsync,
  type ZodRawShapeCompat,
} from '@modelcontextprotocol/sdk/server/zod-compat.js'
import { UriTemplate } from '@modelcontextprotocol/sdk/shared/uriTemplate.js'
import { Link } from '../transports/mcp/link.js'
import { PriceList } from '../transports/mcp/price-list.js'
import type { Quote, Shelf, Ware } from '../transports/mcp/shelf.js'
import { type Ask, codes, failure, type Json, type Outcome } from '../transports/mcp/wire.js'
import { quoteOf, totalOf } from '../transports/middleware/bill.js'
import { type CreditsFunction, quoteCredits } from './mcp-credits.js'

/** One call of a `register` function, with its terms checked. */
export interface Registration extends Omit<Ware, 'credits' | 'varies' | 'quote'> {
  readonly credits: bigint | 'plan' | CreditsFunction | undefined
  readonly maxCredits: bigint | undefined
  readonly quantity?: ((args: Json) => number | Promise<number>) | undefined
  /** A resource's own name, and its template if it came as an object. */
  readonly resource?: { readonly name: string; readonly template: ResourceTemplate | undefined }
  readonly config: object
  readonly handler: unknown
}

type Reader = (ask: Ask) => Promise<{ args: Json } | Outcome>

/** A program's own tools, resources and prompts, on the official server, which nothing reaches but the link. */
export class OwnShelf implements Shelf {
  readonly wares = new PriceList()
  readonly link: Link
  readonly #server: McpServer

  constructor(info: { name: string; version: string }, instructions: string | undefined, timeout: number) {
    this.#server = new McpServer(info, { instructions, capabilities: { tools: {}, resources: {}, prompts: {} } })
    this.link = new Link(async () => {
      const [ours, theirs] = InMemoryTransport.createLinkedPair()
      await this.#server.connect(theirs)
      return ours
    }, timeout)
  }

  add(registration: Registration): void {
    const { kind, name, description, price, timeout, credits, maxCredits, quantity, confirm, perMinute } = registration
    const read = this.#register(registration)
    const varies = typeof credits === 'function'
    // Priced by the arguments as the handler will get them, with their defaults and coercions.
    const quote = async (ask: Ask): Promise<Quote | Outcome> => {
      const given = await read(ask)
      if (!('args' in given)) return given
      if (varies) return quoteCredits(name, credits, given.args, maxCredits)
      if (!quantity && !confirm) return { credits }
      const free = price === undefined && credits === undefined
      const bill = { price: free ? 'free' : price, credits, quantity: (await quantity?.(given.args)) ?? 1 }
      if (confirm && given.args.confirmed !== true) {
        return { result: { content: [{ type: 'text', text: JSON.stringify(quoteOf(bill)) }] } }
      }
      return { price: undefined, credits: undefined, ...totalOf(bill) }
    }
    const terms = { price, credits: varies ? ('plan' as const) : credits, varies, timeout, confirm, perMinute }
    this.wares.add({ kind, name, description, ...terms, quote })
  }

  linkFor(): Link {
    return this.link
  }

  close(): Promise<void> {
    return this.link.close()
  }

  #register({ kind, name, resource, config, handler }: Registration): Reader {
    const server = this.#server
    if (resource) {
      if (!resource.template && !UriTemplate.isTemplate(name)) {
        server.registerResource(resource.name, name, config, handler as never)
        return async () => ({ args: {} })
      }
      const template = resource.template ?? new ResourceTemplate(name, { list: undefined })
      // Completions are not served, and the server cannot take them up once it is connected.
      const plain = new ResourceTemplate(template.uriTemplate, { list: template.listCallback })
      server.registerResource(resource.name, plain, config, handler as never)
      return async ({ name: uri }) => ({ args: template.uriTemplate.match(uri) ?? {} })
    }
    if (kind === 'tools') return readerOf(server.registerTool(name, config, handler as never).inputSchema)
    const { argsSchema, ...rest } = config as { argsSchema?: AnySchema | ZodRawShapeCompat }
    const prompt = server.registerPrompt(name, rest, handler as never)
    // The official server takes only a shape, which would lose an object's refinements.
    prompt.argsSchema = normalizeObjectSchema(argsSchema)
    if (argsSchema && !getObjectShape(prompt.argsSchema)) prompt.update({ argsSchema: {} })
    return readerOf(prompt.argsSchema)
  }
}

function readerOf(schema: AnySchema | undefined): Reader {
  return async ({ kind, name, args = {} }) => {
    if (!schema) return { args }
    const parsed = await safeParseAsync(schema, args)
    if (parsed.success) return { args: parsed.data as Json }
    const text = `Invalid arguments for ${name}: ${getParseErrorMessage(parsed.error)}`
    return kind === 'tools'
      ? { result: { isError: true, content: [{ type: 'text', text }] } }
      : failure(codes.invalidParams, text)
  }
}
