import type { TransactionReceipt } from '../../chain/logs.js'
import { word } from '../../chain/multicall.js'
import type { Payment } from '../../ledger/payments.js'
import { type Address, sameAccount } from '../../values/address.js'
import { transferTopic } from '../evm/erc20.js'

/** A payment's `evidence` is its transaction's hash, in lower case. */
export const method = 'transfer'

export type Transfer = Pick<Payment<Address>, 'asset' | 'payer' | 'payTo' | 'amount' | 'evidence'>

/** Whether a receipt is that of a payment's transaction, and has its transfer. */
export function shows(receipt: TransactionReceipt, { asset, payer, payTo, amount, evidence }: Transfer): boolean {
  const topics = `${transferTopic},0x${word(payer)},0x${word(payTo)}`
  return (
    receipt.transactionHash === evidence &&
    receipt.logs.some(
      (log) => sameAccount(log.address, asset) && log.topics.join() === topics && log.data === `0x${word(amount)}`,
    )
  )
}
