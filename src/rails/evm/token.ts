import { decodeAbiParameters, toFunctionSelector } from 'viem/utils'
import type { Chain } from '../../chain/chain.js'
import type { ChainAsset } from '../../config/config.js'
import type { Hex } from '../../values/address.js'
import { InputError } from '../../values/problem.js'
import { domainSeparator, stateCall } from '../eip3009/authorization.js'

/** Checks that the configured tokens are what the config says. With a wrong domain, no payment could ever settle. */
export async function checkTokens(chain: Chain): Promise<void> {
  for (const asset of chain.config.assets) await checkToken(chain, asset)
}

export async function checkToken({ config, reader, curve }: Chain, asset: ChainAsset): Promise<void> {
  const { network, chainId } = config
  const getter = (name: string) => ({ to: asset.address, data: toFunctionSelector(`${name}()`) })
  const { results } = await reader.latest([
    ...['DOMAIN_SEPARATOR', 'decimals', 'name', 'version'].map(getter),
    stateCall(asset.address, { from: asset.address, nonce: '0x0' }),
  ])
  const [domain, decimals, name, version, state] = results.map((result) => (result === '0x' ? undefined : result))
  const fault = (text: string) => new InputError(`${network}: the token at ${asset.address} ${text}`)
  if (!decimals) throw fault('does not exist, or is not an ERC-20. Check `asset` and `rpcUrl`.')
  if (!state && asset.transfer === 'eip3009') {
    throw fault('does not take EIP-3009 authorizations. Choose an `asset` that does, or write `transfer: permit2`.')
  }
  if (Number(decimals) !== asset.decimals) {
    throw fault(
      `has ${Number(decimals)} decimals, not ${asset.decimals}. Set \`asset.decimals\` to ${Number(decimals)}.`,
    )
  }
  if (asset.name === undefined || asset.version === undefined) return
  const own = { name: textOf(name), version: textOf(version) }
  const matches = domain
    ? domain === `0x${domainSeparator(curve, { ...asset, name: asset.name, version: asset.version }, chainId)}`
    : own.name === asset.name && (own.version ?? asset.version) === asset.version
  if (matches) return
  throw fault(
    `has another EIP-712 domain than name "${asset.name}", version "${asset.version}". It calls itself ` +
      `${JSON.stringify(own.name ?? '')}, version ${JSON.stringify(own.version ?? '')}: set \`asset.name\` and \`asset.version\`.`,
  )
}

function textOf(result: Hex | undefined): string | undefined {
  return result && result.length > 66 ? decodeAbiParameters([{ type: 'string' }], result)[0] : undefined
}
