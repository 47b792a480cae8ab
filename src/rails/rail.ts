import type { PaymentClaim, Receipt } from '../ledger/hold.js'
import type { Payment } from '../ledger/payments.js'
import type { PaymentProof } from '../rights/proof.js'
import type { Address } from '../values/address.js'
import type { Price } from '../values/network.js'
import { Problem } from '../values/problem.js'

export type HeaderMap = Readonly<Record<string, string | string[] | undefined>>

/** A way to pay, as it looks on the wire. It challenges and decodes; the charging rules are the exchange's. */
export interface Rail {
  readonly name: string
  /** The request headers that carry its payments, in lower case. No upstream sees them. */
  readonly requestHeaders: readonly string[]
  /** The response headers that it writes, in lower case. No upstream may write them. */
  readonly responseHeaders: readonly string[]
  /** The payment in a request, if it has one of this rail's. */
  read(headers: HeaderMap): PaymentProof | undefined
  /** Decodes a payment and finds out who signed it, without the chain. Throws the reason when it cannot. */
  open(proof: PaymentProof, prices: readonly Price[]): Promise<Tender>
  /** The headers that tell a client how to pay, and why its last try was refused. */
  challenge(prices: readonly Price[], resource: Resource, refusal: Problem): Record<string, string>
  receipt(payment: NonNullable<Receipt['payment']>): Record<string, string>
}

export interface Resource {
  readonly url: string
  readonly description: string | undefined
  /** The longest that the work may take, in milliseconds. A payment has to outlast it. */
  readonly workTime: number
}

/** A payment whose signature is good. It may yet be spent, expired or short of funds. */
export interface Tender {
  readonly payer: Address
  /** An idempotency key that travels inside the payment. */
  readonly retryKey?: string | undefined
  /** Checks the terms and the chain. */
  verify(): Promise<Verified>
}

export interface Verified {
  readonly claim: PaymentClaim
  readonly settler: Settler
  /** Reads the payer's funds again, along with which of these other claims they have already paid. */
  recount(claims: readonly string[]): Promise<PaymentClaim['funds']>
}

/** Moves the money for one kind of authorization on one network, whichever rail carried it. */
export interface Settler {
  /** How long a call waits for `settle`. */
  readonly timeout: number
  /** Follows a payment to its end and books it. Throws the reason when it was not made. */
  settle(payment: Payment): Promise<Receipt>
}

/** Never a 402, which would invite a second payment. */
export function settlementPending(): Problem {
  const detail =
    'The payment was sent, and its outcome is not known yet. Do not pay again: retry with the same payment and key.'
  return new Problem(503, 'settlement_pending', detail, { retryAfter: 2 })
}
