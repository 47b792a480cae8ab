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

/** A value that is simply handed over, such as a licence's text or a coupon's code. */
export interface ConstantCapability extends Capability {
  readonly kind: 'constant'
  /** Any JSON. */
  readonly value: unknown
}

/** The key to an encrypted document. */
export interface DocumentCapability extends Capability {
  readonly kind: 'document'
  readonly did: string
}

/** A capability of a kind that is not registered. It serialises as it came, and its right never verifies. */
export class UnknownCapability implements Capability {
  readonly kind: string
  readonly #json: Capability

  constructor(json: Capability) {
    this.kind = json.kind
    this.#json = json
  }

  toJSON(): Capability {
    return this.#json
  }
}
