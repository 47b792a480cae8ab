import { Condition } from './condition.js'
import { fulfillmentFromUri } from './decode.js'
import { ConditionError } from './error.js'
import type { Fulfillment } from './fulfillment.js'

/** Returns true if the condition is well formed and within the cost limit, and throws if not. */
export function validateCondition(condition: string | Condition): true {
  return Condition.fromUri(condition).validate()
}

/**
 * Returns true if `fulfillment` meets `condition` for `message`, and throws a `ConditionError` if not. Costs are
 * compared first, so a stranger can cause no more hashing or signature checking than the condition's cost allows.
 */
export function validateFulfillment(
  fulfillment: string | Fulfillment,
  condition: string | Condition,
  message?: Uint8Array,
): true {
  const expected = Condition.fromUri(condition)
  expected.validate()
  const parsed = fulfillmentFromUri(fulfillment)
  // An object that was built in code has not had its depth checked, which deriving its condition does.
  const cost = typeof fulfillment === 'string' ? parsed.calculateCost() : parsed.getCondition().getCost()
  if (cost !== expected.getCost()) {
    throw new ConditionError('mismatch', `The fulfillment costs ${cost}, so it is not of ${expected.serializeUri()}.`)
  }
  const actual = parsed.getConditionUri()
  if (actual !== expected.serializeUri()) {
    throw new ConditionError('mismatch', `The fulfillment is of ${actual}, not of ${expected.serializeUri()}.`)
  }
  return parsed.validate(message)
}

/** The URI of the condition that a fulfillment is of. It checks no signature. */
export function fulfillmentToCondition(fulfillment: string | Fulfillment): string {
  return fulfillmentFromUri(fulfillment).getConditionUri()
}
