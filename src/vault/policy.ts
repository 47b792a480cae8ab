import { erc20Abi, zeroAddress } from 'viem'
import type { Address, Hex } from '../values/address.js'
import { InputError, Problem } from '../values/problem.js'
import { IPriceFeed } from './artifacts.js'
import type { Connection } from './connection.js'
import { type Outcome, type VaultContract, vaultCall } from './contract.js'
import { readAddress } from './input.js'
import { type AssetTemplate, checkAsset } from './template.js'
import { readToken, readUnits, type TokenAmount } from './tokens.js'

export interface Withdrawal {
  /** The default is the base asset. */
  readonly token?: string | undefined
  /** The default is the owner. */
  readonly to?: string | undefined
}

export function assetsOf(vault: VaultContract) {
  async function listed(typed: string): Promise<Address> {
    const asset = readAddress('asset', typed)
    await readToken(vault.connection, asset)
    return asset
  }
  return {
    async allow(asset: AssetTemplate): Promise<Outcome> {
      const checked = checkAsset(asset)
      const [, feed, maxAge] = await vault.read('listingOf', checked.address)
      // Allowing an asset again must not take its price away.
      const kept = checked.feed || feed === zeroAddress ? {} : { feed, maxAge }
      return vault.change([await allowAssetCall(vault.connection, { ...checked, ...kept })])
    },
    /** The vault acquires no more of it. What it holds is still valued, and may be sold. */
    remove: async (asset: string) => vault.change([vaultCall('removeAsset', await listed(asset))]),
    /** Stops valuing it too. */
    writeOff: async (asset: string) => vault.change([vaultCall('writeOffAsset', readAddress('asset', asset))]),
  }
}

export function payeesOf(vault: VaultContract) {
  const calls = (payees: readonly string[], allowed: boolean) =>
    [...new Set(payees.map((payee) => readAddress('payee', payee)))].map((payee) =>
      vaultCall('setPayee', payee, allowed),
    )
  return {
    /** In a vault that may pay anyone, this also starts the allowlist. */
    async allow(...payees: string[]): Promise<Outcome> {
      const restrict = (await vault.read('anyPayee')) ? [vaultCall('setAnyPayee', false)] : []
      return vault.change([...calls(payees, true), ...restrict])
    },
    async remove(...payees: string[]): Promise<Outcome> {
      const removals = calls(payees, false)
      if (!(await vault.read('anyPayee'))) return vault.change(removals)
      const detail = 'The vault may pay anyone, so a removal would bar nobody. First run: scrip vault payee restrict'
      throw new Problem(409, 'payees_unrestricted', detail)
    },
    restrict: () => vault.change([vaultCall('setAnyPayee', false)]),
    allowAnyone: () => vault.change([vaultCall('setAnyPayee', true)]),
  }
}

/** `'all'` takes whatever is not reserved. */
export async function withdraw(vault: VaultContract, amount: TokenAmount, options: Withdrawal = {}) {
  const { connection, baseAsset } = vault
  const to = readAddress('to', options.to ?? connection.account.address)
  const token =
    options.token === undefined ? baseAsset : await readToken(connection, readAddress('token', options.token))
  const all = () =>
    token.address === baseAsset.address
      ? vault.read('available')
      : connection.read({ address: token.address, abi: erc20Abi, functionName: 'balanceOf', args: [vault.address] })
  const units = amount === 'all' ? await all() : readUnits('amount', amount, token)
  const { transactionHash } = await vault.send(vaultCall('withdraw', token.address, to, units))
  return { transaction: transactionHash, token, to, amount: units }
}

/** Checks the token and its feed first, since a wrong one would stop all pricing until the timelock let it be mended. */
export async function allowAssetCall(connection: Connection, asset: ReturnType<typeof checkAsset>): Promise<Hex> {
  const { address, feed, maxAge } = asset
  await readToken(connection, address)
  if (feed) {
    await connection.read({ ...IPriceFeed, address: feed, functionName: 'latestRoundData' }).catch((error: unknown) => {
      if (!(error instanceof Problem) || error.code !== 'reverted') throw error
      throw new InputError(`${feed} is not a price feed on ${connection.network}: give a Chainlink aggregator`)
    })
  }
  return vaultCall('allowAsset', address, feed ?? zeroAddress, maxAge)
}
