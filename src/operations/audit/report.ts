export interface Discrepancy {
  readonly code: string
  /** The charge, entry, voucher, key or table that is wrong. */
  readonly id: string
  readonly detail: string
}

/** `amount` of `unit` that stands between the seller and a buyer. */
export interface Item {
  readonly id: string
  readonly since: number
  readonly buyer: string
  /** `credit`, or a token as `network/address`. */
  readonly unit: string
  readonly amount: bigint
  readonly memo: string
}

export interface Sum {
  readonly kind: string
  readonly unit: string
  readonly entries: number
  readonly amount: bigint
}

export interface AuditReport {
  /** There is no discrepancy. The three lists after `discrepancies` do not count against it. */
  readonly ok: boolean
  /** The chain was not asked. */
  readonly offline: boolean
  readonly discrepancies: readonly Discrepancy[]
  /** Charged, and not known to have been delivered. */
  readonly owed: readonly Item[]
  /** Delivered, on a deferred payment that then failed. */
  readonly unpaid: readonly Item[]
  /** Begun, and not yet seen on chain. */
  readonly openRefunds: readonly Item[]
  readonly totals: {
    readonly entries: number
    readonly journal: readonly Sum[]
    readonly vouchers: number
    readonly callsInFlight: number
    /** Payments and refunds. */
    readonly checkedOnChain: number
  }
}

/** SQLite keeps amounts as text, so a damaged one can be anything. It counts as nothing, and has its own check. */
export function amountIn(text: string | null): bigint {
  return text !== null && /^-?\d+$/.test(text) ? BigInt(text) : 0n
}
