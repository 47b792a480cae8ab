import type { Hex } from '../../values/address.js'
import type { Price } from '../../values/network.js'
import type { Authorization } from '../eip3009.js'

/** One protocol's challenges, payments and receipts, as JSON. How they travel is a transport's business. */
export interface Wire {
  readonly name: string
  /** What a challenge asks for, in the seller's order, leaving out what the buyer cannot sign. */
  quotes(challenge: unknown): Quote[] | undefined
  /** The protocol's name for why a payment was not taken. */
  reason(challenge: unknown, receipt: unknown): string | undefined
  settlement(receipt: unknown): Settlement | undefined
}

/** A price that an EIP-3009 authorization pays. */
export interface Quote {
  readonly price: Price
  /** For how many seconds the seller wants the payment to stay good. */
  readonly lifetime: number
  /** Set where the authorization must be bound to this one challenge. */
  readonly nonce?: Hex
  payment(authorization: Authorization, idempotencyKey: string): object
}

/** A seller's word that it took a payment. */
export interface Settlement {
  readonly transaction?: string | undefined
  readonly network?: string | undefined
  readonly payer?: string | undefined
  /** In the token's smallest unit. Not every seller states it. */
  readonly amount?: bigint | undefined
  /** The id of the channel that paid. */
  readonly channel?: string | undefined
}

/** An authorization's terms as every wire spells them. */
export function termsOf({ message }: Authorization): Record<string, string> {
  return Object.fromEntries(Object.entries(message).map(([name, value]) => [name, String(value)]))
}
