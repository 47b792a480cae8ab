import { type ContractCall, word } from '../../chain/multicall.js'
import type { Address, Hex } from '../../values/address.js'
import type { Network } from '../../values/network.js'
import type { OrderOf } from '../evm/order.js'
import { afterDeploying } from '../evm/signatures.js'
import { proxies, type SchemeName } from './contracts.js'

/** What the ledger keeps beside a payment's token, payer, payee and amount. Numbers are in decimal. */
export interface Evidence {
  readonly scheme: SchemeName
  readonly nonce: string
  /** The amount that was signed for. `upto` may draw less. */
  readonly ceiling: string
  readonly validAfter: string
  readonly deadline: string
  /** The call carries an EIP-2612 permit. */
  readonly sponsored: boolean
  /** The call to the proxy, for the whole of the ceiling. */
  readonly data: Hex
  readonly deploy?: ContractCall | undefined
}

/** A payment as Permit2 is to make it. */
export interface Draw extends Omit<Evidence, 'nonce' | 'ceiling' | 'validAfter' | 'deadline'> {
  readonly token: Address
  readonly from: Address
  readonly to: Address
  readonly amount: bigint
  readonly ceiling: bigint
  readonly nonce: bigint
  /** Unlike EIP-3009's, both ends of the window are inside it. */
  readonly validAfter: bigint
  readonly deadline: bigint
}

export type Terms = Omit<Parameters<OrderOf>[0], 'fromBlock'>

export function drawOf({ asset, payer, payTo, amount, evidence }: Terms): Draw {
  const kept: Evidence = JSON.parse(evidence)
  return {
    ...kept,
    ...{ token: asset, from: payer, to: payTo, amount, ceiling: BigInt(kept.ceiling), nonce: BigInt(kept.nonce) },
    ...{ validAfter: BigInt(kept.validAfter), deadline: BigInt(kept.deadline) },
  }
}

/** Where the Permit2 permit begins in the text of a call: after the selector, and the five words of an approval. */
export function permitOffset(sponsored: boolean): number {
  return 10 + (sponsored ? 5 * 64 : 0)
}

export function callOf({ scheme, data, sponsored, amount, deploy }: Draw): ContractCall {
  if (scheme === 'exact') return afterDeploying({ bytes: data, deploy }, { to: proxies.exact, data })
  // The amount follows the permit's four words.
  const at = permitOffset(sponsored) + 4 * 64
  return { to: proxies.upto, data: `0x${data.slice(2, at)}${word(amount)}${data.slice(at + 64)}` }
}

/** A payer's nonces are shared by every token and both schemes. `from` is in lower case. */
export function claimPrefix(network: Network, from: Address): string {
  return `${network}/permit2/${from}/`
}

/** In milliseconds, kept within what a date and the ledger can hold. */
export function expiryOf({ deadline }: Pick<Draw, 'deadline'>): number {
  return Math.min(Number(deadline + 1n) * 1000, 8.64e15)
}
