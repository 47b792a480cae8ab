import type { Chain } from '../../chain/chain.js'
import type { TransactionReceipt } from '../../chain/logs.js'
import type { Payment } from '../../ledger/payments.js'

/** A movement of money and its evidence: a payment, or the refund of one. */
export type Transfer = Pick<Payment, 'asset' | 'payer' | 'payTo' | 'amount' | 'evidence' | 'fromBlock'>

/** What the confirmed chain says of a transfer. `cancelled` and `expired` can never be paid. */
export type Outcome =
  | { readonly is: 'paid'; readonly transaction: string; readonly block: number }
  | { readonly is: 'cancelled' | 'expired' | 'open' | 'unknown' }

/** All that operations know of one way in which money moves. */
export interface Method {
  shows(receipt: TransactionReceipt, transfer: Transfer): boolean
  outcome(chain: Chain, transfer: Transfer): Promise<Outcome>
}
