/* What the entry points for Node and for browsers both export. */

export type { Address } from '../values/address.js'
export type { AccessTokenRecord, X402TokenOptions } from './access-tokens.js'
export type { AgentAPIAttributes, Endpoint } from './agents.js'
export { PaymentsError } from './error.js'
export { type BrowserOptions, EnvironmentName, type PaymentOptions } from './options.js'
export type { CardCheckout, OrderOptions, OrderResult } from './orders.js'
export {
  ONE_DAY_DURATION,
  ONE_MONTH_DURATION,
  ONE_WEEK_DURATION,
  ONE_YEAR_DURATION,
  type PlanCreditsConfig,
  type PlanPriceConfig,
} from './plan-terms.js'
export type { Agent, AgentMetadata, PaginationOptions, Plan, PlanBalance, PlanMetadata, Search } from './views.js'
