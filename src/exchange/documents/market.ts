import { decodeFunctionResult, encodeFunctionData } from 'viem/utils'
import { AccessCondition, DocumentRegistry, EscrowCondition } from '../../chain/artifacts.js'
import type { ContractCall } from '../../chain/multicall.js'
import { quantity } from '../../chain/rpc.js'
import type { Prepare } from '../../chain/sender.js'
import type { ChainConfig, Contracts } from '../../config/config.js'
import type { Station } from '../../rails/evm/station.js'
import type { Address, Hex } from '../../values/address.js'

/** The escrow sets gas aside for a payout, and an estimate counts only what was used. */
const spareGas = 250_000n
const longestInFlight = 300_000

type Key = Pick<Station, 'signer' | 'sender'>
type Claim = (...commit: Parameters<Prepare>) => Promise<boolean>

/** The contracts through which documents are sold on one network. */
export class Market {
  readonly name: string
  readonly config: ChainConfig
  /** The blocks that a buyer is asked to allow for access to be granted. */
  readonly timeOut: number

  constructor(
    readonly station: Station,
    readonly contracts: Contracts,
    readonly now: () => number,
  ) {
    this.config = station.chain.config
    this.name = `${this.config.network}/${contracts.escrowCondition}`
    this.timeOut = 600 + 2 * this.config.confirmations
  }

  /** The newest block, and the newest that has its confirmations. */
  async blocks(): Promise<{ head: number; confirmed: number }> {
    const head = await this.station.chain.rpc.number('eth_blockNumber')
    return { head, confirmed: Math.max(0, head - this.config.confirmations + 1) }
  }

  async purchase(agreement: Hex, block: number) {
    const call = { abi: EscrowCondition.abi, functionName: 'getPurchase', args: [agreement] } as const
    const data = await this.#read(this.contracts.escrowCondition, encodeFunctionData(call), quantity(block))
    return decodeFunctionResult({ ...call, data })
  }

  async ownerOf(document: Hex): Promise<Address> {
    const call = { abi: DocumentRegistry.abi, functionName: 'getDocument', args: [document] } as const
    const data = await this.#read(this.contracts.documentRegistry, encodeFunctionData(call))
    return decodeFunctionResult({ ...call, data }).owner
  }

  /** Whether our signer may grant access. */
  async provides(document: Hex): Promise<boolean> {
    const args = [document, this.station.signer.address] as const
    const call = { abi: DocumentRegistry.abi, functionName: 'isOwnerOrProvider', args } as const
    const data = await this.#read(this.contracts.documentRegistry, encodeFunctionData(call))
    return decodeFunctionResult({ ...call, data })
  }

  register(seed: Hex, contentHash: Hex): Promise<boolean> {
    const args = [seed, contentHash, [this.station.signer.address]] as const
    const data = encodeFunctionData({ abi: DocumentRegistry.abi, functionName: 'register', args })
    return this.#send({ to: this.contracts.documentRegistry, data })
  }

  /** Has an earlier signer make ours the owner. */
  takeOver(document: Hex, from: Key): Promise<boolean> {
    const args = [document, this.station.signer.address] as const
    const data = encodeFunctionData({ abi: DocumentRegistry.abi, functionName: 'transferDocument', args })
    return this.#send({ to: this.contracts.documentRegistry, data }, undefined, from)
  }

  grant(agreement: Hex, document: Hex, buyer: Address, claim: Claim): Promise<boolean> {
    const args = [agreement, document, buyer] as const
    const data = encodeFunctionData({ abi: AccessCondition.abi, functionName: 'fulfill', args })
    return this.#send({ to: this.contracts.accessCondition, data }, claim)
  }

  /** Pays the seller if access was granted, and otherwise aborts an expired agreement and refunds its buyer. */
  settle(agreement: Hex, claim: Claim): Promise<boolean> {
    const data = encodeFunctionData({ abi: EscrowCondition.abi, functionName: 'settle', args: [agreement] })
    return this.#send({ to: this.contracts.escrowCondition, data }, claim)
  }

  #read(to: Address, data: Hex, tag = 'latest'): Promise<Hex> {
    return this.station.chain.rpc.request<Hex>('eth_call', [{ to, data }, tag])
  }

  /** Whether it took effect, which each of these calls shows by a log. One that would revert throws, and costs nothing. */
  async #send(call: ContractCall, claim?: Claim, { signer, sender }: Key = this.station): Promise<boolean> {
    await sender.affordableGas()
    const estimate = await this.station.chain.rpc.request<Hex>('eth_estimateGas', [{ ...call, from: signer.address }])
    const draft = { ...call, gas: BigInt(estimate) + spareGas, deadline: this.now() + longestInFlight }
    const receipt = await sender.send(async (sql, id) => (!claim || (await claim(sql, id)) ? draft : undefined))
    return Boolean(receipt?.logs.length)
  }
}
