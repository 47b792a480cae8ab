import { z } from 'zod'
import type { Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { type Condition, cannotProve, cannotVerify } from '../condition.js'
import { readTerms } from '../terms.js'
import { payment, paymentRequired, readPayment } from './payment.js'

const kind = 'paymentChannel'

/**
 * Holds when the buyer pays one of the prices from a payment channel. With no prices it costs nothing itself, and
 * holds when the right's own payment is from a channel: that is how a priced route takes no other payment.
 *
 * @example
 * const right = new Right({ capability, conditions: [paymentChannel([price])] })
 */
export function paymentChannel(prices: readonly Price[] = []): Condition {
  return channelOnly(prices.length > 0 ? payment(prices) : undefined)
}

/** `priced` is the same condition, payable in any way. */
function channelOnly(priced: Condition | undefined): Condition {
  return {
    kind,
    async prove(prover) {
      if (!priced) return undefined
      const pay = prover.payByChannel?.bind(prover)
      if (!pay) throw cannotProve(kind, 'a channel to pay from')
      return { ...(await priced.prove({ pay })), kind }
    },
    async verify(proof, verifier) {
      if (priced && !proof) throw paymentRequired()
      const check = verifier.payment?.bind(verifier)
      if (!check) throw cannotVerify(kind, 'an exchange that keeps the channel')
      const fromChannel: typeof check = async (...asked) => {
        const found = await check(...asked)
        if ('channel' in found.price && found.price.channel) return found
        throw new Problem(402, 'channel_required', 'Only a payment channel is taken here. Pay by batch-settlement.')
      }
      const paid = { rail: '', credential: '', ...proof, kind: 'payment' } as const
      if (priced) return priced.verify(paid, { now: () => verifier.now(), payment: fromChannel })
      return { payer: (await fromChannel(paid, [])).payer }
    },
    toJSON: () => ({ ...priced?.toJSON(), kind }),
  }
}

const schema = z.strictObject({ prices: z.array(z.unknown()).optional() })

export function readPaymentChannel(terms: unknown): Condition {
  return channelOnly(readTerms(schema, terms).prices?.length ? readPayment(terms) : undefined)
}
