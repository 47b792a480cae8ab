import type { ServiceConfig } from '../../config/config.js'
import type { McpConfig } from '../../config/mcp.js'
import type { Exchange } from '../../exchange/exchange.js'
import { messageOf } from '../../values/problem.js'
import type { Cors } from '../http/cors.js'
import type { Outlet } from '../outlet/outlet.js'
import { McpEndpoint } from './endpoint.js'
import { UpstreamShelf } from './upstream.js'

/** The endpoint at which the gateway sells a service's MCP server. */
export function openMcpService(
  parts: { exchange: Exchange; outlet: Outlet; cors: Cors },
  service: ServiceConfig,
  mcp: McpConfig,
): McpEndpoint {
  const { config, log, now } = parts.exchange
  const { name, mount: path, timeout } = service
  return new McpEndpoint({
    ...{ name, service: name, version: '1', path, timeout, now, outlet: parts.outlet, cors: parts.cors },
    shelf: new UpstreamShelf(service, mcp),
    oauth: mcp.oauth,
    bodyLimit: config.limits.bodySize,
    warn: (error) => log.warn({ service: name, error: messageOf(error) }, 'an MCP request failed'),
  })
}
