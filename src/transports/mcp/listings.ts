import type { Config, ServiceConfig } from '../../config/config.js'
import { listCall } from '../../exchange/listings.js'
import { bookNames } from './wire.js'

/** A service's tools, resources and prompts, for the catalogue and discovery. It loads nothing of the MCP SDK. */
export function listMcp(config: Config, service: ServiceConfig) {
  const covering = config.offers.filter(({ services }) => services?.includes(service.name) ?? true).map(({ id }) => id)
  return (service.mcp?.items ?? []).map((item) => {
    const seller = { issuer: config.payTo, service, offers: item.credits ? covering : [] }
    return { item, listing: listCall(seller, { ...item, method: bookNames[item.kind], path: item.name }) }
  })
}
