import { Condition } from './condition.js'
import { fulfillmentFromUri } from './decode.js'
import { constructed, element, primitive, sequence, unsigned } from './der.js'
import { ConditionError } from './error.js'
import { copyBytes, integer, maxUint32, required } from './fields.js'
import { conditionOf, costOf, Fulfillment, type FulfillmentJson, type Member } from './fulfillment.js'
import { memberCost } from './limits.js'
import type { TypeName } from './types.js'

/** Puts a prefix before the message that its member validates, which scopes a key to one purpose. */
export class PrefixSha256 extends Fulfillment {
  static readonly TYPE_ID = 1
  static readonly TYPE_NAME = 'prefix-sha-256'

  prefix: Buffer = Buffer.alloc(0)
  maxMessageLength = 16_384
  subcondition: Member | undefined

  setPrefix(prefix: Uint8Array): void {
    this.prefix = copyBytes(prefix, 'prefix')
  }

  /** The longest message that validates, not counting this prefix. */
  setMaxMessageLength(length: number): void {
    this.maxMessageLength = integer(length, 'maxMessageLength', 0, maxUint32)
  }

  setSubcondition(subcondition: Condition | string): void {
    this.subcondition = Condition.fromUri(subcondition)
  }

  setSubconditionUri(uri: string): void {
    this.setSubcondition(uri)
  }

  setSubfulfillment(subfulfillment: Fulfillment | string): void {
    this.subcondition = fulfillmentFromUri(subfulfillment)
  }

  setSubfulfillmentUri(uri: string): void {
    this.setSubfulfillment(uri)
  }

  getTypeName(): TypeName {
    return PrefixSha256.TYPE_NAME
  }

  calculateCost(): number {
    return this.prefix.length + this.maxMessageLength + costOf(this.#member()) + memberCost
  }

  getFingerprintContents(): Buffer {
    return element(sequence, ...this.#fieldsAround(conditionOf(this.#member())))
  }

  toJson(): FulfillmentJson {
    const member = this.#member()
    return {
      type: PrefixSha256.TYPE_NAME,
      prefix: this.prefix.toString('base64url'),
      maxMessageLength: this.maxMessageLength,
      ...(member instanceof Condition ? { subcondition: member.toJson() } : { subfulfillment: member.toJson() }),
    }
  }

  protected override members(): readonly Member[] {
    return [this.#member()]
  }

  protected encodeFields(): Buffer[] {
    return this.#fieldsAround(this.#subfulfillment())
  }

  protected verify(message: Buffer): void {
    if (message.length > this.maxMessageLength) {
      throw new ConditionError(
        'message_too_long',
        `The message has ${message.length} bytes, and a prefix's maxMessageLength is ${this.maxMessageLength}.`,
      )
    }
    this.#subfulfillment().validate(Buffer.concat([this.prefix, message]))
  }

  #fieldsAround(member: Member): Buffer[] {
    return [
      element(primitive(0), this.prefix),
      unsigned(primitive(1), this.maxMessageLength),
      element(constructed(2), member.serializeBinary()),
    ]
  }

  #member(): Member {
    return required(this.subcondition, "prefix's subcondition", 'setSubfulfillment or setSubcondition')
  }

  #subfulfillment(): Fulfillment {
    const fulfilled = this.subcondition instanceof Fulfillment ? this.subcondition : undefined
    return required(fulfilled, "prefix's subfulfillment", 'setSubfulfillment')
  }
}
