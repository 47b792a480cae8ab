import {
  type Abi,
  BaseError,
  type Client,
  type ContractFunctionArgs,
  type ContractFunctionName,
  createClient,
  encodeDeployData,
  getContractAddress,
  http,
  keccak256,
  type TransactionReceipt,
  type TransactionSerializableEIP1559,
  type TypedDataDefinition,
} from 'viem'
import * as actions from 'viem/actions'
import { type Address, type Hex, toAddress } from '../values/address.js'
import { pause } from '../values/clock.js'
import type { Network } from '../values/network.js'
import { InputError, Problem } from '../values/problem.js'
import { type Faults, gasRequired, refusalOf } from './refusals.js'

/** The owner's or a delegate's wallet. A viem local account is one. */
export interface VaultAccount {
  readonly address: Address
  signTypedData(definition: TypedDataDefinition): Promise<Hex>
  signMessage(request: { message: string }): Promise<Hex>
  signTransaction?(transaction: TransactionSerializableEIP1559): Promise<Hex>
}

export interface ConnectionOptions {
  readonly rpcUrl: string
  /** Without one, a vault can only be read. */
  readonly account?: VaultAccount | undefined
}

interface Transaction {
  /** Left out to deploy a contract. */
  readonly to?: Address
  readonly data?: Hex
  readonly value?: bigint
}

/** An idle node's latest block may be hours old, and limits, expiries and prices all go by the clock. */
const blockTag = 'pending'
const mostTries = 12
const longestWait = 120_000
const nonceTaken = /nonce|underpriced|already (known|imported)/i

export async function connect({ rpcUrl, account }: ConnectionOptions): Promise<Connection> {
  // With ccipRead, a contract could send the client to another host.
  const client = createClient({ transport: http(rpcUrl), cacheTime: 0, ccipRead: false })
  const chainId = await actions.getChainId(client).catch((error: unknown) => Promise.reject(refusalOf(error)))
  return new Connection(client, chainId, account)
}

/** A wallet at a node. Every transaction is simulated first, and every revert becomes a `Problem` with its remedy. */
export class Connection {
  readonly network: Network
  #last: Promise<unknown> = Promise.resolve()

  constructor(
    readonly client: Client,
    readonly chainId: number,
    private readonly wallet: VaultAccount | undefined,
  ) {
    this.network = `eip155:${chainId}`
  }

  get account(): VaultAccount {
    if (this.wallet) return this.wallet
    throw new Problem(401, 'wallet_required', 'This needs a wallet. Open the vault with an account.')
  }

  /** Calls a view, as viem's `readContract` does. */
  readonly read = ((parameters: actions.ReadContractParameters, faults?: Faults) =>
    this.ask((client) => actions.readContract(client, { blockTag, ...parameters } as never), faults)) as Read

  /** Runs any of viem's actions. */
  async ask<T>(action: (client: Client) => Promise<T>, faults?: Faults): Promise<T> {
    try {
      return await action(this.client)
    } catch (error) {
      throw refusalOf(error, faults)
    }
  }

  async hasCode(address: Address): Promise<boolean> {
    return (await this.ask((client) => actions.getCode(client, { address }))) !== undefined
  }

  /** The chain's time, in seconds. */
  async now(): Promise<number> {
    return Number((await this.ask((client) => actions.getBlock(client, { blockTag }))).timestamp)
  }

  /** What the transaction would return. */
  async simulate(transaction: Transaction, faults?: Faults): Promise<Hex> {
    const call = { ...transaction, account: this.account.address, blockTag } as const
    return (await this.ask((client) => actions.call(client, call), faults)).data ?? '0x'
  }

  /** Sends one transaction at a time, and waits until it is mined. */
  send(transaction: Transaction, faults?: Faults): Promise<TransactionReceipt> {
    const sent = this.#last.then(() => this.ask(() => this.#send(transaction, faults), faults))
    this.#last = sent.catch(() => {})
    return sent
  }

