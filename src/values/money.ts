import type { Asset } from './network.js'
import { InputError } from './problem.js'

/** An exact amount, `digits / 10 ** scale`, before it is tied to a token. */
export interface Money {
  readonly digits: bigint
  /** Decimal places, with no trailing zero among them. */
  readonly scale: number
  /** `USD` for dollars, a token's symbol in upper case, or nothing for "whichever token is in use". */
  readonly currency: string | undefined
}

type Token = Pick<Asset, 'decimals' | 'symbol'>

const maxLength = 200
const maxUint256 = 2n ** 256n - 1n
const example = 'write an amount such as $0.001 or 0.001 USDC'

/** Whether one token is one dollar. It is a list, since tokens that earn yield also have USD in their symbols. */
export function isDollarCoin(symbol: string): boolean {
  return /^(USD|USDC(\.E)?|USDBC|USDT0?|USDG|USDP|USDS|PYUSD|RLUSD|FDUSD|GUSD|TUSD|AUSD|PATHUSD|DAI)$/i.test(symbol)
}

/**
 * Reads an amount as people type it: `$0.001`, `0.001`, `.5` or `0.001 USDC`. It never guesses what a comma means.
 *
 * @example
 * toUnits(parseMoney('$0.001'), { decimals: 6, symbol: 'USDC' }) // 1000n
 */
export function parseMoney(typed: string): Money {
  if (typed.length > maxLength) throw new InputError(`it is longer than ${maxLength} characters: ${example}`)
  const text = typed.replace(/\s+/g, ' ').trim()
  if (/\p{Sc}/u.test(text.replaceAll('$', ''))) {
    throw new InputError(`Scrip does not convert currencies: ${example}`)
  }
  if (/^\$? ?[-−–] ?\$? ?[\d.,]|^\(.*\)$/.test(text))
    throw new InputError('an amount cannot be negative: remove the sign')

  const [, before, number, after] =
    /^(\$|US\$|USD[A-Z]?)? ?([\d.,](?:[\d.,_'’ ]*[\d.,])?(?:e[+-]?\d+)?) ?(\$|[A-Z][A-Z\d.]*)?$/i.exec(text) ?? []
  if (number === undefined || !/\d/.test(number)) throw new InputError(example)
  const currency = currencyOf(before, after)
  if (!/^\d*\.?\d*$/.test(number)) throw new InputError(remedyFor(number, currency))
  const [whole = '', typedFraction = ''] = number.split('.')
  const fraction = typedFraction.replace(/0+$/, '')
  return { digits: BigInt(whole + fraction), scale: fraction.length, currency }
}

/** Whether an amount can be paid in a token, going by its unit alone. */
export function isPayableIn({ currency }: Money, { symbol }: Pick<Token, 'symbol'>): boolean {
  return currency === undefined || (currency === 'USD' ? isDollarCoin(symbol) : currency === symbol.toUpperCase())
}

/** The amount in the token's smallest unit. Nothing is ever rounded. */
export function toUnits({ digits, scale, currency }: Money, { decimals, symbol }: Token): bigint {
  if (currency === 'USD' && !isDollarCoin(symbol)) {
    throw new InputError(`${symbol} is not a known dollar coin: write the amount in tokens, such as 0.5 ${symbol}`)
  }
  if (currency !== undefined && currency !== 'USD' && currency !== symbol.toUpperCase()) {
    throw new InputError(`the token here is ${symbol}: write the amount in it, such as 0.5 ${symbol}`)
  }
  if (scale > decimals) {
    const step = formatMoney(1n, { decimals, symbol })
    throw new InputError(`it is finer than ${symbol}, which has ${decimals} decimals: write a multiple of ${step}`)
  }
  const units = digits * 10n ** BigInt(decimals - scale)
  if (units > maxUint256) throw new InputError('it is more than a token can hold: write a smaller amount')
  return units
}

/** A cost that a service reports, rounded down to the token's smallest unit. Nothing if it is in another unit. */
export function flooredUnits(cost: Money, token: Token): bigint | undefined {
  return isPayableIn(cost, token)
    ? (cost.digits * 10n ** BigInt(token.decimals)) / 10n ** BigInt(cost.scale)
    : undefined
}

/** The amount in a header such as `Scrip-Cost`, if it has one. */
export function moneyIn(header: unknown): Money | undefined {
  try {
    return typeof header === 'string' ? parseMoney(header) : undefined
  } catch {
    return undefined
  }
}

/** An amount of the smallest unit as people read it, such as `0.001 USDC`. */
export function formatMoney(units: bigint, { decimals, symbol }: Token): string {
  return `${units < 0n ? `-${decimal(-units, decimals)}` : decimal(units, decimals)} ${symbol}`
}

function decimal(digits: bigint, scale: number): string {
  if (scale <= 0) return String(digits * 10n ** BigInt(-scale))
  const padded = String(digits).padStart(scale + 1, '0')
  return `${padded.slice(0, -scale)}.${padded.slice(-scale)}`.replace(/\.?0*$/, '')
}

function currencyOf(...marks: (string | undefined)[]): string | undefined {
  const names = new Set(marks.flatMap((mark) => mark?.toUpperCase().replace(/^(US)?\$$/, 'USD') ?? []))
  const [token, other] = [...names].filter((name) => name !== 'USD')
  if (other !== undefined || (token !== undefined && names.has('USD') && !isDollarCoin(token))) {
    throw new InputError(`it has two units: ${example}`)
  }
  return token ?? (names.has('USD') ? 'USD' : undefined)
}

/** The plain spelling of each thing that a number with separators or an exponent may have meant. */
function remedyFor(number: string, currency: string | undefined): string {
  const spell = (plain: string) => (currency === undefined || currency === 'USD' ? `$${plain}` : `${plain} ${currency}`)
  const readings = readingsOf(number).map(spell)
  return readings.length > 0 ? `write ${readings.join(' or ')}` : `use digits and one decimal point: ${example}`
}

function readingsOf(number: string): string[] {
  const [, whole, fraction = '', exponent] = /^(\d*)(?:\.(\d*))?e([+-]?\d{1,2})$/i.exec(number) ?? []
  if (exponent !== undefined) return [decimal(BigInt(whole + fraction), fraction.length - Number(exponent))]
  const readings: string[] = []
  if (/^[1-9]\d{0,2}([,_'’ ]\d{3})+(\.\d+)?$/.test(number)) readings.push(number.replace(/[^\d.]/g, ''))
  if (/^(\d*,\d+|[1-9]\d{0,2}([.'’ ]\d{3})+,\d+|[1-9]\d{0,2}(\.\d{3})+)$/.test(number)) {
    readings.push(
      number
        .replace(/[^\d,]/g, '')
        .replace(/^,/, '0,')
        .replace(',', '.'),
    )
  }
  return readings
}
