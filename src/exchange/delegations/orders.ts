import { orderInProgress } from '../../ledger/delegation-desk.js'
import { Delegations } from '../../ledger/delegations.js'
import type { Receipt } from '../../ledger/hold.js'
import { type Mandate, priceFor, unfunded } from '../../rails/delegation/rail.js'
import { pause } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import type { Offer } from '../listings.js'
import { orderPlan, requireOrderable } from '../market/orders.js'
import type { OpenExchange } from '../open.js'

const askEvery = 50
const leastWait = 1000

/** Orders a plan for a delegation's own account. The payee and the amount are the plan's, and nobody's to name. */
export async function orderBy(exchange: OpenExchange, mandate: Mandate, offer: Offer, key?: string): Promise<Receipt> {
  requireOrderable(offer)
  priceFor(mandate.delegation, offer.prices)
  // A short key is tied to its network address, since a payment is public. A mandate is not.
  const idempotencyKey = key === undefined ? undefined : `order by delegation ${key}`
  const order = { offer, holder: mandate.delegation.account, proofs: [mandate], idempotencyKey }
  try {
    return (await orderPlan(exchange, order)).receipt
  } catch (error) {
    // The funds desk words any allowance as Permit2's.
    throw error instanceof Problem && error.code === 'permit2_allowance_required' ? unfunded() : error
  }
}

/**
 * Sees that an occasion is paid for, by `order` or by whichever call or node is at it already. It yields when the
 * payment was begun. The ledger takes one payment for an occasion, so all that is done here is to wait.
 */
export async function once(
  { ledger, config }: Exchange,
  occasion: string,
  order: () => Promise<unknown>,
  signal = ledger.store.closing,
): Promise<number> {
  const book = new Delegations(ledger.store)
  const end = performance.now() + Math.max(leastWait, ...config.chains.map(({ settleTimeout }) => settleTimeout))
  for (;;) {
    const payment = await book.paymentFor(occasion)
    if (payment?.state === 'settled') return payment.at
    if (payment?.state === 'failed' || performance.now() > end || signal.aborted) throw orderInProgress()
    if (payment) {
      await pause(askEvery, signal)
      continue
    }
    await order().catch(async (error) => {
      if (error instanceof Problem && error.code === 'order_in_progress') return
      // The order that came first may be what left too little for this one.
      const { state = 'failed' } = (await book.paymentFor(occasion)) ?? {}
      if (state === 'failed') throw error
    })
  }
}

/** Whether a refusal says nothing of the buyer or the plan, so that the same order may soon go through. */
export function isPassing({ status, code }: Problem): boolean {
  return status >= 500 || code === 'order_in_progress'
}
