import { decodeAbiParameters, toFunctionSelector } from 'viem/utils'
import type { Chain } from '../../chain/chain.js'
import type { Hex } from '../../values/address.js'
import { InputError } from '../../values/problem.js'
import { domainSeparator, stateCall } from './authorization.js'

/** Checks that the configured asset is what the config says. With a wrong domain, no payment could ever settle. */
export async function checkToken({ config, reader, curve }: Chain): Promise<void> {
  const { asset, network, chainId } = config
  const getter = (name: string) => ({ to: asset.address, data: toFunctionSelector(`${name}()`) })
  const { results } = await reader.latest([
    ...['DOMAIN_SEPARATOR', 'decimals', 'name', 'version'].map(getter),
    stateCall(asset.address, { from: asset.address, nonce: '0x0' }),
  ])
  const [domain, decimals, name, version, state] = results.map((result) => (result === '0x' ? undefined : result))
  const fault = (text: string) => new InputError(`${network}: the token at ${asset.address} ${text}`)
  if (!decimals) throw fault('does not exist, or is not an ERC-20. Check `asset` and `rpcUrl`.')
  if (!state) throw fault('does not take EIP-3009 authorizations. Choose an `asset` that does, such as USDC.')
  if (Number(decimals) !== asset.decimals) {
    throw fault(
      `has ${Number(decimals)} decimals, not ${asset.decimals}. Set \`asset.decimals\` to ${Number(decimals)}.`,
    )
  }
  const own = { name: textOf(name), version: textOf(version) }
  const matches = domain
    ? domain === `0x${domainSeparator(curve, asset, chainId)}`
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
