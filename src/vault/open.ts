import { zeroAddress } from 'viem'
import { bridgeOf } from './bridge.js'
import { type ConnectionOptions, connect } from './connection.js'
import { VaultContract, vaultCall } from './contract.js'
import { deployVault } from './create.js'
import { delegatesOf } from './delegates.js'
import { readAddress } from './input.js'
import { integrationsOf } from './integrations.js'
import { investOf } from './invest.js'
import { manageOf } from './manage.js'
import { marketsOf } from './markets.js'
import { payerOf } from './payer.js'
import { assetsOf, payeesOf, type Withdrawal, withdraw } from './policy.js'
import { swapOf } from './swap.js'
import type { VaultTemplate } from './template.js'
import { timelockOf } from './timelock.js'
import type { TokenAmount } from './tokens.js'
import { viewOf } from './view.js'

/** A vault, as its owner, a delegate or an onlooker has it. */
export type Vault = ReturnType<typeof vaultOf>

/**
 * Deploys a vault that `account` owns.
 *
 * @example
 * const vault = await createVault({ name: 'ops' }, { account, rpcUrl })
 * await vault.delegates.grant(agent, { spend: '$5', per: '1d' })
 */
export async function createVault(template: VaultTemplate, options: ConnectionOptions): Promise<Vault> {
  return vaultOf(await deployVault(await connect(options), template))
}

/**
 * Opens a vault that exists.
 *
 * @example
 * const buyer = createBuyer({ account, vault: await openVault(address, { account, rpcUrl }) })
 */
export async function openVault(address: string, options: ConnectionOptions): Promise<Vault> {
  const at = readAddress('vault', address)
  return vaultOf(await VaultContract.at(await connect(options), at))
}

export function vaultOf(contract: VaultContract) {
  return {
    address: contract.address,
    network: contract.connection.network,
    baseAsset: contract.baseAsset,
    /** For calls that have no method here. */
    contract,
    payer: payerOf(contract),
    assets: assetsOf(contract),
    payees: payeesOf(contract),
    integrations: integrationsOf(contract),
    delegates: delegatesOf(contract),
    timelock: timelockOf(contract),
    swap: swapOf(contract),
    lend: marketsOf(contract, 'lend'),
    earn: marketsOf(contract, 'earn'),
    bridge: bridgeOf(contract),
    invest: investOf(contract),
    manage: manageOf(contract),
    view: () => viewOf(contract),
    /** Stops payments and actions at once, and voids every reservation. */
    pause: () => contract.change([vaultCall('pause')]),
    unpause: () => contract.change([vaultCall('unpause')]),
    withdraw: (amount: TokenAmount, options?: Withdrawal) => withdraw(contract, amount, options),
    /** Offers the vault to a new owner, who must accept. Null takes an offer back. */
    transferOwnership: async (to: string | null) =>
      contract.change([vaultCall('transferOwnership', to === null ? zeroAddress : readAddress('owner', to))]),
    acceptOwnership: () => contract.change([vaultCall('acceptOwnership')]),
  }
}
