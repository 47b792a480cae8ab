import type { Chain } from '../../chain/chain.js'
import { receiptOf, type TransactionReceipt } from '../../chain/logs.js'
import { quantity } from '../../chain/rpc.js'
import type { Receipt } from '../../ledger/hold.js'
import { paymentReceipt } from '../../ledger/hold-steps.js'
import { holdExpired } from '../../ledger/holds.js'
import type { Ledger } from '../../ledger/ledger.js'
import type { Hex } from '../../values/address.js'
import { pause } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'

/* Payments that their payers put on chain themselves. */

export interface Mined {
  readonly receipt: TransactionReceipt
  readonly block: number
  /** The block's time, in milliseconds. */
  readonly at: number
}

const pollEvery = 250

/** A receipt's place in the chain, if its block is still there and has its confirmations. */
export async function confirmed({ rpc, config }: Chain, receipt: TransactionReceipt): Promise<Mined | undefined> {
  const block = Number(receipt.blockNumber)
  if (config.confirmations > 1 && (await rpc.number('eth_blockNumber')) < block + config.confirmations - 1) return
  const header = await rpc.request<{ hash: Hex; timestamp: Hex } | null>('eth_getBlockByNumber', [
    quantity(block),
    false,
  ])
  return header?.hash === receipt.blockHash ? { receipt, block, at: 1000 * Number(header.timestamp) } : undefined
}

/** Waits for a transaction's confirmations. Anyone can name a hash, so only one that `pays` is waited for. */
export async function awaitMined(
  chain: Chain,
  hash: Hex,
  pays: (receipt: TransactionReceipt) => boolean,
): Promise<Mined> {
  for (const end = performance.now() + chain.config.settleTimeout; ; await pause(pollEvery)) {
    const receipt = await receiptOf(chain.rpc, hash)
    const mined = receipt && (await confirmed(chain, receipt))
    if (mined) return mined
    if (!receipt || !pays(receipt) || performance.now() + pollEvery > end) throw transferPending(chain)
  }
}

/** Never a 402, which would invite a second transfer. */
export function transferPending({ config }: Chain): Problem {
  const detail = `The transaction is not in ${config.confirmations} block(s) of ${config.network} yet. Do not pay again: retry with the same proof.`
  return new Problem(409, 'transfer_pending', detail, { retryAfter: 1 })
}

/** Books a payment whose transaction is confirmed. Another node may have done so first. */
export async function book({ payments }: Ledger, id: string, transaction: string, block: number): Promise<Receipt> {
  const booked = await payments.settle({ id, transaction, block })
  if (booked) return booked
  const record = await payments.get(id)
  if (record?.state === 'settled') return paymentReceipt(record)
  throw holdExpired()
}
