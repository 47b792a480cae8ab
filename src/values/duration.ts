import { InputError } from './problem.js'

const day = 86_400_000n

const units: readonly (readonly [RegExp, bigint])[] = [
  [/^(ms|msecs?|milliseconds?)$/, 1n],
  [/^(s|secs?|seconds?)$/, 1000n],
  [/^(m|mins?|minutes?)$/, 60_000n],
  [/^(h|hrs?|hours?)$/, 3_600_000n],
  [/^(d|days?)$/, day],
  [/^(w|wks?|weeks?)$/, 7n * day],
]

const maxLength = 100
// A century, so that any date reckoned from today keeps a four-digit year.
const maxDays = 36_500n
const example = 'write a duration such as 500ms, 30s, 1h30m or 7d'

/** Reads `500ms`, `30s`, `1h30m`, `1.5 days` or `2 weeks` as a positive, whole number of milliseconds. */
export function parseDuration(typed: string): number {
  if (typed.length > maxLength) throw new InputError(example)
  const text = typed.replace(/\s+/g, ' ').trim()
  if (/^[\d.]+$/.test(text)) throw new InputError(`a bare number has no unit: ${example}`)
  if (!/^((\d+(\.\d+)?|\.\d+) ?[a-z]+(,? |(?=\d)|$))+$/i.test(text)) throw new InputError(example)

  let total = 0n
  let previous: bigint | undefined
  for (const [, whole = '', fraction = '', name = ''] of text.matchAll(/(?=[\d.])(\d*)\.?(\d*) ?([a-z]+)/gi)) {
    const unit = unitOf(name)
    if (previous !== undefined && unit >= previous) throw new InputError('write each unit once, largest first: 1h30m')
    previous = unit
    const scaled = BigInt(whole + fraction) * unit
    const divisor = 10n ** BigInt(fraction.length)
    if (scaled % divisor !== 0n) throw new InputError('it is finer than a millisecond: write a multiple of 1ms')
    total += scaled / divisor
  }
  if (total === 0n) throw new InputError('write a duration longer than zero')
  if (total > maxDays * day) throw new InputError(`write a duration of at most ${maxDays}d`)
  return Number(total)
}

function unitOf(name: string): bigint {
  if (name === 'M') throw new InputError('M may be minutes or months: write m for minutes, or days such as 30d')
  const lower = name.toLowerCase()
  if (/^(mos?|mths?|months?)$/.test(lower)) throw new InputError('months differ in length: write days, such as 30d')
  if (/^(y|yrs?|years?)$/.test(lower)) throw new InputError('years differ in length: write days, such as 365d')
  const unit = units.find(([pattern]) => pattern.test(lower))?.[1]
  if (unit === undefined) throw new InputError(`the units are ms, s, m, h, d and w: ${example}`)
  return unit
}
