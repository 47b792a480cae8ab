import { privateKeyToAddress } from 'viem/accounts'
import { serializeTransaction } from 'viem/utils'
import type { Address, Hex } from '../values/address.js'
import { bytesOf, type Curve, hexOf } from './curve.js'
import type { ContractCall } from './multicall.js'
import type { Block } from './reader.js'
import { type Rpc, RpcError } from './rpc.js'

export interface Fees {
  readonly maxFeePerGas: bigint
  readonly maxPriorityFeePerGas: bigint
}

export interface Draft extends ContractCall {
  readonly gas: bigint
}

/** What the chain last said of the signer's account and of the price of gas. */
export interface Standing {
  readonly balance: bigint
  /** The next nonce, counting what waits in the node's pool. */
  readonly nonce: number
  readonly baseFee: bigint
  readonly fees: Fees
  readonly readAt: number
  /** Since then, `balance` was lowered by the most that our transactions could cost. */
  readonly estimated?: true
}

/** The key that pays for gas. */
export class Signer {
  readonly address: Address
  readonly #key: Hex
  readonly #rpc: Rpc
  readonly #curve: Curve
  readonly #chain: { readonly chainId: number; readonly maxFeePerGas: bigint }
  #standing: Standing | undefined
  #reading: Promise<Standing> | undefined

  constructor(key: Hex, chain: { chainId: number; maxFeePerGas: bigint }, rpc: Rpc, curve: Curve) {
    this.address = privateKeyToAddress(key)
    this.#key = key
    this.#chain = chain
    this.#rpc = rpc
    this.#curve = curve
  }

  /** A transaction that only uses up its nonce. The gas leaves room for networks that charge for data in gas. */
  get nothing(): Draft {
    return { to: this.address, data: '0x', gas: 200_000n }
  }

  /** At most `maxAge` old. One that is past a tenth of that is refreshed behind the caller's back. */
  async standing(maxAge: number): Promise<Standing> {
    const age = performance.now() - (this.#standing?.readAt ?? 0)
    if (this.#standing && age < maxAge / 10) return this.#standing
    this.#reading ??= this.#read().finally(() => {
      this.#reading = undefined
    })
    if (!this.#standing || age >= maxAge) return this.#reading
    this.#reading.catch(() => {})
    return this.#standing
  }

  /** Counts a transaction against the balance, so that running out is noticed before the next reading. */
  spend(cost: bigint): void {
    if (!this.#standing) return
    this.#standing = { ...this.#standing, balance: max(0n, this.#standing.balance - cost), estimated: true }
  }

  /** Fees that a node takes as a replacement for `old`, or `undefined` when the configured ceiling forbids them. */
  outbid(old: Fees, market: Fees): Fees | undefined {
    const raise = (fee: bigint, floor: bigint) => max(fee + fee / 4n + 1n, floor)
    const fees = this.#capped(
      raise(old.maxFeePerGas, market.maxFeePerGas),
      raise(old.maxPriorityFeePerGas, market.maxPriorityFeePerGas),
    )
    return fees.maxFeePerGas * 10n > old.maxFeePerGas * 11n ? fees : undefined
  }

  async sign({ to, data, gas }: Draft, nonce: number, fees: Fees): Promise<{ raw: Hex; hash: Hex }> {
    const transaction = { type: 'eip1559', chainId: this.#chain.chainId, to, data, gas, nonce, ...fees } as const
    const digest = this.#curve.keccak(bytesOf(serializeTransaction(transaction)))
    const raw = serializeTransaction(transaction, await this.#curve.sign(digest, this.#key))
    return { raw, hash: hexOf(this.#curve.keccak(bytesOf(raw))) }
  }

  async #read(): Promise<Standing> {
    const rpc = this.#rpc
    const [block, tip, balance, nonce] = await Promise.all([
      rpc.request<Block>('eth_getBlockByNumber', ['latest', false]),
      rpc.request<Hex>('eth_maxPriorityFeePerGas').catch((error) => {
        if (error instanceof RpcError) return rpc.request<Hex>('eth_gasPrice')
        throw error
      }),
      rpc.request<Hex>('eth_getBalance', [this.address, 'latest']),
      rpc.number('eth_getTransactionCount', [this.address, 'pending']),
    ])
    const baseFee = BigInt(block.baseFeePerGas ?? 0)
    const fees = this.#capped(2n * baseFee + BigInt(tip), BigInt(tip))
    this.#standing = { balance: BigInt(balance), nonce, baseFee, fees, readAt: performance.now() }
    return this.#standing
  }

  #capped(fee: bigint, tip: bigint): Fees {
    const maxFeePerGas = max(1n, min(fee, this.#chain.maxFeePerGas))
    return { maxFeePerGas, maxPriorityFeePerGas: min(tip, maxFeePerGas) }
  }
}

function max(a: bigint, b: bigint): bigint {
  return a > b ? a : b
}

function min(a: bigint, b: bigint): bigint {
  return a < b ? a : b
}
