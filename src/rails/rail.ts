import type { PaymentClaim, Receipt } from '../ledger/hold.js'
import type { Payment } from '../ledger/payments.js'
import type { PaymentProof } from '../rights/proof.js'
import type { Account } from '../values/address.js'
import type { Meter, Network, Price } from '../values/network.js'
import { Problem } from '../values/problem.js'

export type HeaderMap = Readonly<Record<string, string | string[] | undefined>>

/** A way to pay, as it looks on the wire. It challenges and decodes; the charging rules are the exchange's. */
export interface Rail {
  readonly name: string
  /** The request headers that carry its payments, in lower case. No upstream sees them. */
  readonly requestHeaders: readonly string[]
  /** The response headers that it writes, in lower case. No upstream may write them. */
  readonly responseHeaders: readonly string[]
  /** Its scheme in `Authorization` and `WWW-Authenticate`, which an upstream may use for other schemes. */
  readonly authScheme?: string
  /** The payment in a request, if it has one of this rail's. */
  read(headers: HeaderMap): PaymentProof | undefined
  /** Decodes a payment and finds out who made it. Throws the reason when it cannot. */
  open(proof: PaymentProof, quote: Quote): Promise<Tender>
  /** Tells a client how to pay, and why its last try was refused. It stores nothing. */
  challenge(quote: Quote, refusal: Problem): Challenge | Promise<Challenge>
  /** The headers that go with a paid answer. `url` is what was called. */
  receipt(receipt: PaymentReceipt, url: string): Record<string, string> | Promise<Record<string, string>>
}

export type PaymentReceipt = Receipt & Required<Pick<Receipt, 'payment'>>

/** What is asked for one request. */
export interface Quote {
  readonly method: string
  /** As the buyer wrote it. A retry may reach another node, under another origin. */
  readonly url: string
  /** Names what is sold: the route or offer, and the request if that is bound. */
  readonly memo: string
  readonly description: string | undefined
  readonly prices: readonly Price[]
  /** The longest that the work may take, in milliseconds. A payment has to outlast it. */
  readonly workTime: number
  /** How long having paid for this resource is remembered, and its name in the ledger. */
  readonly signIn: { readonly duration: number; readonly resource: string } | undefined
  /** A digest of the request, when a payment is good only for the one that was quoted. */
  readonly binding: string | undefined
  /** The one x402 scheme that is offered, where a condition would refuse every other way to pay. */
  readonly scheme?: string | undefined
}

/** One rail's part of a 402. */
export interface Challenge {
  readonly headers?: Readonly<Record<string, string | string[]>>
  /** Members for the problem document. */
  readonly body?: Readonly<Record<string, unknown>>
  /** Members for the document's `payment_methods`. */
  readonly methods?: Readonly<Record<string, unknown>>
}

/** A payment that can be read. It may yet be spent, expired or short of funds. */
export interface Tender {
  readonly payer: Account
  /**
   * Idempotency keys are private to this, and whoever can make a tender with it may collect its answers. It is
   * the payer unless set, so set it when anyone could name that payer: until `verify`, nothing has shown who sent it.
   */
  readonly scope?: string | undefined
  /** An idempotency key that travels inside the payment. */
  readonly retryKey?: string | undefined
  /** Checks the terms and the chain. It reserves nothing, and may be called more than once. */
  verify(): Promise<Verified>
  /** Present when the credential asks for something in place of the call, such as a channel's refund. */
  errand?(): Promise<{ readonly headers: Record<string, string>; readonly body: object }>
}

export interface Verified {
  readonly claim: PaymentClaim
  readonly settler: Settler
  /** Present when the payment can be settled for less than its amount. */
  readonly meter?: Meter | undefined
  /** The most that its payer may owe, if it can be settled after the answer. */
  readonly maxDeferred?: bigint | undefined
  /** Reads the payer's funds again, along with which of these other claims they have already paid. */
  recount?(claims: readonly string[]): Promise<PaymentClaim['funds']>
  /**
   * For a payer whose balance cannot be read, only vouched for: their calls take turns, and this runs when it is
   * this call's. Throws the reason for a refusal.
   */
  confirm?(): Promise<void>
}

/** Moves the money for one kind of authorization on one network, whichever rail carried it. */
export interface Settler {
  readonly network: Network
  /** The `method` of the payments that it settles. */
  readonly method: string
  /** How long a call waits for `settle`. */
  readonly timeout: number
  /** Follows a payment to its end and books it. Throws the reason when it was not made. */
  settle(payment: Payment): Promise<Receipt>
}

/** How long a client is told to make a payment last, in seconds. */
export function lifetimeOf({ workTime }: Pick<Quote, 'workTime'>): number {
  return Math.max(300, Math.ceil(workTime / 1000) + 120)
}

/** Never a 402, which would invite a second payment. */
export function settlementPending(): Problem {
  const detail =
    'The payment was sent, and its outcome is not known yet. Do not pay again: retry with the same payment and key.'
  return new Problem(503, 'settlement_pending', detail, { retryAfter: 2 })
}
