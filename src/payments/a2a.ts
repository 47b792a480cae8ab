import type { Client } from '@a2a-js/sdk/client'
import { buildPaymentAgentCard, type Card, type PaymentTerms } from '../transports/a2a/extension.js'
import type { AgentOptions, RunningAgent } from '../transports/a2a/options.js'
import type { A2aClientOptions } from './a2a-client.js'
import type { Connection } from './connection.js'

/** Sells and buys the work of A2A agents. The A2A SDK loads on first use. */
export interface A2a {
  /** Adds the payment extensions to an agent card of protocol 1.0 or 0.3. */
  buildPaymentAgentCard<Base extends Card>(base: Base, terms: PaymentTerms): Base
  /**
   * Serves an agent, and charges for each turn of its tasks.
   *
   * @example
   * const agent = await payments.a2a.start({ agentCard, executor, port: 3005, basePath: '/a2a/' })
   */
  start<AgentCard extends Card>(options: AgentOptions<AgentCard>): Promise<RunningAgent>
  /**
   * The official client, paying with an access token or a wallet.
   *
   * @example
   * const client = await payments.a2a.getClient({ agentBaseUrl, key: process.env.SCRIP_KEY, budget: '$1' })
   */
  getClient(options: A2aClientOptions): Promise<Client & { readonly spent: bigint; readonly pass: string | undefined }>
}

export function createA2a(connection: Connection): A2a {
  return {
    buildPaymentAgentCard,
    start: async (options) => (await import('../transports/a2a/server.js')).startAgent(connection, options),
    getClient: async (options) => (await import('./a2a-client.js')).payingClient(options),
  }
}
