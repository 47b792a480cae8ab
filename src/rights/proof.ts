import type { Address, Hex } from '../values/address.js'

/** What a buyer presents for a condition. A proof is plain data, so it can cross any wire. */
export interface Proof {
  readonly kind: string
}

/** A payment, as its rail's wire carries it. */
export interface PaymentProof extends Proof {
  readonly kind: 'payment'
  readonly rail: string
  readonly credential: string
}

/** A voucher's key, or the holder's signature over a fresh challenge and the request. */
export type HolderProof = KeyProof | SignatureProof

export interface KeyProof extends Proof {
  readonly kind: 'holder'
  readonly key: string
}

export interface SignatureProof extends Proof {
  readonly kind: 'holder'
  readonly address: Address
  readonly nonce: string
  readonly signature: Hex
}
