import { element, primitive } from './der.js'
import { copyBytes, required } from './fields.js'
import { Fulfillment, type FulfillmentJson } from './fulfillment.js'
import type { TypeName } from './types.js'

/** A hash lock: whoever knows the preimage fulfills it, for any message. */
export class PreimageSha256 extends Fulfillment {
  static readonly TYPE_ID = 0
  static readonly TYPE_NAME = 'preimage-sha-256'

  preimage: Buffer | undefined

  setPreimage(preimage: Uint8Array): void {
    this.preimage = copyBytes(preimage, 'preimage')
  }

  getTypeName(): TypeName {
    return PreimageSha256.TYPE_NAME
  }

  calculateCost(): number {
    return this.getFingerprintContents().length
  }

  getFingerprintContents(): Buffer {
    return required(this.preimage, 'preimage', 'setPreimage')
  }

  toJson(): FulfillmentJson {
    return { type: PreimageSha256.TYPE_NAME, preimage: this.getFingerprintContents().toString('base64url') }
  }

  protected encodeFields(): Buffer[] {
    return [element(primitive(0), this.getFingerprintContents())]
  }

  protected verify(): void {
    // Matching the condition is the whole proof.
  }
}
