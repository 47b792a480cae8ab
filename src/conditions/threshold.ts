import { Condition } from './condition.js'
import { fulfillmentFromUri } from './decode.js'
import { constructed, element, primitive, sequence, setOf, unsigned } from './der.js'
import { ConditionError } from './error.js'
import { integer, required } from './fields.js'
import { conditionOf, costOf, Fulfillment, type FulfillmentJson, type Member } from './fulfillment.js'
import { memberCost } from './limits.js'
import type { TypeName } from './types.js'

type Entry = { type: 'condition'; body: Condition } | { type: 'fulfillment'; body: Fulfillment }

/** M of N: met when `threshold` of its members are. A member that is added twice counts twice. */
export class ThresholdSha256 extends Fulfillment {
  static readonly TYPE_ID = 2
  static readonly TYPE_NAME = 'threshold-sha-256'

  threshold: number | undefined
  readonly subconditions: Entry[] = []

  setThreshold(threshold: number): void {
    this.threshold = integer(threshold, 'threshold', 1, 65_535)
  }

  addSubcondition(subcondition: Condition | string): void {
    this.subconditions.push({ type: 'condition', body: Condition.fromUri(subcondition) })
  }

  addSubconditionUri(uri: string): void {
    this.addSubcondition(uri)
  }

  addSubfulfillment(subfulfillment: Fulfillment | string): void {
    this.subconditions.push({ type: 'fulfillment', body: fulfillmentFromUri(subfulfillment) })
  }

  addSubfulfillmentUri(uri: string): void {
    this.addSubfulfillment(uri)
  }

  getTypeName(): TypeName {
    return ThresholdSha256.TYPE_NAME
  }

  calculateCost(): number {
    const costs = this.#atLeastThreshold(this.members(), 'members').map(costOf)
    const dearest = costs.sort((a, b) => b - a).slice(0, this.#threshold())
    return dearest.reduce((sum, cost) => sum + cost, memberCost * costs.length)
  }

  getFingerprintContents(): Buffer {
    return element(sequence, unsigned(primitive(0), this.#threshold()), conditionSet(this.members()))
  }

  toJson(): FulfillmentJson {
    const subconditions = this.#unfulfilled().map((member) => member.toJson())
    return {
      type: ThresholdSha256.TYPE_NAME,
      threshold: this.#threshold(),
      subfulfillments: this.#fulfilled().map((member) => member.toJson()),
      ...(subconditions.length > 0 && { subconditions }),
    }
  }

  protected override members(): readonly Member[] {
    return this.subconditions.map(({ body }) => body)
  }

  /** The encoding has no threshold but its count of fulfillments. The cheapest stay, and the rest become conditions. */
  protected encodeFields(): Buffer[] {
    const spare = this.#atLeastThreshold(this.#fulfilled(), 'subfulfillments')
      .map((member) => ({ member, cost: costOf(member) }))
      .sort((a, b) => a.cost - b.cost)
      .map(({ member }) => member)
    const kept = spare.splice(0, this.#threshold()).map((member) => member.serializeBinary())
    return [setOf(constructed(0), kept), conditionSet([...this.#unfulfilled(), ...spare])]
  }

  protected verify(message: Buffer): void {
    const fulfilled = this.#atLeastThreshold(this.#fulfilled(), 'subfulfillments')
    if (fulfilled.length > this.#threshold()) {
      throw new ConditionError(
        'not_minimal',
        `A threshold of ${this.threshold} has ${fulfilled.length} subfulfillments. Serialize it, which drops the spare.`,
      )
    }
    for (const member of fulfilled) member.validate(message)
  }

  #threshold(): number {
    return required(this.threshold, 'threshold', 'setThreshold')
  }

  #fulfilled(): Fulfillment[] {
    return this.members().filter((member) => member instanceof Fulfillment)
  }

  #unfulfilled(): Condition[] {
    return this.members().filter((member) => member instanceof Condition)
  }

  #atLeastThreshold<T>(found: readonly T[], what: string): readonly T[] {
    if (found.length >= this.#threshold()) return found
    throw new ConditionError('incomplete', `A threshold of ${this.threshold} has ${found.length} ${what}. Add more.`)
  }
}

function conditionSet(members: readonly Member[]): Buffer {
  const encoded = members.map((member) => conditionOf(member).serializeBinary())
  return setOf(constructed(1), encoded)
}
