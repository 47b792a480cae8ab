import type { Address } from '../values/address.js'
import type { Price } from '../values/network.js'
import type { HolderProof, PaymentProof, Proof } from './proof.js'

/** Something a buyer proves and a verifier checks. */
export interface Condition {
  readonly kind: string
  /** Does what the condition asks. One that the verifier can check alone yields no proof. */
  prove(prover: Prover): Promise<Proof | undefined>
  /** Checks the proof of this kind, if one was presented. Throws a `Problem` when the condition does not hold. */
  verify(proof: Proof | undefined, verifier: Verifier): Finding | Promise<Finding>
  toJSON(): { readonly kind: string; readonly [term: string]: unknown }
}

/** What a buyer can do. Conditions do no I/O themselves. */
export interface Prover {
  /** Pays one of the prices. */
  pay(prices: readonly Price[]): Promise<PaymentProof>
  /** Shows who the buyer is. */
  identify(): Promise<HolderProof>
}

/** What a seller can check. Each method throws a `Problem` that gives the reason for a refusal. */
export interface Verifier {
  /** Milliseconds since the epoch. */
  now(): number
  /** Checks that a payment is good for one of the prices. It moves no money. */
  payment(proof: PaymentProof, prices: readonly Price[]): Promise<{ readonly payer: Address; readonly price: Price }>
  /** The address that a proof speaks for. */
  holder(proof: HolderProof): Address | Promise<Address>
}

/** What a condition that holds has established. */
export interface Finding {
  readonly payer?: Address
  readonly holder?: Address
  /** What must be held before the capability runs. */
  readonly cost?: Cost
}

export type Cost =
  | { readonly kind: 'payment'; readonly price: Price }
  | { readonly kind: 'credits'; readonly min: bigint; readonly max: bigint }
