import fc from 'fast-check'
import { expect, test } from 'vitest'
import { InputError } from '../values/problem.js'
import { checkTemplate, parseTemplate } from './template.js'

const read = (text: string) => checkTemplate(parseTemplate(Buffer.from(text)))

test('a template reads the same in each encoding, and with comments and trailing commas', () => {
  const encoding = fc.constantFrom('utf8', 'utf16le')
  const name = fc.oneof(fc.string({ unit: 'grapheme' }), fc.constantFrom('a//b', '/* a */', '",]', '"name": 1'))
  const property = fc.property(name, encoding, fc.constantFrom('', '\ufeff'), (name, encoding, mark) => {
    const text = `${mark}{ // ours\r\n "name": ${JSON.stringify(name)}, /* "x" */ "payees": [],\r\n}`
    expect(parseTemplate(Buffer.from(text, encoding))).toEqual({ name, payees: [] })
  })
  fc.assert(property, { seed: 9 })
})

test('anything else is read, or refused as bad input', () => {
  const key = fc.constantFrom('name', 'timelock', 'assets', 'payees', 'baseAsset', 'shares')
  const json = fc.dictionary(key, fc.jsonValue()).map((values) => JSON.stringify({ name: 'a', ...values }))
  const property = fc.property(fc.oneof(fc.string(), json), (text) => {
    try {
      expect(read(text).name).not.toBe('')
    } catch (error) {
      expect(error).toBeInstanceOf(InputError)
    }
  })
  fc.assert(property, { seed: 9, numRuns: 300 })
})

test.each([
  ['{ "name": "a", "timeLock": "1d" }', 'has no key "timeLock"'],
  ['{ "name": "a", "timelock": "1d", "timelock": 0 }', '"timelock" is given twice'],
  ['{ "name": "a", "timelock": -1 }', 'timelock "-1"'],
  ['{ "name": "a", "payees": ["0x12"] }', 'payees[0] "0x12"'],
  ['{ "name": "a"\n "timelock": 0 }', 'not JSON at line 2'],
])('%s is refused with its place', (text, message) => {
  expect(() => read(text)).toThrow(message)
})
