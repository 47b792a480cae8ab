import { parseAddress } from '../values/address.js'
import { type Asset, chainIdOf, type Network, type Price, usdcByNetwork } from '../values/network.js'
import { InputError, messageOf } from '../values/problem.js'
import { type Amount, oneDollar, readDollars } from './dollars.js'

/** An EIP-3009 token that the buyer will pay in, beside USDC. */
export interface ListedAsset extends Asset {
  readonly network: Network
  /** What one whole token counts for under the cap and the budget. */
  readonly worth: Amount
}

/** A token that the buyer pays in. Nothing about it comes from a seller. */
export interface PayableAsset extends ListedAsset {
  readonly chainId: number
  readonly worth: bigint
}

export function payableAssets(listed: readonly ListedAsset[] = [], networks?: readonly Network[]): PayableAsset[] {
  const usdc = Object.entries(usdcByNetwork).map(([network, asset]) => ({
    ...asset,
    network: network as Network,
    worth: oneDollar,
  }))
  const assets = [...listed, ...usdc].map(readAsset)
  for (const network of networks ?? []) {
    if (assets.some((asset) => asset.network === network)) continue
    const known = [...new Set(assets.map((asset) => asset.network))].join(', ')
    throw new InputError(`no token is known on the network ${JSON.stringify(network)}: name one of ${known}`)
  }
  return assets.filter((asset) => networks?.includes(asset.network) ?? true)
}

function readAsset(asset: ListedAsset, index: number): PayableAsset {
  const place = `assets[${index}]`
  const chainId = chainIdOf(asset.network)
  if (chainId === undefined) {
    throw new InputError(`${place}.network ${JSON.stringify(asset.network)}: write an EVM network, such as eip155:8453`)
  }
  if (!Number.isInteger(asset.decimals) || asset.decimals < 0 || asset.decimals > 77) {
    throw new InputError(`${place}.decimals ${asset.decimals}: write a whole number from 0 to 77`)
  }
  const worth = readDollars(`${place}.worth`, asset.worth)
  if (worth === 0n) throw new InputError(`${place}.worth is 0, which no cap could limit: write what one token is worth`)
  try {
    return { ...asset, address: parseAddress(asset.address), chainId, worth }
  } catch (error) {
    throw new InputError(`${place}.address ${JSON.stringify(asset.address)}: ${messageOf(error)}`)
  }
}

export function assetOf(price: Price, assets: readonly PayableAsset[]): PayableAsset | undefined {
  return assets.find((asset) => asset.network === price.network && asset.address === price.asset)
}

/** What an amount counts for, in millionths of a dollar. It is rounded up, so that no payment counts for nothing. */
export function costOf(amount: bigint, { decimals, worth }: PayableAsset): bigint {
  const whole = 10n ** BigInt(decimals)
  return (amount * worth + whole - 1n) / whole
}
