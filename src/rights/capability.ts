/** What a right unlocks. */
export interface Capability {
  readonly kind: string
}

/** A call to one route of a service. */
export interface RouteCapability extends Capability {
  readonly kind: 'route'
  readonly service: string
  readonly method: string
  readonly path: string
}

/** Obtaining a voucher on these terms. */
export interface VoucherCapability extends Capability {
  readonly kind: 'voucher'
  readonly offer: string
  /** Absent for no limit on calls. */
  readonly credits: bigint | undefined
  /** In milliseconds. Absent for no expiry. */
  readonly duration: number | undefined
  /** Absent for all services. */
  readonly services: readonly string[] | undefined
  /** Each holder may obtain it once. */
  readonly trial: boolean
}
