import fc from 'fast-check'
import { parseUnits } from 'viem'
import { describe, expect, it } from 'vitest'
import { formatMoney, parseMoney, toUnits } from './money.js'
import { InputError } from './problem.js'

const usdc = { decimals: 6, symbol: 'USDC' }
const weth = { decimals: 18, symbol: 'WETH' }
const maxUint256 = 2n ** 256n - 1n
const units = (text: string, token = usdc) => toUnits(parseMoney(text), token)

describe('an amount', () => {
  it.each([
    ['$0.001', 1000n],
    ['0.001', 1000n],
    ['0.001 USDC', 1000n],
    ['0.001usdc', 1000n],
    ['0.001 usd', 1000n],
    ['USD 0.001', 1000n],
    ['US$0.001', 1000n],
    ['0.001$', 1000n],
    ['$0.001 USDC', 1000n],
    [' 0.001\u00a0USDC\n', 1000n],
    ['$ 1', 1_000_000n],
    ['.5', 500_000n],
    ['0.10000000000', 100_000n],
    ['0', 0n],
    ['9007199254.740993', 9_007_199_254_740_993n],
  ])('typed as %j is %s units of USDC', (text, expected) => {
    expect(units(text)).toBe(expected)
  })

  it.each([
    ['0,001', /^write \$0\.001$/],
    ['0,5 USDC', /^write 0\.5 USDC$/],
    ['$1,000', /^write \$1000 or \$1\.000$/],
    ['1,000.50', /^write \$1000\.50$/],
    ['1.000,50', /^write \$1000\.50$/],
    ['1 000', /^write \$1000$/],
    ['1_000', /^write \$1000$/],
    ['1e-3', /^write \$0\.001$/],
    ['1e999999', /one decimal point/],
    ['1.2.3', /one decimal point/],
    ['-1', /negative/],
    ['-$1', /negative/],
    ['$−1', /negative/],
    ['€1', /does not convert/],
    ['5¢', /does not convert/],
    ['$5k', /two units/],
    ['', /such as \$0\.001/],
    ['.', /such as \$0\.001/],
    ['9'.repeat(201), /longer than 200/],
    ['0.0000001', /multiple of 0\.000001 USDC/],
    ['1 EURC', /the token here is USDC/],
    ['0x10', /the token here is USDC/],
  ])('typed as %j is refused with the remedy', (text, remedy) => {
    expect(() => units(text)).toThrow(remedy)
  })

  it('in dollars is refused for a token that is not a dollar coin', () => {
    expect(units('0.5', weth)).toBe(5n * 10n ** 17n)
    expect(units('$1', { decimals: 18, symbol: 'DAI' })).toBe(10n ** 18n)
    expect(() => units('$1', weth)).toThrow('WETH is not a known dollar coin')
    expect(() => units('1 usd', { decimals: 18, symbol: 'sUSDe' })).toThrow('not a known dollar coin')
  })

  it('may fill a uint256 and no more', () => {
    const whole = { decimals: 0, symbol: 'T' }
    expect(units(String(maxUint256), whole)).toBe(maxUint256)
    expect(() => units(String(maxUint256 + 1n), whole)).toThrow('more than a token can hold')
  })

  it('is printed with no needless zeros', () => {
    const printed = [0n, 1n, 1000n, 100_000_000n, -1_500_000n].map((amount) => formatMoney(amount, usdc))
    expect(printed).toEqual(['0 USDC', '0.000001 USDC', '0.001 USDC', '100 USDC', '-1.5 USDC'])
  })

  it('reads back from its printed form, as viem reads it', () => {
    fc.assert(
      fc.property(fc.bigInt(0n, maxUint256), fc.nat(36), (amount, decimals) => {
        const token = { decimals, symbol: 'USDC' }
        const printed = formatMoney(amount, token)
        expect(units(printed, token)).toBe(amount)
        expect(parseUnits(printed.replace(' USDC', ''), decimals)).toBe(amount)
      }),
      { seed: 1 },
    )
  })

  it('is either the one plain number in the text, or an InputError', () => {
    const typed = fc.string({ unit: fc.constantFrom(..."0019.,$ e-_'", 'USDC'), maxLength: 8 })
    fc.assert(
      fc.property(typed, (text) => {
        let amount: bigint
        try {
          amount = units(text)
        } catch (error) {
          expect(error).toBeInstanceOf(InputError)
          return
        }
        expect(amount).toBe(parseUnits(text.replace(/\$|USDC/g, '').trim(), 6))
      }),
      { seed: 2, numRuns: 3000 },
    )
  })
})
