import type { OnChainOffer } from '../../src/client/documents.js'
import { requestJson } from '../shell/request.js'
import { type Load, useLoad } from '../ui/async.js'
import type { Price } from '../wallet/prices.js'

export interface Offer {
  readonly id: string
  readonly description: string | null
  readonly credits: string | null
  readonly duration: number | null
  readonly trial: boolean
  readonly services: readonly string[] | null
  readonly prices: readonly Price[]
  readonly transferable: boolean
  readonly onChain: (Omit<OnChainOffer, 'amount' | 'receivers'> & { readonly amount: string }) | null
  readonly card: { readonly amount: string } | null
}

interface Terms {
  readonly description: string | null
  readonly prices: readonly Price[]
  /** `plan` on an agent's endpoint, where the cost is that of the buyer's plan. */
  readonly credits: { readonly min: string; readonly max: string } | 'plan' | null
}

export interface Route extends Terms {
  readonly method: string
  readonly path: string
}

export interface McpItem extends Terms {
  readonly kind: 'tools' | 'resources' | 'prompts'
  readonly name: string
  /** The server's endpoint. */
  readonly path: string
}

export type Item = Route | McpItem

export interface Service {
  readonly id: string
  readonly kind: 'API' | 'MCP server' | 'Agent'
  readonly name: string
  readonly description: string | null
  readonly tags: readonly string[]
  readonly items: readonly Item[]
}

export interface Catalogue {
  readonly offers: readonly Offer[]
  readonly services: readonly Service[]
}

interface ListedService extends Pick<Service, 'name' | 'description'> {
  readonly routes: readonly Route[]
  readonly mcp?: { readonly path: string; readonly items: readonly Omit<McpItem, 'path'>[] }
}

interface ListedAgent {
  readonly id: string
  readonly metadata: { readonly name: string; readonly description?: string; readonly tags?: readonly string[] }
  readonly endpoints: readonly { readonly method: string; readonly url: string }[]
  readonly openEndpoints: readonly string[]
  readonly gateway: string
  readonly plans: readonly string[]
}

export function useCatalogue(): Load<Catalogue> {
  return useLoad(readCatalogue, [])
}

export async function readCatalogue(signal: AbortSignal): Promise<Catalogue> {
  type Listed = { offers: Offer[]; services: ListedService[]; agents?: ListedAgent[] }
  const { offers, services, agents = [] } = await requestJson<Listed>('/scrip/v1/offers', { signal })
  const withAgents = (offer: Offer): Offer => {
    const listing = agents.filter(({ plans }) => plans.includes(offer.id)).map(({ id }) => id)
    return { ...offer, services: offer.services && [...new Set([...offer.services, ...listing])] }
  }
  return { offers: offers.map(withAgents), services: [...services.map(fromService), ...agents.map(fromAgent)] }
}

function fromService({ name, description, routes, mcp }: ListedService): Service {
  const items = mcp ? mcp.items.map((item) => ({ ...item, path: mcp.path })) : routes
  return { id: name, kind: mcp ? 'MCP server' : 'API', name, description, tags: [], items }
}

function fromAgent({ id, metadata, endpoints, openEndpoints, gateway }: ListedAgent): Service {
  function route(method: string, url: string, credits: Terms['credits']): Route[] {
    const [, host, path = '/'] = /^(https?:\/\/[^/?#]*)?(\/[^?#]*)?/i.exec(url) ?? []
    // The gateway forwards only to whole HTTP URLs.
    if (!host) return []
    const verb = /^(\*|all)$/i.test(method) ? 'ANY' : method.toUpperCase()
    return [{ method: verb, path: gateway + path.replaceAll('(.*)', '*'), description: null, prices: [], credits }]
  }
  const items = [
    ...endpoints.flatMap(({ method, url }) => route(method, url, 'plan')),
    ...openEndpoints.flatMap((url) => route('ANY', url, null)),
  ]
  const { name, description = null, tags = [] } = metadata
  return { id, kind: 'Agent', name, description, tags, items }
}

export function nameOf(item: Item): string {
  return 'kind' in item ? item.name : `${item.method} ${item.path}`
}

/** A builder's plan has a generated id, and its name in `description`. */
export function titleOf({ id, description }: Pick<Offer, 'id' | 'description'>): string {
  return (id.length > 24 && description) || id
}

/** What has every word of the query. A service that matches keeps all its items. */
export function search({ offers, services }: Catalogue, query: string): Catalogue {
  const words = query.toLowerCase().split(/\s+/)
  function matches(...texts: (string | null)[]): boolean {
    const text = texts.join(' ').toLowerCase()
    return words.every((word) => text.includes(word))
  }
  const found = services.flatMap((service) => {
    const about = [service.name, service.kind, service.description, ...service.tags]
    const items = service.items.filter((item) => matches(...about, nameOf(item), item.description))
    return items.length > 0 || matches(...about) ? [{ ...service, items }] : []
  })
  const names = new Map(services.map(({ id, name }) => [id, name]))
  const covered = (offer: Offer) => offer.services?.map((id) => names.get(id) ?? id) ?? []
  return { offers: offers.filter((offer) => matches(offer.id, offer.description, ...covered(offer))), services: found }
}