  async deploy(artifact: { abi: Abi; bytecode: Hex }, args: readonly unknown[], faults?: Faults): Promise<Address> {
    const data = encodeDeployData({ ...artifact, args })
    const { contractAddress, transactionHash } = await this.send({ data }, faults ?? { abi: artifact.abi })
    if (contractAddress) return toAddress(contractAddress)
    throw new Problem(502, 'chain_unavailable', `The receipt of ${transactionHash} names no contract. Check the node.`)
  }

  /** The address of the contract that the wallet deploys after `skipped` other transactions. */
  async nextAddress(skipped: number): Promise<Address> {
    const { address } = this.account
    const nonce = await this.ask((client) => actions.getTransactionCount(client, { address, blockTag }))
    return getContractAddress({ from: address, nonce: BigInt(nonce + skipped) })
  }

  async #send(transaction: Transaction, faults: Faults | undefined): Promise<TransactionReceipt> {
    for (let tries = 1; tries <= mostTries; tries++) {
      const receipt = await this.#land(await this.#sign(transaction, faults))
      if (receipt?.status === 'success') return receipt
      if (receipt) {
        // Something changed after the simulation, and another one will say what.
        await this.simulate(transaction, faults)
        const detail = `Transaction ${receipt.transactionHash} reverted, and did nothing. Try again.`
        throw new Problem(409, 'transaction_reverted', detail)
      }
      await pause(Math.random() * 100 * tries)
    }
    throw new Problem(409, 'transaction_replaced', 'Other programs keep sending with this key. Give each its own key.')
  }

  async #sign(transaction: Transaction, faults: Faults | undefined): Promise<Hex> {
    const { client, chainId, account } = this
    const { address } = account
    if (!account.signTransaction) throw new InputError('a vault needs an account that has signTransaction')
    await this.simulate(transaction, faults)
    const [estimate, fees, balance, nonce] = await Promise.all([
      actions.estimateGas(client, { ...transaction, account: address, blockTag, prepare: false }),
      actions.estimateFeesPerGas(client),
      actions.getBalance(client, { address }),
      actions.getTransactionCount(client, { address, blockTag }),
    ])
    // A payment that settles before this is mined has to be recorded by it, which the estimate did not see.
    const gas = (estimate * 6n) / 5n + (transaction.data ? 60_000n : 0n)
    if (balance < (transaction.value ?? 0n) + gas * fees.maxFeePerGas) throw gasRequired(address)
    return account.signTransaction({ ...transaction, ...fees, type: 'eip1559', chainId, gas, nonce })
  }

  /** Nothing if the node refused it for its nonce, which makes it safe to sign this one again. */
  async #land(serializedTransaction: Hex): Promise<TransactionReceipt | undefined> {
    const { client } = this
    const hash = keccak256(serializedTransaction)
    try {
      await actions.sendRawTransaction(client, { serializedTransaction })
    } catch (error) {
      if (!(error instanceof BaseError)) throw error
      if (/insufficient funds/i.test(error.details)) throw gasRequired(this.account.address)
      // Any other failure may have come after the node took the transaction, so only the chain can tell.
      const refused = nonceTaken.test(error.details)
      if (refused && !(await client.request({ method: 'eth_getTransactionByHash', params: [hash] }))) return undefined
    }
    // viem's own wait looks once for each block, so on a node that mines on demand it can miss the last one for good.
    const deadline = Date.now() + longestWait
    for (let wait = 10; Date.now() < deadline; wait = Math.min(1000, wait * 2)) {
      const receipt = await actions.getTransactionReceipt(client, { hash }).catch(() => undefined)
      if (receipt) return receipt
      await pause(wait)
    }
    const detail = `Transaction ${hash} is not confirmed yet. See what became of it before you try again.`
    throw new Problem(504, 'outcome_unknown', detail, { transaction: hash })
  }
}

type Read = <
  const A extends Abi,
  const N extends ViewName<A>,
  const Args extends ContractFunctionArgs<A, 'pure' | 'view', N>,
>(
  parameters: actions.ReadContractParameters<A, N, Args>,
  faults?: Faults,
) => Promise<actions.ReadContractReturnType<A, N, Args>>

export type ViewName<A extends Abi> = ContractFunctionName<A, 'pure' | 'view'>
