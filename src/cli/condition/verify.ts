import { Condition, ConditionError, validateFulfillment } from '../../conditions/index.js'
import { InputError } from '../../values/problem.js'
import { print } from '../output.js'
import { type BytesOptions, type Output, readBytes, readValue } from './input.js'

export async function verify(
  typedFulfillment: string,
  typedCondition: string,
  options: Output & BytesOptions<'message'>,
): Promise<void> {
  const fulfillment = await readValue(typedFulfillment, 'fulfillment')
  const condition = await readValue(typedCondition, 'condition')
  if (fulfillment instanceof Condition || !(condition instanceof Condition)) {
    throw new InputError('Pass a fulfillment first, and then its condition, which begins with "ni:".')
  }
  const message = await readBytes('message', options)
  try {
    // JSON may hold spare members, which its encoding drops.
    validateFulfillment(fulfillment.serializeUri(), condition, message)
  } catch (error) {
    if (!(error instanceof ConditionError)) throw error
    print(options, { valid: false, code: error.code, detail: error.message }, `Not valid. ${error.message}`)
    process.exitCode = 2
    return
  }
  print(options, { valid: true }, 'Valid.')
}
