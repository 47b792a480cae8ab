import type { z } from 'zod'
import { Kinds } from '../rights/kinds.js'
import { type Account, type Address, isAddress } from '../values/address.js'
import { isDollarCoin } from '../values/money.js'
import { chainIdOf, type Network, type Token, usdcByNetwork } from '../values/network.js'
import { type ListedAsset, readAssets } from './assets.js'
import { chainSchema, networkPattern } from './chain-schema.js'
import type { ChainAsset, ChainConfig, RemoteChainConfig, SolanaConfig } from './config.js'
import type { Draft } from './draft.js'
import { unitsOf } from './prices.js'
import { fileSchema } from './schema.js'

/** A token that is taken on a network, and who is paid in it. */
export type Till = ListedAsset & { readonly network: Network; readonly payTo: Account | undefined }

/** What prices are checked against. It holds whatever could be read, even when other parts have faults. */
export interface Market {
  readonly payTo: Address | undefined
  readonly tills: Till[]
  readonly chains: ChainConfig[]
  readonly remoteChains: RemoteChainConfig[]
  readonly solana: SolanaConfig[]
  readonly kinds: Kinds
}

type Typed = z.output<typeof chainSchema>

/** These take an EVM node and a signer of our own. */
const ownEvmKeys = [
  'confirmations',
  'maxLogRange',
  'maxFeePerGas',
  'maxDeferred',
  'smartWallets',
  'channels',
  'contracts',
]

export function readMarket(draft: Draft, kinds = new Kinds()): Market {
  const payTo = draft.read(fileSchema.shape.payTo, ['payTo'])
  const market: Market = { payTo, tills: [], chains: [], remoteChains: [], solana: [], kinds }
  for (const network of draft.keys(['chains']).filter((key): key is Network => networkPattern.test(key))) {
    const path = ['chains', network]
    const assets = readAssets(draft, network)
    const chainId = chainIdOf(network)
    const payeePath = chainId === undefined ? [...path, 'payTo'] : ['payTo']
    const payee = chainId === undefined ? draft.read(chainSchema.shape.payTo, payeePath) : payTo
    market.tills.push(...assets.map((asset) => ({ ...asset, network, payTo: payee })))
    if (payee && [...assets, usdcByNetwork[network]].some((asset) => asset?.address === payee)) {
      draft.fault(payeePath, "this is the token's contract, where payments would be lost: write your wallet's address")
    }
    if (draft.keys(path).length > 0 && !draft.has([...path, 'rpcUrl']) && !draft.has([...path, 'facilitator'])) {
      draft.faultOfKey([...path, 'rpcUrl'], 'write a URL that starts with http:// or https://')
    }
    const typed = draft.read(chainSchema, path)
    if (!typed || assets.length === 0) continue
    if (chainId === undefined) addSolana(draft, market, network, typed, assets)
    else addEvm(draft, market, { network, chainId }, typed, assets)
  }
  return market
}

function addSolana(draft: Draft, market: Market, network: Network, typed: Typed, listed: ListedAsset[]): void {
  const { rpcUrl: rpcUrls, rpcTimeout, settleTimeout, payTo } = typed
  refuseKeys(draft, network, [...ownEvmKeys, 'facilitator'], 'it is only for EVM networks: remove it')
  if (!payTo || isAddress(payTo)) {
    draft.fault(['chains', network, 'payTo'], 'write the Solana address of the wallet that receives payments')
  } else if (rpcUrls) {
    const assets = listed.map(({ address, symbol, decimals }) => ({ address, symbol, decimals }))
    market.solana.push({ network, rpcUrls, rpcTimeout, settleTimeout, payTo, assets })
  }
}

function addEvm(
  draft: Draft,
  market: Market,
  id: Pick<ChainConfig, 'network' | 'chainId'>,
  typed: Typed,
  listed: ListedAsset[],
) {
  const { network } = id
  const { rpcUrl: rpcUrls, facilitator, maxDeferred: limit, contracts, channels, ...rest } = typed
  const { payTo: _payTo, asset: _asset, otherAssets: _others, ...settings } = rest
  const assets = listed.flatMap(({ path: _path, ...asset }): ChainAsset[] =>
    asset.transfer === 'solana' ? [] : [asset],
  )
  const [asset] = assets
  const [main] = listed
  refuseKeys(draft, network, ['payTo'], 'every EVM network pays the payTo at the top of the file: remove this one')
  if (facilitator) {
    refuseKeys(
      draft,
      network,
      [...ownEvmKeys, 'rpcUrl'],
      'the facilitator does all the work on chain: remove this, or facilitator',
    )
    for (const { path } of listed.filter(({ transfer }) => transfer !== 'eip3009')) {
      draft.faultOfKey(
        path,
        "someone else's facilitator is used only for tokens with EIP-3009: write rpcUrl in its place",
      )
    }
    const taken = assets.filter((each) => each.transfer === 'eip3009')
    market.remoteChains.push({ ...id, facilitator, assets: taken, settleTimeout: settings.settleTimeout })
  } else if (rpcUrls && asset && main) {
    const maxDeferred = limit
      ? draft.attempt(['chains', network, 'maxDeferred'], () => unitsOf(draft, { ...main, network }, limit))
      : defaultMaxDeferred(asset)
    if (maxDeferred === undefined) return
    market.chains.push({ ...settings, ...id, rpcUrls, asset, assets, maxDeferred, channels, contracts })
  }
}

function refuseKeys(draft: Draft, network: Network, keys: readonly string[], remedy: string): void {
  for (const key of keys) if (draft.has(['chains', network, key])) draft.faultOfKey(['chains', network, key], remedy)
}

/** Ten cents. The worth of any other token is unknown, so none of it may be owed until the operator says so. */
function defaultMaxDeferred({ symbol, decimals }: Token): bigint {
  return isDollarCoin(symbol) ? 10n ** BigInt(decimals) / 10n : 0n
}
