import type { OrderOf } from '../evm/order.js'
import { callOf, drawOf, expiryOf, type Terms } from './draw.js'
import { fateOf } from './fate.js'
import { type MinedTransaction, noncesNamed, paysInFull, wentThrough } from './traces.js'

/** One for `exact` and `upto`, since they share a payer's nonces and allowance. */
export const method = 'permit2'

export const orderOf: OrderOf = (payment) => {
  const draw = drawOf(payment)
  return {
    call: callOf(draw),
    // In a shared transaction, nothing would say which transfer was whose.
    sharedGas: undefined,
    validAfter: draw.validAfter - 1n,
    expiresAt: expiryOf(draw),
    paidIn: (logs) => wentThrough(logs, draw),
    fate: (chain) => fateOf(chain, draw, payment.fromBlock),
  }
}

/** Whether a mined transaction names this payment, and gave its payee the whole amount. One of 0 has no transaction. */
export function showsPayment(transaction: MinedTransaction, payment: Terms): boolean {
  const draw = drawOf(payment)
  const { logs } = transaction
  return (
    noncesNamed(transaction, draw).includes(draw.nonce) &&
    wentThrough(logs, draw) &&
    logs.some((log) => paysInFull(log, draw))
  )
}
