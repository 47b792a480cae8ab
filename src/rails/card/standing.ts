import type Stripe from 'stripe'
import type { Checkout, CheckoutState } from '../../ledger/card-checkout.js'
import type { Movement } from '../../ledger/card-movements.js'
import { currency } from './terms.js'

/** What Stripe says of a checkout now. */
export interface Standing {
  readonly state: CheckoutState
  /** Present when it is paid. */
  readonly intent: string | undefined
  /** Present once there has been a refund or a dispute, however small and however it ended. */
  readonly revoked: 'refunded' | 'disputed' | undefined
  readonly movements: readonly Movement[]
}

/** `session` has its `payment_intent` expanded. */
export function stateOf(
  session: Stripe.Checkout.Session,
  checkout: Checkout,
  livemode: boolean,
): Pick<Standing, 'state' | 'intent'> {
  const unpaid = (state: CheckoutState) => ({ state, intent: undefined })
  if (session.status !== 'complete') return unpaid(session.status === 'expired' ? 'expired' : 'open')
  const intent = typeof session.payment_intent === 'object' ? session.payment_intent : null
  const asSold =
    session.mode === 'payment' &&
    session.livemode === livemode &&
    session.client_reference_id === checkout.id &&
    session.currency === currency &&
    session.amount_total === Number(checkout.cents)
  if (!asSold || !intent) return unpaid('mismatched')
  if (session.payment_status === 'paid') return { state: 'paid', intent: intent.id }
  // The session of a delayed payment stays complete and unpaid when that payment fails.
  return unpaid(intent.status === 'requires_payment_method' || intent.status === 'canceled' ? 'failed' : 'processing')
}

export function aftermathOf(
  refunds: readonly Stripe.Refund[],
  disputes: readonly Stripe.Dispute[],
): Pick<Standing, 'revoked' | 'movements'> {
  return {
    revoked: disputes.length > 0 ? 'disputed' : refunds.length > 0 ? 'refunded' : undefined,
    movements: [...refunds.flatMap(ofRefund), ...disputes.flatMap(ofDispute)],
  }
}

function ofRefund({ id, amount, status }: Stripe.Refund): Movement[] {
  const sent: Movement = { id, toward: 'buyer', cents: BigInt(amount) }
  return status === 'failed' || status === 'canceled'
    ? [sent, { ...sent, id: `${id}.undone`, toward: 'seller' }]
    : [sent]
}

/** A balance transaction is in the currency that the account settles in, which need not be dollars. */
function ofDispute(dispute: Stripe.Dispute): Movement[] {
  return dispute.balance_transactions
    .filter(({ amount }) => amount !== 0)
    .map((moved) => ({
      id: moved.id,
      toward: moved.amount < 0 ? 'buyer' : 'seller',
      cents: BigInt(moved.currency === currency ? Math.abs(moved.amount) : dispute.amount),
    }))
}
