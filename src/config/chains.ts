import { Kinds } from '../rights/kinds.js'
import type { Address } from '../values/address.js'
import { isDollarCoin, type Money, toUnits } from '../values/money.js'
import { type Asset, chainIdOf, type Network, type Price, usdcByNetwork } from '../values/network.js'
import { InputError } from '../values/problem.js'
import type { ChainConfig } from './config.js'
import type { Draft } from './draft.js'
import { assetSchema, chainSchema, fileSchema } from './schema.js'
import type { Path } from './tree.js'

/** What prices are checked against. It holds whatever could be read, even when other parts have faults. */
export interface Market {
  readonly payTo: Address | undefined
  readonly assets: ReadonlyMap<Network, Asset>
  readonly chains: readonly ChainConfig[]
  readonly kinds: Kinds
}

export function readMarket(draft: Draft, kinds = new Kinds()): Market {
  const payTo = draft.read(fileSchema.shape.payTo, ['payTo'])
  const assets = new Map<Network, Asset>()
  const chains: ChainConfig[] = []
  for (const key of draft.keys(['chains'])) {
    const chainId = chainIdOf(key)
    if (chainId === undefined) continue
    const network: Network = `eip155:${chainId}`
    const asset = readAsset(draft, network)
    if (!asset) continue
    assets.set(network, asset)
    if (payTo === asset.address || payTo === usdcByNetwork[network]?.address) {
      draft.fault(['payTo'], "this is the token's contract, where payments would be lost: write your wallet's address")
    }
    const typed = draft.read(chainSchema, ['chains', network])
    if (!typed) continue
    const { rpcUrl, maxDeferred: limit, contracts, ...settings } = typed
    const maxDeferred = limit
      ? draft.attempt(['chains', network, 'maxDeferred'], () => unitsOn(draft, network, asset, limit))
      : defaultMaxDeferred(asset)
    if (maxDeferred !== undefined)
      chains.push({ ...settings, network, chainId, rpcUrls: rpcUrl, asset, maxDeferred, contracts })
  }
  return { payTo, assets, chains, kinds }
}

/** A price on each chain; none for `free`. `path` is where it was typed. */
export function readPrices(draft: Draft, path: Path, price: Money | 'free' | undefined, market: Market): Price[] {
  if (price === undefined || price === 'free') return []
  const { payTo, assets } = market
  const symbols = new Set([...assets.values()].map(({ symbol }) => symbol.toUpperCase()))
  if (price.currency === undefined && symbols.size > 1) {
    draft.fault(path, 'the chains have different tokens, so a bare number is ambiguous: write dollars, such as $0.001')
  }
  return [...assets].flatMap(([network, asset]) => {
    const amount = draft.attempt(path, () => unitsOn(draft, network, asset, price))
    return amount === undefined || payTo === undefined ? [] : { network, asset: asset.address, amount, payTo }
  })
}

function readAsset(draft: Draft, network: Network): Asset | undefined {
  const typed = draft.read(assetSchema, ['chains', network, 'asset'])
  if (!typed) return undefined
  const given = Object.fromEntries(Object.entries(typed).filter(([, value]) => value !== undefined))
  const { address, name, version, decimals, symbol }: Partial<Asset> = { ...usdcByNetwork[network], ...given }
  if (address && name && version && decimals !== undefined && symbol)
    return { address, name, version, decimals, symbol }
  const missing = Object.entries({ address, name, version, decimals, symbol }).filter(
    ([, value]) => value === undefined,
  )
  const keys = missing.map(([key]) => key).join(', ')
  draft.faultOfKey(['chains', network], `Scrip knows no USDC on this network: under asset, write the token's ${keys}`)
  return undefined
}

function unitsOn(draft: Draft, network: Network, asset: Asset, amount: Money): bigint {
  try {
    return toUnits(amount, asset)
  } catch (error) {
    // The remedy would repeat the token's symbol and decimals.
    if (!['symbol', 'decimals'].some((key) => draft.fromEnvironment(['chains', network, 'asset', key]))) throw error
    throw new InputError(`it does not fit the asset of ${network}: check its unit and its decimal places`)
  }
}

/** Ten cents. The worth of any other token is unknown, so none of it may be owed until the operator says so. */
function defaultMaxDeferred({ symbol, decimals }: Asset): bigint {
  return isDollarCoin(symbol) ? 10n ** BigInt(decimals) / 10n : 0n
}
