import type { Call } from './call.js'
import type { Credential } from './delivery.js'
import { type Authorization, secondsLeft } from './eip3009.js'
import type { Quote } from './wires/wire.js'

/** An authorization whose call failed. It is already counted, so another call can be paid with it for nothing more. */
export interface Spare {
  readonly authorization: Authorization
  /** Where it is good, from `scopeOf`. */
  readonly scope: string
  readonly credential: Credential
  /** How its call failed. */
  readonly reason: string
  /** Its call may have been charged. The next may then be refused after the work is done, and be sent again. */
  readonly doubted: boolean
}

/** A payment that is bound to a challenge is good only for the request that drew the challenge. */
export function scopeOf({ method, url, body, idempotencyKey }: Call, { nonce }: Quote): string {
  return nonce ? `${method} ${url.href} ${body?.length ? idempotencyKey : ''}` : url.origin
}

export class Spares {
  readonly #spares = new Set<Spare>()

  add(spare: Spare): void {
    this.#spares.add(spare)
  }

  /** Removes and returns one for this scope and price that has at least half of `lifetime` left. */
  take(call: Call, quote: Quote, lifetime: number): Spare | undefined {
    const { price } = quote
    for (const spare of this.#spares) {
      const { asset, message } = spare.authorization
      const left = secondsLeft(spare.authorization)
      const sameTerms =
        spare.scope === scopeOf(call, quote) &&
        asset.network === price.network &&
        asset.address === price.asset &&
        message.to === price.payTo &&
        message.value === price.amount
      const fits = sameTerms && left >= lifetime / 2 && (call.repeatable || !spare.doubted)
      if (fits || left <= 0) this.#spares.delete(spare)
      if (fits) return spare
    }
    return undefined
  }

  withdraw(authorization: Authorization): void {
    for (const spare of this.#spares) if (spare.authorization === authorization) this.#spares.delete(spare)
  }
}
