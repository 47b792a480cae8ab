import { parseAbi, zeroAddress, zeroHash } from 'viem'
import type { Address, Hex } from '../values/address.js'
import { type Token, usdcByNetwork } from '../values/network.js'
import { InputError, messageOf, Problem } from '../values/problem.js'
import { IAuthorizationState, Vault } from './artifacts.js'
import type { Connection } from './connection.js'
import { VaultContract, vaultCall } from './contract.js'
import { allowAssetCall } from './policy.js'
import { deployShares } from './share-setup.js'
import { checkTemplate, type VaultTemplate } from './template.js'
import { readToken } from './tokens.js'

const longestTimelock = 365 * 86_400
const domainAbi = parseAbi(['function DOMAIN_SEPARATOR() view returns (bytes32)'])

/** Deploys a vault that the wallet owns. It needs no other contract of Scrip's. */
export async function deployVault(connection: Connection, template: VaultTemplate): Promise<VaultContract> {
  const { name, assets, payees, timelock, ...checked } = checkTemplate(template)
  if (timelock > longestTimelock) throw new InputError(`timelock ${template.timelock}: write at most 365d`)
  const baseAsset = await readBaseAsset(connection, checked.baseAsset)
  const setUp: Hex[] = payees?.length === 0 ? [vaultCall('setAnyPayee', false)] : []
  for (const asset of assets.filter(({ address }) => address !== baseAsset.address)) {
    if (checked.shares && !asset.feed) throw new InputError(`${asset.address} has no feed: shares need every price`)
    setUp.push(await allowAssetCall(connection, asset))
  }

  const shares =
    checked.shares &&
    (await deployShares(connection, { address: await connection.nextAddress(1), name, baseAsset }, checked.shares))
  // What the constructor does not take would have to wait, so then the timelock starts along with it.
  const delay = setUp.length > 0 ? 0 : timelock
  const args = [name, connection.account.address, baseAsset.address, shares ?? zeroAddress, delay, payees ?? []]
  const address = await connection.deploy(Vault, args)
  try {
    const vault = await VaultContract.at(connection, address)
    await vault.change(delay === timelock ? setUp : [...setUp, vaultCall('setTimelock', timelock)])
    return vault
  } catch (error) {
    const detail = `The vault ${address} was deployed, but may lack its assets, payees and timelock. Do not fund it before you check with: scrip vault view --vault ${address}\n${messageOf(error)}`
    throw new Problem(500, 'vault_incomplete', detail, { address })
  }
}

async function readBaseAsset(connection: Connection, named: Address | undefined): Promise<Token<Address>> {
  const address = named ?? usdcByNetwork[connection.network]?.address
  if (!address) throw new InputError(`no USDC is known on ${connection.network}: name the base asset with --base-asset`)
  const token = await readToken(connection, address)
  await Promise.all([
    connection.read({ address, abi: domainAbi, functionName: 'DOMAIN_SEPARATOR' }),
    connection.read({ ...IAuthorizationState, address, functionName: 'authorizationState', args: [address, zeroHash] }),
  ]).catch((error: unknown) => {
    if (!(error instanceof Problem) || error.code !== 'reverted') throw error
    throw new InputError(`${token.symbol} at ${address} takes no EIP-3009 payments: choose a base asset such as USDC`)
  })
  return token
}
