import type { Checkout, Revocation } from '../../ledger/card-checkout.js'
import { Checkouts } from '../../ledger/card-checkouts.js'
import type { Voucher } from '../../ledger/vouchers.js'
import { payerOf } from '../../rails/card/terms.js'
import { Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import { hashKey, mintKey } from '../keys.js'
import { beingBooked } from './bookkeeper.js'
import { keyOf } from './secret.js'

export interface Collected {
  readonly payment: string
  readonly voucher: Voucher
  /** Absent for a gift, and for a voucher that has changed hands. */
  readonly key: string | undefined
}

const mostGenerations = 100

const revocations: Record<Revocation, string> = {
  refunded: 'The payment was refunded, so its voucher is revoked.',
  disputed: 'The payment was disputed, so its voucher is revoked.',
  trial_used: 'This address took the trial in another way before the payment arrived, so the payment is refunded.',
}

/** Why a checkout has no voucher to collect, if it has none. Never a 402, which would invite a second payment. */
export function obstacleTo({ state, revoked, booked }: Checkout): Problem | undefined {
  if (revoked) return new Problem(410, 'checkout_revoked', revocations[revoked], { reason: revoked })
  const waiting = (detail: string, retryAfter: number) =>
    new Problem(409, 'checkout_in_progress', detail, { state, retryAfter })
  switch (state) {
    case 'open':
      return waiting("The checkout is not paid yet. Pay on Stripe's page, then try again.", 3)
    case 'processing':
      return waiting('The payment is on its way, which can take days. Do not pay again: try again later.', 60)
    case 'expired':
      return new Problem(410, 'checkout_expired', 'The checkout expired, and nothing was charged. Start another.')
    case 'failed':
      return new Problem(410, 'checkout_failed', 'The payment failed, and nothing was charged. Start another checkout.')
    case 'mismatched':
      return new Problem(
        410,
        'checkout_mismatched',
        'What was paid is not what was asked. Ask the seller for a refund.',
      )
    case 'paid':
      return booked ? undefined : beingBooked()
  }
}

/** A checkout's voucher and key, for the owner of its secret, as often as they ask. */
export async function collect(exchange: Exchange, checkout: Checkout, secret: string): Promise<Collected> {
  const obstacle = obstacleTo(checkout)
  const { booked, terms } = checkout
  const voucher = booked && (await exchange.ledger.vouchers.get(booked.voucher))
  if (obstacle || !voucher) throw obstacle ?? beingBooked()
  if (voucher.revokedAt !== undefined) throw new Problem(410, 'checkout_revoked', 'The seller has revoked the voucher.')
  const held = (voucher.balance && (await exchange.ledger.vouchers.get(voucher.balance))) || voucher
  const key = terms.gift ? undefined : await liveKey(exchange, checkout, held, secret)
  return { payment: booked.payment, voucher: held, key }
}

/** The same key each time, until that one is revoked: a buyer with no address has no other way to replace it. */
async function liveKey({ ledger, now }: Exchange, checkout: Checkout, voucher: Voucher, secret: string) {
  for (let generation = 0; generation < mostGenerations; generation++) {
    const key = keyOf(secret, generation)
    const hash = hashKey(key)
    if ((await ledger.vouchers.bearer(hash))?.key.revokedAt !== undefined) continue
    const record = { ...mintKey(voucher.id, now()).key, hash }
    const kept = await new Checkouts(ledger.store).keepKey(record, checkout.terms.holder ?? payerOf(checkout))
    return kept ? key : undefined
  }
  throw new Problem(409, 'too_many_keys', `The secret has made ${mostGenerations} keys, and can make no more.`)
}
