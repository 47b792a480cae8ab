import { Problem } from '../../values/problem.js'

const failures = {
  payment_cancelled: 'The payer cancelled the payment, or spent its nonce on another transfer.',
  payment_expired: 'The payment expired before it could be settled.',
  insufficient_funds: 'The payer moved the funds away before the payment was settled.',
  payment_rejected: 'The token refused the transfer: the payer or the payee may be blocked, or the token paused.',
}
export type Failure = keyof typeof failures

export function refusal(failure: Failure): Problem {
  return new Problem(402, failure, `${failures[failure]} Nothing was charged: sign a new payment.`)
}
