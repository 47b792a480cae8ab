import type { Outlet } from '../transports/outlet/outlet.js'
import { remoteOutlet } from '../transports/outlet/remote.js'
import { type A2a, createA2a } from './a2a.js'
import { Client } from './client.js'
import type { Connection } from './connection.js'
import { withTypedErrors } from './error.js'
import { Facilitator } from './facilitator.js'
import type { Link } from './link.js'
import { createMcp, type Mcp } from './mcp.js'
import { apiKeyOf, type BrowserOptions, type ExchangeOptions, exchangeOf, type PaymentOptions } from './options.js'
import { browserSession, keySession, type Session } from './session.js'

export type { SettlePermissionsResult, VerifyPermissionsResult } from '../api/nevermined/permissions.js'
export { createA2a } from './a2a.js'
export {
  buildPaymentRequired,
  type SettlePermissionsParams,
  type VerifyPermissionsParams,
  type X402PaymentRequired,
} from './facilitator.js'
export { createMcp, type McpOptions, type McpStartOptions, type McpTerms } from './mcp.js'
export * from './names.js'

/**
 * Registers, buys and charges for plans and agents at a Scrip exchange.
 *
 * @example
 * const payments = Payments.getInstance({ nvmApiKey, environment: 'sandbox', signer: process.env.SCRIP_KEY })
 * await payments.plans.orderPlan(planId)
 * const { accessToken } = await payments.x402.getX402AccessToken(planId, agentId)
 */
export class Payments extends Client {
  readonly facilitator: Facilitator
  readonly mcp: Mcp
  readonly a2a: A2a

  static getInstance(options: PaymentOptions): Payments {
    return new Payments(options, keySession(apiKeyOf(options)))
  }

  /** For a page, where `connect` gets the API key. While the page is rendered on a server, nobody is logged in. */
  static getBrowserInstance(options: BrowserOptions): Payments {
    return new Payments(options, browserSession(exchangeOf(options), options.returnUrl, options.nvmApiKey))
  }

  private constructor(options: ExchangeOptions, session: Session) {
    super(options, session)
    const connection = connectionOf(this.link)
    this.facilitator = new Facilitator(connection.outlet)
    this.mcp = withTypedErrors(createMcp(connection))
    this.a2a = withTypedErrors(createA2a(connection))
  }
}

/** The key is read at each use, so that `logout` holds for every part. */
function connectionOf(link: Link): Connection {
  const outlet: Outlet = { begin: async (item, order) => remoteOutlet(link).begin(item, order) }
  return {
    url: link.url,
    outlet,
    get apiKey() {
      return link.apiKey
    },
  }
}
