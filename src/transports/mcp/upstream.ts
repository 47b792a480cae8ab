import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import type { ServiceConfig } from '../../config/config.js'
import type { McpConfig } from '../../config/mcp.js'
import { Link } from './link.js'
import { PriceList } from './price-list.js'
import type { Shelf } from './shelf.js'

const mostLinks = 256

/** An existing MCP server. On HTTP each buyer has a session of their own with it; a command's one process serves all. */
export class UpstreamShelf implements Shelf {
  readonly wares = new PriceList()
  readonly link: Link
  readonly #service: ServiceConfig
  /** Least recently used first. */
  readonly #links: Map<string, Link> | undefined

  constructor(service: ServiceConfig, { items, command: [command, ...args] = [], env }: McpConfig) {
    this.#service = service
    const spelledOut = ({ name }: { name: string }) => name.replace(/\{.*?\}/g, '').length
    for (const item of items.toSorted((one, other) => spelledOut(other) - spelledOut(one))) this.wares.add(item)
    // Beside `env`, the SDK passes on only a few harmless variables, such as PATH and HOME.
    const open = () => (command ? new StdioClientTransport({ command, args, env: { ...env } }) : this.#overHttp(fetch))
    this.link = new Link(open, service.timeout)
    this.#links = command ? undefined : new Map()
  }

  linkFor(buyer: string): Link {
    const links = this.#links
    if (!links) return this.link
    const link = links.get(buyer) ?? new Link(() => this.#overHttp(withoutStream), this.#service.timeout)
    links.delete(buyer)
    for (const [other, oldest] of links) {
      if (links.size < mostLinks) break
      if (oldest.idle && links.delete(other)) void oldest.close()
    }
    links.set(buyer, link)
    return link
  }

  async close(): Promise<void> {
    await Promise.all([this.link, ...(this.#links?.values() ?? [])].map((link) => link.close()))
  }

  #overHttp(send: typeof fetch) {
    const { upstream, headers } = this.#service
    return new StreamableHTTPClientTransport(upstream, { requestInit: { headers }, fetch: send })
  }
}

/** Nothing on a session's own stream is passed to a buyer, so it is not opened. One that resumes an answer is. */
const withoutStream: typeof fetch = async (url, init) =>
  init?.method === 'GET' && !new Headers(init.headers).has('last-event-id')
    ? new Response(null, { status: 405 })
    : fetch(url, init)
