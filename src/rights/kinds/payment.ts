import type { Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import type { Condition } from '../condition.js'
import type { PaymentProof } from '../proof.js'

/** Holds when the buyer pays one of the prices. */
export function payment(prices: readonly Price[]): Condition {
  return {
    kind: 'payment',
    prove: (prover) => prover.pay(prices),
    async verify(proof, verifier) {
      if (!proof) throw new Problem(402, 'payment_required', 'Pay one of the listed prices and send the request again.')
      const { payer, price } = await verifier.payment(proof as PaymentProof, prices)
      return { payer, cost: { kind: 'payment', price } }
    },
    toJSON: () => ({ kind: 'payment', prices: prices.map((price) => ({ ...price, amount: String(price.amount) })) }),
  }
}
