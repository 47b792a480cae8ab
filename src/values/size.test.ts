import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { InputError } from './problem.js'
import { parseSize } from './size.js'

describe('a size', () => {
  it.each([
    ['512', 512],
    ['512 bytes', 512],
    ['16KB', 16_384],
    ['16k', 16_384],
    ['1.5 MiB', 1_572_864],
    ['2gb', 2_147_483_648],
  ])('typed as %j is %d bytes', (text, bytes) => {
    expect(parseSize(text)).toBe(bytes)
  })

  it.each(['', '1,5MB', '1.000', '-1KB', '1e6', 'MB', '5 Mbit', `${'9'.repeat(20)}GB`])(
    'typed as %j is refused',
    (text) => {
      expect(() => parseSize(text)).toThrow(InputError)
    },
  )

  it('grows by 1024 with each prefix', () => {
    fc.assert(
      fc.property(fc.nat(1_000_000), fc.nat(3), (count, power) => {
        expect(parseSize(`${count} ${['B', 'KB', 'MB', 'GB'][power]}`)).toBe(count * 1024 ** power)
      }),
      { seed: 1 },
    )
  })
})
