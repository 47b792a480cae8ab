import {
  type ContractFunctionArgs,
  type ContractFunctionName,
  type ContractFunctionReturnType,
  encodeFunctionData,
  parseEventLogs,
  type TransactionReceipt,
  zeroAddress,
} from 'viem'
import type { Address, Hex } from '../values/address.js'
import { formatMoney } from '../values/money.js'
import type { Token } from '../values/network.js'
import { InputError, Problem } from '../values/problem.js'
import { Vault } from './artifacts.js'
import type { Connection, ViewName } from './connection.js'
import type { Faults } from './refusals.js'
import { readToken } from './tokens.js'

type VaultAbi = typeof Vault.abi
type WriteName = ContractFunctionName<VaultAbi, 'nonpayable'>

/** What a transaction of the owner's did. */
export interface Outcome {
  /** Null when there was nothing to change. */
  readonly transaction: Hex | null
  /** The changes that wait for the timelock. The others have taken effect. */
  readonly queued: readonly { readonly id: Hex; readonly readyAt: Date }[]
}

export function vaultCall<const N extends WriteName>(
  functionName: N,
  ...args: Extract<ContractFunctionArgs<VaultAbi, 'nonpayable', N>, readonly unknown[]>
): Hex {
  return encodeFunctionData({ abi: Vault.abi, functionName, args } as never)
}

/** One vault's contract, as one wallet sees it. Everything else in this folder is built on it. */
export class VaultContract {
  private constructor(
    readonly connection: Connection,
    readonly address: Address,
    readonly baseAsset: Token<Address>,
    /** The share token, if the vault was created with one. */
    readonly shares: Address | undefined,
  ) {}

  static async at(connection: Connection, address: Address): Promise<VaultContract> {
    const contract = { address, abi: Vault.abi } as const
    const [base, shares] = await Promise.all([
      connection.read({ ...contract, functionName: 'baseAsset' }),
      connection.read({ ...contract, functionName: 'shares' }),
    ]).catch((error: unknown) => {
      if (!(error instanceof Problem) || error.code !== 'reverted') throw error
      throw new InputError(`${address} is not a vault on ${connection.network}: check it and the RPC URL`)
    })
    const baseAsset = await readToken(connection, base)
    return new VaultContract(connection, address, baseAsset, shares === zeroAddress ? undefined : shares)
  }

  read<const N extends ViewName<VaultAbi>>(
    functionName: N,
    ...args: Extract<ContractFunctionArgs<VaultAbi, 'pure' | 'view', N>, readonly unknown[]>
  ): Promise<ContractFunctionReturnType<VaultAbi, 'pure' | 'view', N>> {
    return this.connection.read({ address: this.address, abi: Vault.abi, functionName, args } as never) as never
  }

  send(data: Hex, faults?: Faults): Promise<TransactionReceipt> {
    const money = (units: bigint) => formatMoney(units, this.baseAsset)
    return this.connection.send({ to: this.address, data }, { money, ...faults })
  }

  /** Makes the owner's calls, from `vaultCall`, in one transaction. The contract decides which of them wait. */
  async change(calls: readonly Hex[], faults?: Faults): Promise<Outcome> {
    const [first, second] = calls
    if (!first) return { transaction: null, queued: [] }
    const receipt = await this.send(second ? vaultCall('multicall', calls) : first, faults)
    const queued = parseEventLogs({ abi: Vault.abi, eventName: 'ChangeQueued', logs: this.#own(receipt) })
    return {
      transaction: receipt.transactionHash,
      queued: queued.map(({ args }) => ({ id: args.id, readyAt: new Date(args.readyAt * 1000) })),
    }
  }

  /** Runs one action of an adapter. `got` is what came back to the vault. */
  async act(adapter: Address, action: Hex, faults?: Faults): Promise<{ transaction: Hex; got: bigint }> {
    const receipt = await this.send(vaultCall('act', adapter, action), faults)
    const [acted] = parseEventLogs({ abi: Vault.abi, eventName: 'Acted', logs: this.#own(receipt) })
    return { transaction: receipt.transactionHash, got: acted?.args.got ?? 0n }
  }

  #own({ logs }: TransactionReceipt) {
    return logs.filter(({ address }) => address.toLowerCase() === this.address.toLowerCase())
  }
}
