import { paymentUsed } from '../../ledger/funds.js'
import { Problem } from '../../values/problem.js'

/** What a facilitator's reason says of a payment. Facilitators spell their reasons in several ways. */
export function meaningOf(reason: string): 'spent' | 'short' | 'invalid' | 'unclear' {
  if (/nonce_already_used|duplicate_settlement/.test(reason)) return 'spent'
  if (/insufficient_(funds|balance)/.test(reason)) return 'short'
  return /signature|valid_(before|after)|mismatch|_value|invalid_(payload|network|scheme)|unsupported|not_allowed|simulation|payment_(rejected|cancelled)/.test(
    reason,
  )
    ? 'invalid'
    : 'unclear'
}

export function refusalFor(given: string): Problem {
  const reason = given.replace(/[^\w.-]/g, '_').slice(0, 100)
  const meaning = meaningOf(reason)
  if (meaning === 'spent') return paymentUsed()
  const code = meaning === 'short' ? 'insufficient_funds' : 'payment_rejected'
  const detail = `The seller's facilitator refused the payment: ${reason}. Nothing was charged: sign a new one.`
  return new Problem(402, code, detail, { reason })
}
