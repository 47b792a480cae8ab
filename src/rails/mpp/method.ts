import type { Address } from '../../values/address.js'
import type { Price } from '../../values/network.js'
import type { Quote, Tender } from '../rail.js'
import type { Json } from '../x402/scheme.js'
import type { Money } from './binding.js'

export const railName = 'mpp'

/** A credential whose challenge is one of ours. */
export interface MppPayment {
  readonly id: string
  readonly realm: string
  /** What the challenge asked, which the route may no longer. */
  readonly price: Price<Address>
  readonly expiresAt: number
  readonly payload: Json
  /** Who the buyer says the payer is, as a DID. */
  readonly source: string | undefined
  /**
   * Throws unless the challenge is still good for this call. It belongs in `verify`: a retry needs only the payer.
   * Money that is `sent` already outlasts its challenge, and a fall in the price.
   */
  check(money: Money): void
}

/** One of MPP's payment methods, for the `charge` intent. */
export interface MppMethod {
  readonly name: string
  /** Its part of a request's `methodDetails`, or nothing when it is not offered for that price. */
  details(price: Price): Json | undefined
  open(payment: MppPayment, quote: Quote): Promise<Tender>
}
