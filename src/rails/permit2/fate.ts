import type { Chain } from '../../chain/chain.js'
import { findEveryLog, receiptOf } from '../../chain/logs.js'
import { word } from '../../chain/multicall.js'
import { sameAccount } from '../../values/address.js'
import { transferTopic } from '../evm/erc20.js'
import type { Fate } from '../evm/order.js'
import { bitmapCall, isSpent } from './contracts.js'
import type { Draw } from './draw.js'
import { countDraws, isDirect, type MinedTransaction, noncesNamed, wentThrough } from './traces.js'

/** A reorganisation can move a payment to a block before the one at which it was verified. */
const reorgMargin = 64

/** Finds how a payment ended, whoever submitted it. Its nonce was unspent at `fromBlock`. */
export async function fateOf(chain: Chain, draw: Draw, fromBlock: number): Promise<Fate> {
  const { reader, config } = chain
  const calls = [bitmapCall(draw.from, draw.nonce)]
  const latest = await reader.latest(calls)
  const confirmed =
    config.confirmations > 1 ? await reader.at(Math.max(0, latest.block - config.confirmations + 1), calls) : latest
  if (!isSpent(confirmed.results[0], draw.nonce)) {
    if (BigInt(confirmed.timestamp) > draw.deadline) return { is: 'expired' }
    const { results, block, timestamp } = latest
    return isSpent(results[0], draw.nonce) ? { is: 'unknown' } : { is: 'open', block, timestamp }
  }
  const split = Math.min(fromBlock, confirmed.block)
  return (
    (await search(chain, draw, split + 1, confirmed.block)) ??
    (await search(chain, draw, Math.max(0, split - reorgMargin), split)) ?? { is: 'cancelled' }
  )
}

/** Looks through the payer's transfers to the payee. Nothing when none of them is this payment. */
async function search(chain: Chain, draw: Draw, from: number, to: number): Promise<Fate | undefined> {
  const { rpc, config } = chain
  const topics = [transferTopic, `0x${word(draw.from)}`, `0x${word(draw.to)}`] as const
  const seen = new Set<string>()
  const transfers = findEveryLog(rpc, { address: draw.token, topics, from, to }, config.maxLogRange)
  for await (const { transactionHash: hash } of transfers) {
    if (seen.has(hash)) continue
    seen.add(hash)
    const [sent, receipt] = await Promise.all([
      rpc.request<Omit<MinedTransaction, 'logs'> | null>('eth_getTransactionByHash', [hash]),
      receiptOf(rpc, hash),
    ])
    if (!sent || !receipt) return { is: 'unknown' }
    if (await made(chain, { ...sent, logs: receipt.logs }, draw)) {
      return { is: 'paid', transaction: hash, block: Number(receipt.blockNumber) }
    }
  }
  return undefined
}

/**
 * A transaction that reached the proxy through another contract may name payments that it did not make. It counts
 * only if it has a transfer for each of those whose nonce is spent. Nonces stay spent, so however the payments are
 * looked at, and whenever, no more of them count than there are transfers.
 */
async function made({ reader, config }: Chain, transaction: MinedTransaction, draw: Draw): Promise<boolean> {
  const { logs } = transaction
  const nonces = noncesNamed(transaction, draw)
  if (!nonces.includes(draw.nonce)) return false
  if (isDirect(transaction)) return wentThrough(logs, draw)
  // A sale on chain moves the same token between the same two, and has bought something else.
  const registry = config.contracts?.instrumentRegistry
  if (registry && logs.some(({ address }) => sameAccount(address, registry))) return false
  const { results } = await reader.latest(nonces.map((nonce) => bitmapCall(draw.from, nonce)))
  const spent = nonces.filter((nonce, index) => isSpent(results[index], nonce))
  if (!spent.includes(draw.nonce)) throw new Error('The node is behind the block that spent the nonce.')
  return spent.length <= countDraws(logs, draw)
}
