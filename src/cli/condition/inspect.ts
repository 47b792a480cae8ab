import { Condition, ConditionError, type Fulfillment, limits } from '../../conditions/index.js'
import { print } from '../output.js'
import { type Output, readValue } from './input.js'

export async function inspect(typed: string, options: Output): Promise<void> {
  const value = await readValue(typed, 'value')
  const condition = value instanceof Condition ? value : value.getCondition()
  const { type, fingerprint, cost, subtypes = [] } = condition.toJson()
  const result = {
    type,
    fingerprint,
    cost,
    withinLimit: cost <= limits.maxCost,
    subtypes,
    condition: condition.serializeUri(),
    conditionDer: condition.serializeBinary().toString('hex'),
    fulfillment: value instanceof Condition ? null : encodeIfComplete(value),
    json: value.toJson(),
  }
  const lines = [
    `Type         ${type}`,
    `Cost         ${cost}${result.withinLimit ? '' : `, over the limit of ${limits.maxCost}`}`,
    `Subtypes     ${subtypes.join(', ') || 'none'}`,
    `Condition    ${result.condition}`,
    `  as DER     ${result.conditionDer}`,
    ...(result.fulfillment ? [`Fulfillment  ${result.fulfillment}`] : []),
    JSON.stringify(result.json, null, 2),
  ]
  print(options, result, lines.join('\n'))
}

/** The base64url form, or null while a signature or a member is missing. */
export function encodeIfComplete(fulfillment: Fulfillment): string | null {
  try {
    return fulfillment.serializeUri()
  } catch (error) {
    if (error instanceof ConditionError && error.code === 'incomplete') return null
    throw error
  }
}
