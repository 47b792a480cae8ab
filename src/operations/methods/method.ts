import type { Chain } from '../../chain/chain.js'
import type { TransactionReceipt } from '../../chain/logs.js'
import type { ContractCall } from '../../chain/multicall.js'
import type { Payment } from '../../ledger/payments.js'
import type { Repayment } from '../../ledger/refunds.js'
import type { Address, Hex } from '../../values/address.js'

/** A movement of money and its evidence: a payment, or the refund of one. */
export type Transfer = Pick<Payment<Address>, 'asset' | 'payer' | 'payTo' | 'amount' | 'evidence' | 'fromBlock'>

/** What the confirmed chain says of a transfer. `cancelled` and `expired` can never be paid. */
export type Outcome =
  | { readonly is: 'paid'; readonly transaction: string; readonly block: number }
  | { readonly is: 'cancelled' | 'expired' | 'open' | 'unknown' }

/** All that operations know of one way in which money moves. */
export interface Method {
  shows(receipt: TransactionReceipt, transfer: Transfer): boolean
  outcome(chain: Chain, transfer: Transfer): Promise<Outcome>
  /** Signs a payment's refund. Of all that one key signs for one payment, the chain must honour only one. */
  signRefund(chain: Chain, payment: Payment<Address>, key: Hex, now: number): Promise<Repayment>
  /** A refund of the payment that the chain holds, from whichever wallet. It may lack confirmations. */
  findRefund(chain: Chain, payment: Payment<Address>): Promise<Repayment | undefined>
  /** The call that makes a transfer, which anyone may send until `deadline`. */
  call(transfer: Transfer): ContractCall & { readonly deadline: number }
}

export function refundOf(payment: Transfer, { wallet, evidence, fromBlock }: Repayment): Transfer {
  return { asset: payment.asset, payer: wallet, payTo: payment.payer, amount: payment.amount, evidence, fromBlock }
}
