import { count } from '../ui/format.js'

export interface Amount {
  readonly amount: string
  readonly unit: string
  readonly symbol: string | null
  readonly decimals: number | null
}

/** The fewest decimal places that show each amount exactly. Cents are always shown. */
function placesFor(amounts: readonly string[], decimals: number): number {
  let places = Math.min(2, decimals)
  while (amounts.some((amount) => BigInt(amount) % 10n ** BigInt(decimals - places) !== 0n)) places += 1
  return places
}

function decimal(amount: string, decimals: number, column: readonly string[], prefix = ''): string {
  const digits = amount.replace('-', '').padStart(decimals + 1, '0')
  const point = digits.length - decimals
  const fraction = digits.slice(point, point + placesFor([amount, ...column], decimals))
  return `${amount.startsWith('-') ? '−' : ''}${prefix}${count(digits.slice(0, point))}${fraction && `.${fraction}`}`
}

/** Millionths of a dollar, exactly. With the rest of its `column`, the points line up. */
export function dollars(amount: string, column: readonly string[] = []): string {
  return decimal(amount, 6, column, '$')
}

/** A token or credits, exactly. With the rest of its `column`, the points line up. */
export function amountOf({ amount, unit, symbol, decimals }: Amount, column: readonly Amount[] = []): string {
  if (unit === 'credit') return `${count(amount)} ${amount === '1' ? 'credit' : 'credits'}`
  const alike = column.filter((other) => other.unit === unit).map((other) => other.amount)
  return `${decimal(amount, decimals ?? 0, alike)} ${symbol ?? 'units'}`
}

/** How a figure has moved, to the nearest percent. Nothing when there is no earlier one to go by. */
export function change(now: string | number, before: string | number): string | undefined {
  const base = BigInt(before)
  if (base <= 0n) return undefined
  const gain = BigInt(now) - base
  const percent = ((gain < 0n ? -gain : gain) * 200n + base) / (2n * base)
  return `${gain < 0n && percent > 0n ? '−' : '+'}${count(percent)}%`
}
