import type { Chain } from '../../chain/chain.js'
import { findLogs, receiptOf } from '../../chain/logs.js'
import { word } from '../../chain/multicall.js'
import type { Address } from '../../values/address.js'
import type { Fate } from '../evm/order.js'
import { type Authorization, cancelledTopic, paidIn, stateCall, usedTopic } from './authorization.js'

/** A reorganisation can move a payment to a block before the one at which it was verified. */
const reorgMargin = 64

/** Finds how an authorization ended, whoever submitted it. It was unspent at `fromBlock`. */
export async function fateOf(
  { rpc, reader, config }: Chain,
  token: Address,
  authorization: Authorization,
  fromBlock: number,
): Promise<Fate> {
  const calls = [stateCall(token, authorization)]
  const latest = await reader.latest(calls)
  const confirmed =
    config.confirmations > 1 ? await reader.at(Math.max(0, latest.block - config.confirmations + 1), calls) : latest
  const [state] = confirmed.results
  if (!state || state === '0x') return { is: 'unknown' }
  if (BigInt(state) === 0n) {
    if (BigInt(confirmed.timestamp) >= authorization.validBefore) return { is: 'expired' }
    const { results, block, timestamp } = latest
    return results[0] === state ? { is: 'open', block, timestamp } : { is: 'unknown' }
  }
  const topics = [[usedTopic, cancelledTopic], `0x${word(authorization.from)}`, authorization.nonce] as const
  const search = { address: token, topics, from: Math.max(0, fromBlock - reorgMargin), to: confirmed.block }
  for await (const log of findLogs(rpc, search, config.maxLogRange)) {
    const receipt = await receiptOf(rpc, log.transactionHash)
    if (!receipt) break
    if (!paidIn(receipt.logs, token, authorization)) return { is: 'cancelled' }
    return { is: 'paid', transaction: receipt.transactionHash, block: Number(receipt.blockNumber) }
  }
  // The nonce is spent, but this node has not indexed where.
  return { is: 'unknown' }
}
