import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { describe, expect, test } from 'vitest'
import { checkout } from '../../test/support/cli.js'
import { Condition, Fulfillment, validateFulfillment } from './index.js'

const folder = join(process.env.SCRIP_VECTORS || resolve(checkout, '../shared/vectors'), 'crypto-conditions')
const hex = (text: string) => Buffer.from(text, 'hex')

if (existsSync(folder)) {
  const files = readdirSync(folder).filter((name) => name.endsWith('.json'))

  test('all 18 public vectors are there', () => expect(files).toHaveLength(18))

  describe.each(files)('%s', (file) => {
    const vector = JSON.parse(readFileSync(join(folder, file), 'utf8'))
    const [der, conditionDer] = [hex(vector.fulfillment), hex(vector.conditionBinary)]

    test('the condition goes between URI, DER and JSON byte for byte', () => {
      const parsed = Condition.fromBinary(conditionDer)
      for (const condition of [parsed, Condition.fromUri(vector.conditionUri), Condition.fromJson(parsed.toJson())]) {
        expect(condition.serializeBinary()).toEqual(conditionDer)
        expect(condition.serializeUri()).toBe(vector.conditionUri)
        expect(condition.getCost()).toBe(vector.cost)
        expect(condition.getSubtypes()).toEqual(new Set(vector.subtypes))
        expect(condition.validate()).toBe(true)
      }
    })

    test('the fulfillment goes between DER and JSON byte for byte, and gives the condition', () => {
      const [parsed, built] = [Fulfillment.fromBinary(der), Fulfillment.fromJson(vector.json)]
      expect(built.toJson()).toEqual(vector.json)
      for (const fulfillment of [parsed, built, Fulfillment.fromJson(parsed.toJson())]) {
        expect(fulfillment.serializeBinary()).toEqual(der)
        expect(fulfillment.getFingerprintContents()).toEqual(hex(vector.fingerprintContents))
        expect(fulfillment.getConditionBinary()).toEqual(conditionDer)
      }
    })

    const validate = () => validateFulfillment(der.toString('base64url'), vector.conditionUri, hex(vector.message))
    if (file.startsWith('0008')) {
      test('it is refused, since its message is longer than its own maxMessageLength', () => {
        expect(validate).toThrow("The message has 3 bytes, and a prefix's maxMessageLength is 0.")
      })
    } else {
      test('it validates', () => expect(validate()).toBe(true))
    }
  })
} else {
  test('the public crypto-condition vectors are absent, and were NOT checked', () => {
    process.stderr.write(`Left out the crypto-condition vectors: there is no ${folder}. Set SCRIP_VECTORS.\n`)
    expect(process.env.SCRIP_VECTORS, 'SCRIP_VECTORS names a folder without them').toBeFalsy()
  })
}
