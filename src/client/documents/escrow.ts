import {
  BaseError,
  createClient,
  defineChain,
  encodeAbiParameters,
  encodeFunctionData,
  erc20Abi,
  http,
  keccak256,
  type LocalAccount,
  parseAbiParameters,
} from 'viem'
import {
  estimateGas,
  getBlockNumber,
  getChainId,
  readContract,
  sendTransaction,
  waitForTransactionReceipt,
} from 'viem/actions'
import { AccessCondition, DocumentRegistry, EscrowCondition } from '../../chain/artifacts.js'
import type { Address, Hex } from '../../values/address.js'
import { chainIdOf } from '../../values/network.js'
import { InputError, Problem } from '../../values/problem.js'
import { parseDid } from '../../values/sealed-file.js'
import { printable } from '../printable.js'
import type { Listing } from './listing.js'

/** The seller names the contracts, so what they may burn is bounded. */
const mostGas = 3_000_000n
const mostRefunds = 1000
const refunded = 3

/** One buyer's dealings with the chain about one document. */
export class Escrow {
  readonly #client
  readonly #listing: Listing
  readonly #id: Hex
  readonly #buyer: Address
  readonly #contract

  constructor(rpcUrl: string, account: LocalAccount, listing: Listing) {
    const chain = defineChain({
      id: chainIdOf(listing.price.network) ?? 0,
      name: listing.price.network,
      nativeCurrency: { name: 'Ether', symbol: 'ETH', decimals: 18 },
      rpcUrls: { default: { http: [rpcUrl] } },
    })
    const settings = { cacheTime: 0, pollingInterval: 500, ccipRead: false } as const
    this.#client = createClient({ account, chain, transport: http(rpcUrl), ...settings })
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
    const [token, spender] = [{ address: price.asset, abi: erc20Abi } as const, this.#contract.address]
    const [balance, allowance] = await Promise.all([
      readContract(this.#client, { ...token, functionName: 'balanceOf', args: [this.#buyer] }),
      readContract(this.#client, { ...token, functionName: 'allowance', args: [this.#buyer, spender] }),
    ])
    if (balance < price.amount) {
      const detail = `${this.#buyer} has ${balance} units of ${price.asset}, and the price is ${price.amount}. Fund it.`
      throw new Problem(402, 'insufficient_funds', detail)
    }
    if (allowance !== price.amount) {
      await this.#send(
        price.asset,
        encodeFunctionData({ ...token, functionName: 'approve', args: [spender, price.amount] }),
      )
    }
    const terms = { documentId: this.#id, token: price.asset, amount: price.amount, seller: price.payTo }
    const args = [seed, { ...terms, timeOut: BigInt(timeOut) }] as const
    await this.#send(spender, encodeFunctionData({ ...this.#contract, functionName: 'purchase', args }))
  }

  settle(agreement: Hex): Promise<void> {
    const data = encodeFunctionData({ ...this.#contract, functionName: 'settle', args: [agreement] })
    return this.#send(this.#contract.address, data)
  }

  async #send(to: Address, data: Hex): Promise<void> {
    const gas = ((await estimateGas(this.#client, { to, data })) * 5n) / 4n
    if (gas > mostGas) throw new Problem(502, 'unexpected_answer', `${to} asks for ${gas} gas. Do not buy from it.`)
    const hash = await sendTransaction(this.#client, { to, data, gas })
    const { status } = await waitForTransactionReceipt(this.#client, { hash })
    if (status !== 'success')
      throw new Problem(409, 'transaction_reverted', `Transaction ${hash} reverted. Run this again.`)
  }
}

/** viem's full message has the node's URL, which often holds an API key. */
export function chainProblem(error: unknown, buyer: Address): unknown {
  if (!(error instanceof BaseError)) return error
  if (/insufficient funds|exceeds (the balance|allowance:? \(?0)/i.test(`${error.shortMessage} ${error.details}`)) {
    return new Problem(402, 'gas_required', `${buyer} has too little of the native coin to pay for gas. Send it some.`)
  }
  const detail = `The chain did not do what was asked (${printable(error.shortMessage)}). Check SCRIP_RPC_URL, and run this again. With Scrip's own contracts it does not pay twice.`
  return new Problem(503, 'chain_unavailable', detail)
}
