import type { Checkout } from '../../ledger/card-checkout.js'
import { Checkouts } from '../../ledger/card-checkouts.js'
import { bookedMovements, bookMovements } from '../../ledger/card-movements.js'
import type { Ledger } from '../../ledger/ledger.js'
import { InputError } from '../../values/problem.js'
import type { Standing } from './standing.js'
import { type StripeAccount, StripeFailure } from './stripe.js'

export interface CardParts {
  readonly ledger: Ledger
  readonly stripe: StripeAccount
}

export interface CardRefund {
  /** Stripe's PaymentIntent. */
  readonly transaction: string
  /** The voucher that is now revoked. */
  readonly voucher: string
  /** All that the buyer has had back, in cents. */
  readonly amount: bigint
  /** It had all gone back before this run. */
  readonly already: boolean
}

export interface CardDiscrepancy {
  readonly code: 'transfer_missing' | 'entry_missing' | 'entry_unexplained' | 'voucher_not_revoked'
  readonly id: string
  readonly detail: string
}

type Booked = Checkout & { readonly [Part in 'booked' | 'session' | 'intent']: NonNullable<Checkout[Part]> }

export function isBooked(checkout: Checkout): checkout is Booked {
  return Boolean(checkout.booked && checkout.session && checkout.intent)
}

/** Sends a refund that is due, and books what has gone back. Yields the cents that the buyer then has back. */
export async function settleReturns({ ledger, stripe }: CardParts, checkout: Booked, known: Standing): Promise<bigint> {
  let standing = known
  let refusal: StripeFailure | undefined
  if (checkout.refundDue && returned(standing) < checkout.cents) {
    // Stripe replays a key's first answer, so the key changes once a refund has been made or has failed.
    await stripe.refund(checkout.intent, `${checkout.id}.refund.${standing.movements.length}`).catch((error) => {
      if (!(error instanceof StripeFailure && error.final)) throw error
      refusal = error
    })
    standing = await stripe.standing(checkout, checkout.session)
  }
  const payment = standing.revoked && (await ledger.payments.get(checkout.booked.payment))
  if (payment) await bookMovements(ledger.store, payment, standing.movements)
  if (checkout.refundDue) await new Checkouts(ledger.store).noteRefundAnswered(checkout.id)
  if (refusal && returned(standing) < checkout.cents) throw refusal
  return returned(standing)
}

/** Revokes a card payment's voucher and refunds what is left of it. Done again, it sends nothing more. */
export function refundCardPayment(parts: CardParts, payment: string): Promise<CardRefund> {
  return withCheckout(parts, payment, async (checkout, standing) => {
    await new Checkouts(parts.ledger.store).revoke(checkout, standing.revoked ?? 'refunded', { refund: true })
    const amount = await settleReturns(parts, { ...checkout, refundDue: true }, standing)
    if (amount < checkout.cents) {
      throw new InputError(`The refund of ${payment} failed at Stripe. See ${checkout.intent} in its dashboard.`)
    }
    const already = returned(standing) >= checkout.cents
    return { transaction: checkout.intent, voucher: checkout.booked.voucher, amount, already }
  })
}

/** Holds a settled card payment, and what has gone back of it, to Stripe. It changes nothing. */
export async function checkCardPayment(parts: CardParts, id: string): Promise<CardDiscrepancy[]> {
  const { ledger } = parts
  // Read on both sides of Stripe's answer, so that what a gateway books meanwhile is no fault.
  const before = await bookedMovements(ledger.store.read, id)
  return withCheckout(parts, id, async (checkout, { intent, revoked, movements }) => {
    const found: CardDiscrepancy[] = []
    const fault = (code: CardDiscrepancy['code'], detail: string) => found.push({ code, id, detail })
    const after = await bookedMovements(ledger.store.read, id)
    const payment = await ledger.payments.get(id)
    if (!intent || intent !== payment?.transaction || payment.amount !== checkout.cents) {
      fault('transfer_missing', `Stripe shows no payment of ${payment?.amount} cents for ${checkout.session}.`)
      return found
    }
    for (const moved of movements.filter((each) => !after.has(each.id))) {
      fault('entry_missing', `The journal lacks ${moved.id}, which moved ${moved.cents} cents to the ${moved.toward}.`)
    }
    for (const booked of [...before].filter((each) => !movements.some((moved) => moved.id === each))) {
      fault('entry_unexplained', `The journal has ${booked}, which Stripe does not show.`)
    }
    if (revoked && (await ledger.vouchers.get(checkout.booked.voucher))?.revokedAt === undefined) {
      fault('voucher_not_revoked', `It was ${revoked} at Stripe, but ${checkout.booked.voucher} is not revoked.`)
    }
    return found
  })
}

/** For an operator, who may be told Stripe's own words. */
async function withCheckout<T>(
  { ledger, stripe }: CardParts,
  payment: string,
  work: (checkout: Booked, standing: Standing) => Promise<T>,
): Promise<T> {
  const checkout = await new Checkouts(ledger.store).find('payment', payment)
  if (!checkout || !isBooked(checkout)) throw new InputError(`${payment} is not a settled card payment. Check the id.`)
  if (checkout.network !== stripe.network) {
    throw new InputError(`${payment} was paid on ${checkout.network}. Set cards.secretKey to a key of that mode.`)
  }
  try {
    return await work(checkout, await stripe.standing(checkout, checkout.session))
  } catch (error) {
    if (!(error instanceof StripeFailure)) throw error
    const remedy = error.final ? `See ${checkout.intent} in its dashboard.` : 'Check `cards`, and run this again.'
    throw new InputError(`Stripe failed for ${payment} (${error.said}). ${remedy}`, { cause: error })
  }
}

function returned({ movements }: Standing): bigint {
  return movements.reduce((sum, { toward, cents }) => (toward === 'buyer' ? sum + cents : sum - cents), 0n)
}
