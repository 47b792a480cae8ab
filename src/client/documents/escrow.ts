import { encodeAbiParameters, encodeFunctionData, keccak256, parseAbiParameters } from 'viem'
import { getBlockNumber, getChainId, readContract } from 'viem/actions'
import { AccessCondition, DocumentRegistry, EscrowCondition } from '../../chain/artifacts.js'
import type { Address, Hex } from '../../values/address.js'
import { InputError, Problem } from '../../values/problem.js'
import { parseDid } from '../../values/sealed-file.js'
import { clientAt, type Signer, Transactions } from '../transactions.js'
import type { Listing } from './listing.js'

/** The seller names the contracts, so what they may burn is bounded. */
const mostGas = 3_000_000n
const mostRefunds = 1000
const refunded = 3

/** One buyer's dealings with the chain about one document. */
export class Escrow {
  readonly #client
  readonly #transactions: Transactions
  readonly #listing: Listing
  readonly #id: Hex
  readonly #buyer: Address
  readonly #contract

  constructor(rpcUrl: string, account: Signer, listing: Listing) {
    this.#client = clientAt(rpcUrl)
    this.#transactions = new Transactions(this.#client, account, { network: listing.price.network, mostGas })
    this.#listing = listing
    this.#id = parseDid(listing.did)
    this.#buyer = account.address
    this.#contract = { address: listing.contracts.escrowCondition, abi: EscrowCondition.abi } as const
  }

  /** The hash that the chain has for the document. */
  async contentHash(): Promise<Hex> {
    const { price, contracts } = this.#listing
    const network = `eip155:${await getChainId(this.#client)}`
    if (network !== price.network) {
      throw new InputError(
        `the document is sold on ${price.network}, and SCRIP_RPC_URL is a node of ${network}: change it`,
      )
    }
    const registry = { address: contracts.documentRegistry, abi: DocumentRegistry.abi } as const
    return (await readContract(this.#client, { ...registry, functionName: 'getDocument', args: [this.#id] }))
      .contentHash
  }

  head(): Promise<bigint> {
    return getBlockNumber(this.#client)
  }

  permitted(blockNumber: bigint): Promise<boolean> {
    const access = { address: this.#listing.contracts.accessCondition, abi: AccessCondition.abi } as const
    const args = [this.#buyer, this.#id] as const
    return readContract(this.#client, { ...access, functionName: 'checkPermissions', args, blockNumber })
  }

  purchase(agreement: Hex, blockNumber: bigint) {
    return readContract(this.#client, {
      ...this.#contract,
      functionName: 'getPurchase',
      args: [agreement],
      blockNumber,
    })
  }

  /**
   * The buyer's agreement, made or still to be made. Its seed counts only their refunds, so every run on every machine
   * arrives at the same one, and the chain refuses to lock a second payment under it.
   */
  async current(block: bigint): Promise<{ seed: Hex; agreement: Hex; made: boolean }> {
    for (let refunds = 0; refunds < mostRefunds; refunds++) {
      const seed = keccak256(encodeAbiParameters(parseAbiParameters('bytes32, uint32'), [this.#id, refunds]))
      const args = [this.#buyer, seed] as const
      const agreement = await readContract(this.#client, { ...this.#contract, functionName: 'purchaseIdOf', args })
      const { escrow } = await this.purchase(agreement, block)
      if (escrow !== refunded) return { seed, agreement, made: escrow !== 0 }
    }
    throw new Problem(409, 'access_not_granted', `The seller has refunded ${mostRefunds} purchases. Buy elsewhere.`)
  }

  async lock(seed: Hex): Promise<void> {
    const { price, timeOut } = this.#listing
    const to = this.#contract.address
    await this.#transactions.allow(price.asset, to, price.amount)
    const terms = { documentId: this.#id, token: price.asset, amount: price.amount, seller: price.payTo }
    const args = [seed, { ...terms, timeOut: BigInt(timeOut) }] as const
    await this.#transactions.send({
      to,
      data: encodeFunctionData({ ...this.#contract, functionName: 'purchase', args }),
    })
  }

  async settle(agreement: Hex): Promise<void> {
    const data = encodeFunctionData({ ...this.#contract, functionName: 'settle', args: [agreement] })
    await this.#transactions.send({ to: this.#contract.address, data })
  }
}
