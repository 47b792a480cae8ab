import { type Client, createClient, erc20Abi, http } from 'viem'
import { estimateGas, getBalance, getChainId, prepareTransactionRequest, readContract } from 'viem/actions'
import { encodeFunctionData, keccak256, parseTransaction } from 'viem/utils'
import type { Address, Hex } from '../values/address.js'
import { chainIdOf, type Network } from '../values/network.js'
import { InputError, Problem } from '../values/problem.js'
import type { Account } from './account.js'
import type { Fetch } from './call.js'
import { pause } from './delivery.js'

export type Signer = Pick<Account, 'address'> & Required<Pick<Account, 'signTransaction'>>

export interface Transaction {
  readonly to: Address
  readonly data: Hex
  readonly value?: bigint
}

interface Terms {
  readonly network: Network
  /** Where a seller names the contract, it could otherwise burn any amount of the buyer's gas. */
  readonly mostGas?: bigint
  /** Blocks that must hold a transaction, counting its own. The default is 1. */
  readonly confirmations?: number
  readonly signal?: AbortSignal | undefined
}

const longestWait = 120_000
/** A provider may count a nonce a little before it serves the receipt. */
const nodeLag = 10_000

/** A client of the buyer's own node. No contract can send it to another host. */
export function clientAt(rpcUrl: string | URL, fetch?: Fetch): Client {
  return createClient({ transport: http(String(rpcUrl), { fetchFn: fetch }), cacheTime: 0, ccipRead: false })
}

/** Signs, sends and waits for the buyer's own transactions. */
export class Transactions {
  constructor(
    private readonly client: Client,
    private readonly signer: Signer,
    private readonly terms: Terms,
  ) {}

  async send(transaction: Transaction): Promise<Hex> {
    return this.land(await this.sign(transaction))
  }

  async checkNetwork(): Promise<number> {
    const { network } = this.terms
    const chainId = await getChainId(this.client)
    if (chainId === chainIdOf(network)) return chainId
    throw new InputError(`The node for ${network} serves chain ${chainId}. Correct the RPC URL.`)
  }

  async sign({ to, data, value = 0n }: Transaction): Promise<Hex> {
    const { client, signer } = this
    const { mostGas, signal } = this.terms
    const chainId = await this.checkNetwork()
    const call = { account: signer.address, to, data, value }
    const [estimate, balance] = await Promise.all([estimateGas(client, call), getBalance(client, signer)])
    const gas = (estimate * 5n) / 4n
    if (mostGas !== undefined && gas > mostGas) {
      throw new Problem(502, 'too_much_gas', `${to} asks for ${gas} gas, and the buyer spends at most ${mostGas}.`)
    }
    const parameters = ['nonce', 'fees', 'type'] as const
    const prepared = await prepareTransactionRequest(client, { ...call, chain: null, chainId, gas, parameters })
    const { type, nonce, gasPrice, maxFeePerGas, maxPriorityFeePerGas } = prepared
    if (balance < value + gas * (maxFeePerGas ?? gasPrice ?? 0n)) {
      const detail = `${signer.address} has too little of the native coin for the transaction. Send it some.`
      throw new Problem(402, 'gas_required', detail)
    }
    signal?.throwIfAborted()
    const fees = type === 'legacy' ? { type, gasPrice } : { type, maxFeePerGas, maxPriorityFeePerGas }
    return signer.signTransaction({ chainId, to, data, value, gas, nonce, ...fees } as never)
  }

  /** Sends these bytes, and no others, until they are confirmed. Only `outcome_unknown` leaves them open. */
  async land(raw: Hex): Promise<Hex> {
    const hash = keccak256(raw)
    const { signal } = this.terms
    const started = Date.now()
    let cause = 'it is not confirmed yet'
    for (let wait = 25; Date.now() - started < longestWait && !signal?.aborted; wait = Math.min(1000, wait * 2)) {
      // A node refuses what it has already, and may have taken what it failed to answer. The receipt tells.
      const refusal = await this.client.request({ method: 'eth_sendRawTransaction', params: [raw] }).catch(String)
      const fate = await this.#fateOf(raw, Date.now() - started > nodeLag).catch(() => 'pending')
      if (fate === 'succeeded') return hash
      if (fate === 'reverted') {
        const detail = `Transaction ${hash} reverted, and did nothing. Find out why before you try again.`
        throw new Problem(409, 'transaction_reverted', detail)
      }
      if (fate === 'replaced') {
        const detail = `Another transaction of ${this.signer.address} took the nonce of ${hash}. See what it did before you try again.`
        throw new Problem(409, 'transaction_replaced', detail)
      }
      if (fate === 'unseen' && /insufficient funds/i.test(refusal)) {
        cause = `${this.signer.address} cannot pay for it`
        break
      }
      await pause(wait, signal)
    }
    const detail = `Transaction ${hash} is open: ${cause}. Resume to go on with it.`
    throw new Problem(504, 'outcome_unknown', detail, { transaction: hash })
  }

  /** Allows `spender` the amount and no more. `onSigned` runs before an approval leaves. */
  async allow(token: Address, spender: Address, amount: bigint, onSigned?: () => void): Promise<void> {
    const owner = this.signer.address
    const contract = { address: token, abi: erc20Abi } as const
    const [balance, allowed] = await Promise.all([
      readContract(this.client, { ...contract, functionName: 'balanceOf', args: [owner] }),
      readContract(this.client, { ...contract, functionName: 'allowance', args: [owner, spender] }),
    ])
    if (balance < amount) {
      const detail = `${owner} has ${balance} units of ${token}, and the price is ${amount}. Fund it.`
      throw new Problem(402, 'insufficient_funds', detail)
    }
    if (allowed === amount) return
    // Some tokens only change an allowance to or from zero.
    for (const units of allowed > 0n && amount > 0n ? [0n, amount] : [amount]) {
      const data = encodeFunctionData({ abi: erc20Abi, functionName: 'approve', args: [spender, units] })
      const raw = await this.sign({ to: token, data })
      onSigned?.()
      await this.land(raw)
    }
  }

  async #fateOf(raw: Hex, overdue: boolean): Promise<'succeeded' | 'reverted' | 'replaced' | 'pending' | 'unseen'> {
    const { request } = this.client
    const receiptNow = () => request({ method: 'eth_getTransactionReceipt', params: [keccak256(raw)] })
    const receipt = await receiptNow()
    if (!receipt && !overdue) return 'unseen'
    const head = Number(await request({ method: 'eth_blockNumber' }))
    const confirmed = Math.max(0, head - (this.terms.confirmations ?? 1) + 1)
    if (receipt && Number(receipt.blockNumber) > confirmed) return 'pending'
    if (receipt) return Number(receipt.status) === 1 ? 'succeeded' : 'reverted'
    const block = `0x${confirmed.toString(16)}` as const
    const count = await request({ method: 'eth_getTransactionCount', params: [this.signer.address, block] })
    return Number(count) > (parseTransaction(raw).nonce ?? 0) && !(await receiptNow()) ? 'replaced' : 'unseen'
  }
}
