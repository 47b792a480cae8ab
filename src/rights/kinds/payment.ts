import { z } from 'zod'
import { folded } from '../../values/address.js'
import type { Network, Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { type Condition, cannotProve, cannotVerify } from '../condition.js'
import type { PaymentProof } from '../proof.js'
import { account, amount, readTerms } from '../terms.js'

/** Holds when the buyer pays one of the prices. */
export function payment(prices: readonly Price[]): Condition {
  return {
    kind: 'payment',
    prove: (prover) => prover.pay?.(prices) ?? Promise.reject(cannotProve('payment', 'a way to pay')),
    async verify(proof, verifier) {
      if (!proof) throw paymentRequired()
      if (!verifier.payment) throw cannotVerify('payment', 'an exchange to settle it')
      const { payer, price } = await verifier.payment(proof as PaymentProof, prices)
      return { payer, cost: { kind: 'payment', price } }
    },
    toJSON: () => ({
      kind: 'payment',
      prices: prices.map(({ network, asset, amount, payTo }) => ({
        network,
        asset: folded(asset),
        amount: String(amount),
        payTo: folded(payTo),
      })),
    }),
  }
}

export function paymentRequired(): Problem {
  return new Problem(402, 'payment_required', 'Pay one of the listed prices and send the request again.')
}

const network = z.custom<Network>(
  (text) => /^[a-z\d-]+:[\w-]+$/.test(String(text)) && typeof text === 'string',
  'write a CAIP-2 id',
)
const schema = z.strictObject({ prices: z.array(z.strictObject({ network, asset: account, amount, payTo: account })) })

export function readPayment(terms: unknown): Condition {
  return payment(readTerms(schema, terms).prices)
}
