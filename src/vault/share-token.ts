import {
  type ContractFunctionArgs,
  type ContractFunctionName,
  type ContractFunctionReturnType,
  encodeFunctionData,
  isAddressEqual,
  parseEventLogs,
} from 'viem'
import { formatMoney } from '../values/money.js'
import { Problem } from '../values/problem.js'
import { VaultShares } from './artifacts.js'
import type { ViewName } from './connection.js'
import type { VaultContract } from './contract.js'
import { moduleFaults } from './module-refusals.js'
import { readToken } from './tokens.js'

type Abi = typeof VaultShares.abi
type WriteName = ContractFunctionName<Abi, 'nonpayable'>
type Args<N extends ContractFunctionName<Abi>> = Extract<
  ContractFunctionArgs<Abi, 'nonpayable' | 'view', N & ContractFunctionName<Abi, 'nonpayable' | 'view'>>,
  readonly unknown[]
>

/** A vault's share token, as one wallet sees it. */
export async function shareTokenOf({ shares: address, connection, baseAsset }: VaultContract) {
  if (!address) {
    throw new Problem(
      409,
      'no_shares',
      'The vault has no shares. Make one that has with: scrip vault create --shares SYMBOL',
    )
  }
  const faults = { ...moduleFaults, money: (units: bigint) => formatMoney(units, baseAsset) }
  const call = (functionName: WriteName, args: unknown) => ({
    to: address,
    data: encodeFunctionData({ abi: VaultShares.abi, functionName, args } as never),
  })
  return {
    token: await readToken(connection, address),
    read: <const N extends ViewName<Abi>>(functionName: N, ...args: Args<N>) =>
      connection.read({ ...VaultShares, address, functionName, args } as never, faults) as Promise<
        ContractFunctionReturnType<Abi, 'pure' | 'view', N>
      >,
    simulate: <const N extends WriteName>(name: N, ...args: Args<N>) => connection.simulate(call(name, args), faults),
    async send<const N extends WriteName>(name: N, ...args: Args<N>) {
      const receipt = await connection.send(call(name, args), faults)
      const logs = receipt.logs.filter((log) => isAddressEqual(log.address, address))
      return { transaction: receipt.transactionHash, events: parseEventLogs({ abi: VaultShares.abi, logs }) }
    },
  }
}
