import type { Address } from '../values/address.js'
import type { Asset, Network, Price } from '../values/network.js'
import type { RoutePattern } from '../values/route.js'

/** A checked `scrip.yaml` with every default filled in. Durations are in milliseconds and sizes in bytes. */
export interface Config {
  readonly listen: { readonly host: string; readonly port: number }
  /** The origin at which buyers reach the gateway. Without it, each request's `Host` is believed. */
  readonly publicUrl: string | undefined
  /** An absolute file path, or a `postgres://` URL. */
  readonly database: string
  readonly payTo: Address
  readonly chains: readonly ChainConfig[]
  readonly services: readonly ServiceConfig[]
  readonly offers: readonly OfferConfig[]
  readonly limits: Limits
  /** The origins whose pages may call. `*` is all of them, and an empty list is none. */
  readonly cors: readonly string[]
  /** Addresses and CIDR ranges whose `X-Forwarded-For` is believed. */
  readonly trustedProxies: readonly string[]
  /** How long a dead node's holds wait before another node takes them over. */
  readonly lease: number
  /** How long an answer is kept for retries. */
  readonly keepAnswers: number
}

export interface ChainConfig {
  readonly network: Network
  readonly chainId: number
  /** The node, then its fallbacks. */
  readonly rpcUrls: readonly string[]
  readonly rpcTimeout: number
  readonly asset: Asset
  /** Blocks that must hold a payment, counting its own, before it is settled. */
  readonly confirmations: number
  /** How long a call waits for its settlement before it is told to retry. */
  readonly settleTimeout: number
  /** The most blocks in one `eth_getLogs`. */
  readonly maxLogRange: number
  /** The most that the signer offers for a unit of gas, in wei. */
  readonly maxFeePerGas: bigint
  /** The most that one payer may owe in deferred payments, in the asset's smallest unit. */
  readonly maxDeferred: bigint
}

export interface ServiceConfig {
  readonly name: string
  readonly description: string | undefined
  readonly upstream: URL
  /** `/`, or a path with no trailing slash. It is taken off before a request is forwarded. */
  readonly mount: string
  /** Added to every upstream request. Names are in lower case. */
  readonly headers: Readonly<Record<string, string>>
  /** How long the upstream has to begin its answer. */
  readonly timeout: number
  /** The longest silence inside an answer that has begun. */
  readonly idleTimeout: number
  readonly routes: readonly RouteConfig[]
}

/** A route with no prices and no credits is free. */
export interface RouteConfig {
  readonly pattern: RoutePattern
  readonly description: string | undefined
  /** One for each chain. Empty when the route takes no payment. */
  readonly prices: readonly Price[]
  /** Absent when the route takes no voucher. */
  readonly credits: { readonly min: bigint; readonly max: bigint } | undefined
  readonly settle: 'immediate' | 'deferred'
}

export interface OfferConfig {
  readonly id: string
  readonly description: string | undefined
  /** One for each chain. Empty when the offer is free. */
  readonly prices: readonly Price[]
  readonly credits: bigint | undefined
  readonly duration: number | undefined
  /** Each holder may accept it once. */
  readonly trial: boolean
  /** Absent for all services. */
  readonly services: readonly string[] | undefined
}

export interface Limits {
  readonly headerSize: number
  readonly bodySize: number
  /** The largest answer that is kept for a retry. */
  readonly storedAnswerSize: number
  /** Requests from one address that end in no charge. */
  readonly unpaidPerMinute: number
}
