import type { PaymentRequirements } from '@x402/core/types'
import type { Account } from '../../values/address.js'
import type { Network, Price } from '../../values/network.js'
import type { Problem } from '../../values/problem.js'
import type { PaymentReceipt, Quote, Tender } from '../rail.js'

export type Json = Readonly<Record<string, unknown>>

/** An x402 payment, out of whichever envelope it came in. */
export interface SchemePayment {
  /** The wire that carried it. */
  readonly rail: string
  readonly scheme: string
  /** As the buyer sent them. */
  readonly payload: Json
  readonly extensions: Json
}

/** One of x402's schemes on one network, with one way to move the money. */
export interface Scheme {
  readonly name: string
  readonly network: Network
  /** What a facilitator says of it under `/supported`. Absent when it is not offered to other sellers. */
  readonly supported?: {
    readonly signers: readonly Account[]
    readonly extra?: Json
    readonly extensions?: readonly string[]
  }
  /** The `extra` of its requirement for a price on its network, or nothing when it is not offered for that price. */
  terms(price: Price, refusal?: Problem): Json | undefined
  /** The extensions that go with its requirement. */
  extensions?(price: Price): Json | undefined
  /** Whether a payload under its name is for it, going by the payload's shape and the price's asset. */
  takes(payload: Json, price: Price): boolean
  /** For a scheme that settles up to an amount: the most that a payload allows. */
  ceiling?(payload: Json): bigint
  /** See `Rail.open`. */
  open(payment: SchemePayment, price: Price, quote: Quote): Promise<Tender>
}

/** An addition to x402's challenges and receipts. Each yields members for their `extensions`. */
export interface Extension {
  challenge?(quote: Quote, accepts: readonly PaymentRequirements[]): Json | undefined | Promise<Json | undefined>
  receipt?(receipt: PaymentReceipt, url: string): Json | undefined | Promise<Json | undefined>
}
