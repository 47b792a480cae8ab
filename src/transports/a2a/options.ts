import type { AgentExecutor, TaskStore } from '@a2a-js/sdk/server'
import type { Item } from '../outlet/outlet.js'
import type { Card } from './extension.js'

export interface AgentOptions<AgentCard extends Card = Card> {
  /** Of protocol 1.0 or 0.3, with the payment extension. */
  readonly agentCard: AgentCard
  readonly executor: AgentExecutor
  /** By default, any free port. */
  readonly port?: number | undefined
  /** By default, 127.0.0.1. */
  readonly host?: string | undefined
  /** Where it takes JSON-RPC. By default, the path of its URL. */
  readonly basePath?: string | undefined
  /** Where buyers reach it. By default the card's URL, or else where it listens. */
  readonly url?: string | undefined
  /** What a turn costs a voucher, in place of what the card says. Of a range, the most is held. */
  readonly credits?: Item['credits']
  /** What a turn costs a wallet, such as `$0.01`. Without it, only credits pay. */
  readonly price?: Item['price']
  /** How long a turn may take, in milliseconds. By default, the service's `timeout`. */
  readonly timeout?: number | undefined
  /** With `first-artifact`, a turn is charged at its first artifact and then streams. The default is `end`. */
  readonly chargeAt?: 'end' | 'first-artifact' | undefined
  /** Lets the messages of `working` updates out before the charge. A buyer can read them and cancel. */
  readonly freeProgress?: boolean | undefined
  readonly taskStore?: TaskStore | undefined
  /** How many tasks are kept in memory, and how many bytes of them. The defaults are 10,000 and 64 MiB. */
  readonly maxTasks?: number | undefined
  readonly maxTaskBytes?: number | undefined
  /** The default is 1 MiB. */
  readonly maxRequestBytes?: number | undefined
  /** Lets push notifications go to private and loopback addresses. */
  readonly allowPrivatePush?: boolean | undefined
  /** Addresses and CIDR ranges whose `X-Forwarded-For` is believed. */
  readonly trustedProxies?: readonly string[] | undefined
  /** Signs passes. It has 32 characters or more, and by default is the API key if that is as long. */
  readonly secret?: string | undefined
  /** Hears of faults that buyers are not told the cause of. By default they are process warnings. */
  readonly onError?: ((error: unknown) => void) | undefined
}

export interface RunningAgent {
  /** The URL in its card. */
  readonly url: string
  readonly port: number
  /** Lets turns end for up to `grace` milliseconds (default 10,000), fails the rest free of charge, and stops. */
  close(options?: { grace?: number }): Promise<void>
}
