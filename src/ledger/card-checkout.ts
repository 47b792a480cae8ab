import type { VoucherCapability } from '../rights/capability.js'
import type { Address, Hex } from '../values/address.js'
import type { Network } from '../values/network.js'

/** A checkout only moves to a later state, so an old answer of Stripe's cannot undo a newer one. */
export const states = ['open', 'processing', 'expired', 'failed', 'mismatched', 'paid'] as const
export type CheckoutState = (typeof states)[number]

export type Revocation = 'refunded' | 'disputed' | 'trial_used'

/** What was on sale when the buyer was sent to pay. */
export interface CheckoutTerms {
  readonly capability: VoucherCapability
  readonly description: string | undefined
  /** Absent when the buyer has no address, and only the secret reaches the voucher. */
  readonly holder: Address | undefined
  /** The buyer has not proved that they are `holder`, and so gets no key. */
  readonly gift: boolean
  readonly token: { registry: string; issuer: Address; contentHash: Hex; transferable: boolean } | undefined
}

export interface Checkout {
  readonly id: string
  /** SHA-256 of the buyer's secret, which is never stored. */
  readonly digest: string
  readonly state: CheckoutState
  readonly network: Network
  readonly cents: bigint
  readonly terms: CheckoutTerms
  /** Stripe's Checkout Session, once it has made one. */
  readonly session: string | undefined
  /** Stripe's PaymentIntent, once it is paid. */
  readonly intent: string | undefined
  readonly booked: { readonly payment: string; readonly voucher: string } | undefined
  readonly revoked: Revocation | undefined
  /** A refund was decided on, and Stripe has not answered it yet. */
  readonly refundDue: boolean
  readonly createdAt: number
}

export interface CheckoutRow extends Pick<Checkout, 'id' | 'digest' | 'state' | 'network'> {
  cents: string
  terms: string
  session: string | null
  intent: string | null
  settled: string | null
  voucher: string | null
  revoked: Revocation | null
  refund_due: number
  created_at: number
}

export const selectCheckouts = `SELECT checkouts.*, payments.id AS settled
  FROM checkouts LEFT JOIN payments ON payments.id = checkouts.payment AND payments.state = 'settled'`

export function termsJson(terms: CheckoutTerms): string {
  return JSON.stringify({
    ...terms,
    capability: { ...terms.capability, credits: terms.capability.credits?.toString() },
  })
}

export function toCheckout(row: CheckoutRow): Checkout {
  const { id, digest, state, network, settled: payment, voucher } = row
  return {
    ...{ id, digest, state, network },
    cents: BigInt(row.cents),
    terms: JSON.parse(row.terms, (name, value) => (name === 'credits' ? BigInt(value) : value)),
    session: row.session ?? undefined,
    intent: row.intent ?? undefined,
    booked: payment && voucher ? { payment, voucher } : undefined,
    revoked: row.revoked ?? undefined,
    refundDue: row.refund_due === 1,
    createdAt: row.created_at,
  }
}
