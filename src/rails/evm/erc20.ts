import { toEventSelector, toFunctionSelector } from 'viem/utils'
import { type ContractCall, word } from '../../chain/multicall.js'
import { ChainUnavailable, RpcError } from '../../chain/rpc.js'
import type { Address, Hex } from '../../values/address.js'
import { messageOf } from '../../values/problem.js'

export const transferTopic = toEventSelector('Transfer(address,address,uint256)')
const balanceSelector = toFunctionSelector('balanceOf(address)')

export function balanceCall(token: Address, owner: Address): ContractCall {
  return { to: token, data: `${balanceSelector}${word(owner)}` }
}

export function numberIn(result: Hex | undefined): bigint {
  if (result?.length !== 66) throw new ChainUnavailable('the token did not answer')
  return BigInt(result)
}

export function isTrue(result: Hex | undefined): boolean {
  return result?.length === 66 && BigInt(result) !== 0n
}

/** A node's fault is never the buyer's. */
export function unavailable(error: unknown): never {
  throw error instanceof RpcError || error instanceof RangeError ? new ChainUnavailable(messageOf(error)) : error
}
