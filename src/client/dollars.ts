import { formatMoney, parseMoney, toUnits } from '../values/money.js'
import { InputError } from '../values/problem.js'

/** Dollars as typed, such as `'$0.05'`, or a bigint of millionths of a dollar, which are USDC's own units. */
export type Amount = string | bigint

const usdc = { decimals: 6, symbol: 'USDC' }

export const oneDollar = 1_000_000n

/** Reads the option called `name`. */
export function readDollars(name: string, amount: Amount): bigint {
  if (typeof amount === 'bigint' && amount >= 0n) return amount
  if (typeof amount !== 'string') {
    throw new InputError(`${name} ${amount}: write dollars as text, such as '$0.05', or units from 0n up`)
  }
  try {
    return toUnits(parseMoney(amount), usdc)
  } catch (error) {
    if (error instanceof InputError) throw new InputError(`${name} ${JSON.stringify(amount)}: ${error.message}`)
    throw error
  }
}

export function formatDollars(units: bigint): string {
  return `$${formatMoney(units, { ...usdc, symbol: '' }).trim()}`
}
