import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { parseDuration } from './duration.js'
import { InputError } from './problem.js'

describe('a duration', () => {
  it.each([
    ['500ms', 500],
    ['30s', 30_000],
    ['1d', 86_400_000],
    ['1h30m', 5_400_000],
    ['1 hour, 30 minutes', 5_400_000],
    ['2\u00a0Weeks', 1_209_600_000],
    ['1.1s', 1100],
    ['.5h', 1_800_000],
  ])('typed as %j is %d ms', (text, ms) => {
    expect(parseDuration(text)).toBe(ms)
  })

  it.each([
    ['30', 'has no unit'],
    ['1 month', 'such as 30d'],
    ['1M', 'minutes or months'],
    ['1y', 'such as 365d'],
    ['1h30', 'such as 500ms'],
    ['1,5h', 'such as 500ms'],
    ['-5s', 'such as 500ms'],
    ['30m1h', 'largest first'],
    ['3 fortnights', 'the units are'],
    ['0s', 'longer than zero'],
    ['0.5ms', 'finer than a millisecond'],
    ['36501d', 'at most 36500d'],
  ])('typed as %j is refused with the remedy', (text, remedy) => {
    expect(() => parseDuration(text)).toThrow(remedy)
  })

  it('is the sum of its parts', () => {
    fc.assert(
      fc.property(fc.nat(999), fc.nat(99), fc.nat(99), fc.integer({ min: 1, max: 9999 }), (d, h, m, ms) => {
        expect(parseDuration(`${d}d ${h}h${m}m ${ms} ms`)).toBe(((d * 24 + h) * 60 + m) * 60_000 + ms)
      }),
      { seed: 1 },
    )
  })

  it('is either a whole number that keeps a date valid, or an InputError', () => {
    fc.assert(
      fc.property(fc.string({ unit: fc.constantFrom(...'0199 .,-dwmsh'), maxLength: 10 }), (text) => {
        let ms: number
        try {
          ms = parseDuration(text)
        } catch (error) {
          expect(error).toBeInstanceOf(InputError)
          return
        }
        expect(Number.isInteger(ms) && ms > 0).toBe(true)
        expect(new Date(Date.UTC(2100, 0) + ms).toISOString()).toMatch(/^2\d{3}-/)
      }),
      { seed: 2, numRuns: 3000 },
    )
  })
})
