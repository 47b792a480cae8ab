import type { Use } from '../rights/condition.js'
import type { Account } from '../values/address.js'
import type { Price } from '../values/network.js'
import type { Problem } from '../values/problem.js'
import type { Mint } from './tokens.js'
import type { Key, Voucher } from './vouchers.js'

/** Everything that one call reserves. It is placed whole or not at all. */
export interface Hold {
  /** Also the id of the charge, the payment and the journal entry that it may become. */
  readonly id: string
  /** The route or offer that it is for. */
  readonly memo: string
  readonly credits?: CreditClaim | undefined
  readonly payment?: PaymentClaim | undefined
  /** A voucher that comes alive in the same commit as the charge. */
  readonly grant?: PendingGrant | undefined
  /** What the call's proofs use up. A released hold gives them back. */
  readonly uses?: readonly Use[] | undefined
  /** Present when the call carries an idempotency key. */
  readonly attempt?: { readonly id: string; readonly request: string } | undefined
}

interface PendingGrant {
  readonly voucher: Voucher
  readonly key: Key
  readonly trial: boolean
  /** It is for someone other than its buyer, so its key is not kept. */
  readonly gift?: boolean
  readonly mint?: Mint | undefined
}

export interface CreditClaim {
  readonly voucher: string
  readonly key: Key
  readonly service: string
  /** The voucher is a plan's balance, which orders and their refunds change too. */
  readonly pooled?: boolean
  readonly amount: bigint
  /** The voucher's credits as they were read, together with `key`. */
  readonly balance: { readonly credits: bigint | undefined; readonly asOf: number }
}

/** A payment that a rail has verified. */
export interface PaymentClaim extends Omit<Price, 'meter'> {
  /** The decoded, normalised identity of the authorization: the same on every wire that could carry it. */
  readonly claim: string
  readonly rail: string
  /** Names the settler that understands `evidence`. */
  readonly method: string
  readonly evidence: string
  readonly payer: Account
  readonly expiresAt: number
  readonly funds: Funds
  /** Names what was bought, where having paid for it is remembered. */
  readonly resource?: string | undefined
  /** The channel that it is drawn from, and the wallet that funds that. `evidence` is then a `ChannelEvidence`. */
  readonly channel?: { readonly id: string; readonly wallet: Account } | undefined
  /** Settle after the answer, as long as the payer then owes no more than this. */
  readonly deferUpTo?: bigint | undefined
}

/** A payer's balance as of a block. */
export interface Funds {
  /**
   * Absent when the money has left the payer's wallet already, as with a plain transfer or a channel. The payment
   * then counts against no balance, and nothing on chain guards its claim, which is kept until it expires.
   */
  readonly balance: bigint | undefined
  /** What the payer lets Permit2 draw. Only the payments of this one's `method` share it. */
  readonly allowance?: bigint
  readonly block: number
  /** Claims that the ledger may still count as open, but that this balance has already paid. */
  readonly reflects?: ReadonlySet<string>
}

/** What was charged. It is stored as JSON, so amounts are decimal strings. */
export interface Receipt {
  readonly id: string
  readonly payment?: {
    readonly rail: string
    readonly network: string
    readonly payer: Account
    readonly amount: string
    /** Absent while a deferred payment waits to be settled. */
    readonly transaction?: string | undefined
    /** What its scheme adds, as JSON. */
    readonly extra?: Readonly<Record<string, unknown>> | undefined
  }
  readonly credits?: {
    readonly charged: string
    /** Absent on a voucher limited by time alone. */
    readonly remaining?: string | undefined
    readonly keyRemaining?: string | undefined
    readonly expiresAt?: number | undefined
  }
}

/**
 * One part of placing a batch of holds. It has read what it needs; it decides each hold in memory, in the light
 * of those taken before it, and then writes once.
 */
export interface Desk {
  refuse(hold: Hold): Problem | undefined
  take(hold: Hold): void
  save(): Promise<void>
}
