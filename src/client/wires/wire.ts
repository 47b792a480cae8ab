import type { PaymentProof } from '../../rights/proof.js'
import type { Price } from '../../values/network.js'
import type { Authorization } from '../eip3009.js'

/** One protocol's way to ask for a payment over HTTP, to carry it and to report on it. */
export interface Wire {
  /** The request header that carries a payment. */
  readonly paymentHeader: string
  /** The response header that carries a receipt. */
  readonly receiptHeader: string
  /** What a 402 asks for, in the seller's order, leaving out what the buyer cannot sign. */
  quotes(response: Response): Quote[] | undefined
  /** The protocol's name for why a payment was not taken. */
  reason(response: Response): string | undefined
  settlement(response: Response): Settlement | undefined
}

export interface Quote {
  readonly price: Price
  /** For how many seconds the seller wants the payment to stay good. */
  readonly lifetime: number
  proof(authorization: Authorization, idempotencyKey: string): PaymentProof
}

/** A seller's word that it took a payment. */
export interface Settlement {
  readonly transaction?: string | undefined
  readonly network?: string | undefined
  readonly payer?: string | undefined
  /** In the token's smallest unit. Not every seller states it. */
  readonly amount?: bigint | undefined
}
