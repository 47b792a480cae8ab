import { hash } from 'node:crypto'
import { Condition, type ConditionJson } from './condition.js'
import { constructed, element } from './der.js'
import { asBuffer } from './fields.js'
import { checkLimit, limits } from './limits.js'
import { idOf, type TypeName } from './types.js'

/** Bytes are in base64url. With a subcondition or no signature, it may give a condition and not yet fulfill it. */
export type FulfillmentJson =
  | { type: 'preimage-sha-256'; preimage: string }
  | ({ type: 'prefix-sha-256'; prefix: string; maxMessageLength: number } & (
      | { subfulfillment: FulfillmentJson }
      | { subcondition: ConditionJson }
    ))
  | {
      type: 'threshold-sha-256'
      threshold: number
      subfulfillments: FulfillmentJson[]
      subconditions?: ConditionJson[]
    }
  | { type: 'rsa-sha-256'; modulus: string; signature?: string }
  | { type: 'ed25519-sha-256'; publicKey: string; signature?: string }

/** What a compound type holds: a part that is fulfilled, or only committed to. */
export type Member = Fulfillment | Condition

/** The proof that meets a condition. Each of the five types extends it. */
export abstract class Fulfillment {
  abstract getTypeName(): TypeName
  abstract calculateCost(): number
  /** The bytes whose hash is the condition's. */
  abstract getFingerprintContents(): Buffer
  abstract toJson(): FulfillmentJson
  /** The DER elements within this type's tag. */
  protected abstract encodeFields(): Buffer[]
  protected abstract verify(message: Buffer): void

  protected members(): readonly Member[] {
    return []
  }

  getTypeId(): number {
    return idOf(this.getTypeName())
  }

  getSubtypes(): Set<TypeName> {
    const subtypes = new Set<TypeName>()
    for (const member of this.members()) {
      subtypes.add(member.getTypeName())
      for (const name of member.getSubtypes()) subtypes.add(name)
    }
    subtypes.delete(this.getTypeName())
    return subtypes
  }

  generateHash(): Buffer {
    return hash('sha256', this.getFingerprintContents(), 'buffer')
  }

  getCondition(): Condition {
    this.#checkDepth()
    const condition = new Condition()
    condition.setCost(this.calculateCost())
    condition.type = this.getTypeId()
    condition.hash = this.generateHash()
    condition.subtypes = this.getSubtypes()
    return condition
  }

  getConditionUri(): string {
    return this.getCondition().serializeUri()
  }

  getConditionBinary(): Buffer {
    return this.getCondition().serializeBinary()
  }

  serializeBinary(): Buffer {
    this.#checkLimits()
    return element(constructed(this.getTypeId()), ...this.encodeFields())
  }

  /** The DER, in base64url. */
  serializeUri(): string {
    return this.serializeBinary().toString('base64url')
  }

  serializeBase64Url(): string {
    return this.serializeUri()
  }

  toJSON(): FulfillmentJson {
    return this.toJson()
  }

  /**
   * Returns true if this is valid for `message`, and throws if not. Anyone can make a valid fulfillment of some
   * condition: `validateFulfillment` also checks that it is of yours.
   */
  validate(message: Uint8Array = Buffer.alloc(0)): true {
    this.#checkLimits()
    this.verify(asBuffer(message, 'message'))
    return true
  }

  #checkLimits(): void {
    this.#checkDepth()
    checkLimit(this.calculateCost(), limits.maxCost, 'cost')
  }

  /** Goes level by level, so that a tree that was built to contain itself is refused too. */
  #checkDepth(): void {
    let level = this.members()
    for (let depth = 2; level.length > 0; depth++) {
      const nested = [...new Set(level)].filter((member) => member instanceof Fulfillment)
      if (nested.length > 0) checkLimit(depth, limits.maxDepth, 'depth')
      level = nested.flatMap((member) => member.members())
    }
  }
}

export const conditionOf = (member: Member) => (member instanceof Condition ? member : member.getCondition())

export const costOf = (member: Member) => (member instanceof Condition ? member.getCost() : member.calculateCost())
