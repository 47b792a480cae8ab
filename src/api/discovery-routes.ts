import type { Context } from 'hono'
import { listsPath } from '../rails/signed-offers/listed-path.js'
import { SellerKey } from '../rails/signed-offers/seller-key.js'
import type { Visit } from '../transports/http/counter.js'
import { type Api, type ApiParts, ownBodyLimit } from './api.js'
import { listResources, searchResources } from './discovery/bazaar.js'
import type { Catalogue } from './discovery/entries.js'
import { llmsText } from './discovery/llms.js'
import { openApiDocument } from './discovery/openapi.js'
import { liveEntries } from './discovery/registered.js'
import { x402Manifest } from './discovery/well-known.js'

type Asked = Context<{ Bindings: Visit }>
type Page = (catalogue: Catalogue, query: URLSearchParams) => object | string

const bazaar: Record<string, Page> = { '/discovery/resources': listResources, '/discovery/search': searchResources }
const pages: Record<string, Page> = {
  ...bazaar,
  '/.well-known/x402': x402Manifest,
  '/openapi.json': openApiDocument,
  '/llms.txt': llmsText,
}

/** `api` is at the root. Yields the paths that it takes from the gateway. */
export function discoveryRoutes(api: Api, { exchange, counter }: ApiParts): ReadonlySet<string> {
  const { config, seal } = exchange
  const taken = new Set<string>()
  const originOf = ({ env }: Asked) => counter.call(env, ownBodyLimit, true).origin

  if (config.rails.signedOffers) {
    const key = new SellerKey(config, (purpose) => seal.derive(purpose))
    api.get(key.path, (context) => context.json(key.document(originOf(context))))
    taken.add(key.path)
  }
  if (!config.discovery) return taken

  const entries = liveEntries(exchange)
  for (const [path, page] of Object.entries(pages)) {
    if (!listsPath(config, path)) taken.add(path)
    const prefixes = ['', '/scrip', ...(path in bazaar ? ['/scrip/facilitator'] : [])]
    for (const prefix of prefixes) {
      api.get(prefix + path, async (context) => {
        const body = page(
          { origin: originOf(context), entries: await entries() },
          new URL(context.req.url).searchParams,
        )
        return typeof body === 'string' ? context.text(body) : context.json(body)
      })
    }
  }
  return taken
}
