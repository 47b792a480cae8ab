import { privateKeyToAddress } from 'viem/accounts'
import { encodeFunctionData, parseAbi } from 'viem/utils'
import type { Chain } from '../../chain/chain.js'
import type { ContractCall } from '../../chain/multicall.js'
import { ChainUnavailable, RpcError } from '../../chain/rpc.js'
import { Sender } from '../../chain/sender.js'
import { Signer } from '../../chain/signer.js'
import type { Address, Hex } from '../../values/address.js'
import { InputError, Problem } from '../../values/problem.js'
import type { Transfer } from '../methods.js'
import { nodeFailed } from '../networks.js'
import type { Tool } from '../tool.js'

export interface RefundKeys {
  /** The wallet that repays. */
  readonly key: Hex
  /** The wallet that pays for gas. By default, the same. */
  readonly gasKey?: Hex | undefined
}

const abi = parseAbi(['function balanceOf(address)', 'function transfer(address, uint256)'])

/** The wallet that refunds come from on one network, and the sender that carries them. */
export class Till {
  readonly key: Hex
  readonly wallet: Address
  readonly sender: Sender
  readonly #chain: Chain
  readonly #gasPayer: Address
  /** By token: what the wallet had when this run first looked, less what the run has promised since. */
  readonly #funds = new Map<Address, Promise<{ left: bigint }>>()

  constructor({ ledger, now, log }: Tool, chain: Chain, { key, gasKey = key }: RefundKeys) {
    const signer = new Signer(gasKey, chain.config, chain.rpc, chain.curve)
    this.key = key
    this.wallet = privateKeyToAddress(key)
    this.sender = new Sender({ ...chain.config, rpc: chain.rpc, signer, ledger, now, log })
    this.#chain = chain
    this.#gasPayer = signer.address
  }

  /** Sets a payment's amount aside, or throws the reason why this wallet cannot repay it. It signs nothing. */
  async promise({ id, network, asset, payer, amount }: Transfer): Promise<void> {
    const { wallet } = this
    if (wallet === payer) {
      throw new InputError(`${wallet} made the payment ${id}, so it cannot repay it. Use the key of a wallet of yours.`)
    }
    await this.checkGas()
    const reading = this.#funds.get(asset) ?? this.#readFunds(asset)
    this.#funds.set(asset, reading)
    const funds = await reading
    if (funds.left < amount) {
      const detail = `${wallet} has ${funds.left} of the token's smallest unit left on ${network}, and ${id} takes ${amount}. Add funds.`
      throw new Problem(402, 'insufficient_funds', detail)
    }
    funds.left -= amount
    const data = encodeFunctionData({ abi, functionName: 'transfer', args: [payer, amount] })
    if ((await this.gasFor({ from: wallet, to: asset, data })) !== undefined) return
    funds.left += amount
    const detail = `The token refuses a transfer from ${wallet} to ${payer}: one of them may be blocked, or the token paused.`
    throw new Problem(402, 'refund_rejected', detail)
  }

  async checkGas(): Promise<void> {
    const { network } = this.#chain.config
    await this.sender.affordableGas().catch((error) => {
      if (!(error instanceof Problem) || error instanceof ChainUnavailable) throw error
      const detail =
        error.code === 'signer_out_of_gas'
          ? `${this.#gasPayer} has too little of the native coin on ${network} to pay for gas. Send it some.`
          : `Gas on ${network} costs more than \`maxFeePerGas\`. Raise that, or run this later.`
      throw new Problem(503, error.code, detail)
    })
  }

  /** The gas that a call takes now, or `undefined` when it would revert. */
  async gasFor(call: ContractCall & { readonly from?: Address }): Promise<bigint | undefined> {
    try {
      return BigInt(await this.#chain.rpc.request<string>('eth_estimateGas', [call]))
    } catch (error) {
      if (error instanceof RpcError && error.reverted) return undefined
      throw error
    }
  }

  async #readFunds(token: Address): Promise<{ left: bigint }> {
    const data = encodeFunctionData({ abi, functionName: 'balanceOf', args: [this.wallet] })
    const [balance] = (await this.#chain.reader.latest([{ to: token, data }])).results
    if (balance?.length !== 66) throw nodeFailed(this.#chain.config.network, 'the token did not answer')
    return { left: BigInt(balance) }
  }
}
