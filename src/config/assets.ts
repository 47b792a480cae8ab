import { isAddress } from '../values/address.js'
import { isTempo, type Network, otherTokens, type Token, usdcByNetwork } from '../values/network.js'
import { assetSchema, otherAssetsSchema, type TypedAsset } from './chain-schema.js'
import type { ChainAsset } from './config.js'
import type { Draft } from './draft.js'
import type { Path } from './tree.js'

/** A token, and where it was typed. */
export type ListedAsset = (ChainAsset | (Token & { readonly transfer: 'solana' })) & { readonly path: Path }

/** A network's tokens, its main one first. Nothing if that one has a fault. */
export function readAssets(draft: Draft, network: Network): ListedAsset[] {
  const chain = ['chains', network]
  const typed = draft.read(assetSchema, [...chain, 'asset'])
  const others = draft.read(otherAssetsSchema, [...chain, 'otherAssets']) ?? []
  const first = typed && readAsset(draft, network, [...chain, 'asset'], withPreset(network, typed))
  if (!first) return []
  const assets = [first]
  for (const [index, other] of others.entries()) {
    const asset = readAsset(draft, network, [...chain, 'otherAssets', index], other)
    if (asset && assets.some(({ address }) => address === asset.address)) {
      draft.faultOfKey(asset.path, `${asset.address} is listed twice: keep one`)
    } else if (asset) assets.push(asset)
  }
  return assets
}

/** Another token than USDC is not likely to share its EIP-712 domain, which Permit2 does without. */
function withPreset(network: Network, typed: TypedAsset): TypedAsset {
  const preset = usdcByNetwork[network] ?? otherTokens[network]
  if (typed.transfer === 'permit2' && typed.address && typed.address !== preset?.address) return typed
  return { ...preset, ...Object.fromEntries(Object.entries(typed).filter(([, value]) => value !== undefined)) }
}

function readAsset(draft: Draft, network: Network, path: Path, typed: TypedAsset): ListedAsset | undefined {
  const { address, name, version, decimals, symbol } = typed
  const native = network.startsWith('solana:') ? 'solana' : isTempo(network) ? 'tempo' : undefined
  const transfer = native ?? typed.transfer ?? 'eip3009'
  if (native && typed.transfer) draft.fault([...path, 'transfer'], 'this network has one way to transfer: remove it')
  const signs = transfer === 'eip3009' || (transfer === 'permit2' && (name ?? version) !== undefined)
  const missing = Object.entries({ address, ...(signs && { name, version }), decimals, symbol })
    .filter(([, value]) => value === undefined)
    .map(([key]) => key)
    .join(', ')
  if (missing || !address || decimals === undefined || !symbol) {
    const known = path.at(-1) !== 'asset' || usdcByNetwork[network]
    const hint = transfer === 'eip3009' && address ? ', or transfer: permit2 if it lacks EIP-3009' : ''
    if (known) draft.faultOfKey(path, `write the token's ${missing}${hint}`)
    else
      draft.faultOfKey(
        path.slice(0, 2),
        `Scrip knows no USDC on this network: under asset, write the token's ${missing}`,
      )
    return undefined
  }
  const token = { symbol, decimals, path }
  if (transfer === 'solana' && !isAddress(address)) return { ...token, address, transfer }
  if (transfer === 'solana' || !isAddress(address)) {
    draft.faultOfKey(path, `${address} is not an address on ${network}: write the token's address on this network`)
    return undefined
  }
  if (transfer === 'eip3009') return name && version ? { ...token, address, transfer, name, version } : undefined
  return { ...token, address, transfer, ...(name && version && { name, version }) }
}
