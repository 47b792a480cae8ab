import type { Condition } from '../rights/condition.js'
import type { ParameterRules } from '../rights/parameters.js'
import type { Account, Address } from '../values/address.js'
import type { Money } from '../values/money.js'
import type { Asset, Network, Price, Token } from '../values/network.js'
import type { RoutePattern } from '../values/route.js'
import type { CardsConfig } from './cards.js'
import type { ChannelsConfig } from './channels.js'
import type { FacilitatorConfig, RemoteFacilitatorConfig } from './facilitator.js'
import type { MarketConfig } from './market.js'
import type { McpConfig } from './mcp.js'
import type { NeverminedConfig } from './nevermined.js'
import type { WebhooksConfig } from './webhooks.js'

/** A checked `scrip.yaml` with every default filled in. Durations are in milliseconds and sizes in bytes. */
export interface Config {
  readonly listen: { readonly host: string; readonly port: number }
  /** The origin at which buyers reach the gateway. Without it, each request's `Host` is believed. */
  readonly publicUrl: string | undefined
  /** An absolute file path, or a `postgres://` URL. */
  readonly database: string
  /** The folder of encrypted documents, as an absolute path. */
  readonly documents: string
  readonly payTo: Address
  /** The EVM networks on which this exchange has a node and a signer. */
  readonly chains: readonly ChainConfig[]
  /** The EVM networks on which someone else's facilitator settles. */
  readonly remoteChains: readonly RemoteChainConfig[]
  readonly solana: readonly SolanaConfig[]
  readonly rails: Readonly<
    Record<'x402v1' | 'mpp' | 'transfer' | 'signedOffers', boolean> & { transferSurcharge: number }
  >
  readonly facilitator: FacilitatorConfig | undefined
  readonly cards: CardsConfig | undefined
  readonly market: MarketConfig
  readonly webhooks: WebhooksConfig | undefined
  readonly nevermined: NeverminedConfig | undefined
  readonly discovery: boolean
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
  /** The first of `assets`. Contracts and deferred payments are in this one. */
  readonly asset: ChainAsset
  readonly assets: readonly ChainAsset[]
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
  readonly smartWallets: { readonly factories: readonly Address[]; readonly gas: number }
  readonly channels: ChannelsConfig | undefined
  /** Starts though the signer has no gas, and meanwhile takes only plain transfers. No config file sets it. */
  readonly startWithoutGas?: boolean
  /** Absent when nothing is deployed. */
  readonly contracts: Contracts | undefined
}

/** A token, and how a payer authorizes its transfer. With Permit2, a domain says that it also takes EIP-2612. */
export type ChainAsset =
  | (Asset & { readonly transfer: 'eip3009' })
  | (Token<Address> & Partial<Asset> & { readonly transfer: 'permit2' | 'tempo' })

export interface RemoteChainConfig extends Pick<ChainConfig, 'network' | 'chainId' | 'settleTimeout'> {
  readonly facilitator: RemoteFacilitatorConfig
  readonly assets: readonly Asset[]
}

export interface SolanaConfig extends Pick<ChainConfig, 'network' | 'rpcUrls' | 'rpcTimeout' | 'settleTimeout'> {
  readonly payTo: Account
  readonly assets: readonly Token[]
}

/** Every token that is taken, with its network and its payee. */
export function tokensOf(config: Config): (Token & Pick<Price, 'network' | 'payTo'>)[] {
  const evm = [...config.chains, ...config.remoteChains].map((chain) => ({ ...chain, payTo: config.payTo }))
  return [...evm, ...config.solana].flatMap(({ network, payTo, assets }) =>
    assets.map(({ address, symbol, decimals }) => ({ network, payTo, address, symbol, decimals })),
  )
}

/** Where `scrip deploy` put Scrip's contracts on one network. */
export interface Contracts {
  readonly instrumentRegistry: Address
  readonly documentRegistry: Address
  readonly conditionStore: Address
  readonly agreementStore: Address
  readonly accessCondition: Address
  readonly lockPaymentCondition: Address
  readonly escrowCondition: Address
  readonly hashLockCondition: Address
  /** The block of the first deployment. Nothing older is searched for events. */
  readonly fromBlock: number
}

export interface ServiceConfig {
  readonly name: string
  readonly description: string | undefined
  /** `stdio:` for an MCP server that a command starts. */
  readonly upstream: URL
  /** Where buyers call the service themselves, with a token. Absent when it takes none. */
  readonly direct: URL | undefined
  /** `/`, or a path with no trailing slash. It is taken off before a request is forwarded. */
  readonly mount: string
  /** Added to every upstream request. Names are in lower case. */
  readonly headers: Readonly<Record<string, string>>
  /** How long the upstream has to begin its answer. */
  readonly timeout: number
  /** The longest silence inside an answer that has begun. */
  readonly idleTimeout: number
  /** False lets its pages act as the exchange's origin. */
  readonly sandbox?: boolean | undefined
  readonly routes: readonly RouteConfig[]
  /** Present for an MCP server, which has no routes. */
  readonly mcp?: McpConfig | undefined
}

/** A route with no prices, credits or conditions is free. */
export interface RouteConfig {
  readonly pattern: RoutePattern
  readonly description: string | undefined
  /** One for each token that it can be paid in. Empty when the route takes no payment. */
  readonly prices: readonly Price[]
  /** Absent when the route takes no voucher. */
  readonly credits: { readonly min: bigint; readonly max: bigint } | undefined
  readonly settle: 'immediate' | 'deferred'
  /** How long a buyer who has paid for a URL may have it again by signing in. */
  readonly signIn: number | undefined
  /** What must hold, in order, before the route's price or credits. */
  readonly conditions: readonly Condition[]
  readonly parameters: ParameterRules | undefined
}

export interface OfferConfig {
  readonly id: string
  readonly description: string | undefined
  /** One for each token that it can be paid in. Empty when the offer is free. */
  readonly prices: readonly Price[]
  /** Its price as typed in dollars, which is what a card pays. */
  readonly dollars: Money | undefined
  readonly credits: bigint | undefined
  readonly duration: number | undefined
  /** Each holder may accept it once. */
  readonly trial: boolean
  /** Absent for all services. */
  readonly services: readonly string[] | undefined
  /** What must hold, in order, before the offer's price. */
  readonly conditions: readonly Condition[]
  /** Whether its vouchers may change hands on chain. */
  readonly transferable: boolean
  /** Absent when it cannot be accepted on chain. */
  readonly onChain: OnChainSale | undefined
}

export interface OnChainSale {
  readonly network: Network
  /** The zero address is the native coin. */
  readonly token: Pick<Asset, 'address' | 'symbol' | 'decimals'>
  readonly price: bigint
  /** They add up to the price. */
  readonly shares: readonly { readonly receiver: Address; readonly amount: bigint }[]
  /** No rail can pay its split or its token, so the offer's `prices` only say what it costs. */
  readonly only: boolean
}

export interface Limits {
  readonly headerSize: number
  readonly bodySize: number
  /** The largest answer that is kept for a retry. */
  readonly storedAnswerSize: number
  /** Requests from one address that end in no charge. */
  readonly unpaidPerMinute: number
}
