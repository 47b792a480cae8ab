import { Condition } from './condition.js'
import { fulfillmentFromUri } from './decode.js'
import { ConditionError } from './error.js'
import type { Fulfillment } from './fulfillment.js'
import { isCompound } from './types.js'

/** Returns true if the condition is well formed and within the cost limit, and throws if not. */
export function validateCondition(condition: string | Condition): true {
  return Condition.fromUri(condition).validate()
}

/** Returns true if `fulfillment` meets `condition` for `message`, and throws a `ConditionError` if not. */
export function validateFulfillment(
  fulfillment: string | Fulfillment,
  condition: string | Condition,
  message?: Uint8Array,
): true {
  const parsed = fulfillmentFromUri(fulfillment)
  if (typeof fulfillment === 'string' && isCompound(parsed.getTypeName())) checkCost(parsed, condition)
  const actual = parsed.getConditionUri()
  // The usual spelling needs no parsing.
  if (actual !== condition && actual !== Condition.fromUri(condition).serializeUri()) {
    throw mismatch(`is of ${actual}`, condition)
  }
  return parsed.validate(message)
}

/** A few kilobytes can hold thousands of members. A stranger may not have more hashed than the condition allows. */
function checkCost(parsed: Fulfillment, condition: string | Condition): void {
  const cost = parsed.calculateCost()
  if (cost !== Condition.fromUri(condition).getCost()) throw mismatch(`costs ${cost}`, condition)
}

function mismatch(found: string, condition: string | Condition): ConditionError {
  const expected = Condition.fromUri(condition).serializeUri()
  return new ConditionError('mismatch', `The fulfillment ${found}, so it does not meet ${expected}.`)
}

/** The URI of the condition that a fulfillment is of. It checks no signature. */
export function fulfillmentToCondition(fulfillment: string | Fulfillment): string {
  return fulfillmentFromUri(fulfillment).getConditionUri()
}
