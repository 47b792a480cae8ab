import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseJson } from './json.js'
import { InputError } from './problem.js'

test('JSON is read up to 16 levels, whatever brackets its strings hold, and refused past them', () => {
  const leaf = fc.string({ unit: fc.constantFrom('[', '{', ']', '"', '\\', 'a') })
  const property = fc.property(leaf, fc.array(fc.boolean(), { maxLength: 24, size: 'max' }), (text, levels) => {
    const value = levels.reduce((inner, list) => (list ? [text, inner] : { [`k${text}`]: inner }), text)
    if (levels.length <= 16) expect(parseJson(JSON.stringify(value))).toEqual(value)
    else expect(() => parseJson(JSON.stringify(value))).toThrow('nested more than 16')
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test('text that is not JSON is refused as input', () => {
  for (const text of ['', '{', '"\\', ']]]]']) expect(() => parseJson(text)).toThrow(InputError)
})
