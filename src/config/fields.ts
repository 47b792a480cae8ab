import { z } from 'zod'
import { type Account, parseAddress, solanaAddressPattern } from '../values/address.js'
import { parseDuration } from '../values/duration.js'
import { parseMoney, toUnits } from '../values/money.js'
import { InputError } from '../values/problem.js'
import { parseSize } from '../values/size.js'
import { suggest } from './nearest.js'

interface Form {
  /** What to write, for a value that is missing or is not text. */
  readonly remedy: string
  /** What the text looks like, for editors. It may allow more than the parser does, never less. */
  readonly pattern?: string
  /** What else an editor's YAML may take the text for. Scrip itself reads every scalar as text. */
  readonly also?: { readonly type: 'number' | 'integer' | 'boolean'; readonly [keyword: string]: unknown }
  /** The parser's remedies repeat the value, so a value from the environment gets `remedy` in their place. */
  readonly repeatsValue?: boolean
}

/** A value that `parse` reads from text, refusing with an `InputError`. */
export function scalar<T>(parse: (text: string) => T, { remedy, pattern, also, repeatsValue }: Form) {
  return z
    .string({ error: remedy })
    .meta({
      ...(pattern && { pattern: String.raw`\$\{|^\s*(${pattern})\s*$` }),
      ...(also && { ...also, type: ['string', also.type] }),
    })
    .transform((text, context) => {
      try {
        return parse(text.trim())
      } catch (error) {
        if (!(error instanceof InputError)) throw error
        context.addIssue({ code: 'custom', message: error.message, params: { discreet: repeatsValue && remedy } })
        return z.NEVER
      }
    })
}

/** A map with fixed keys. The message about unknown keys has a line for each of them. */
export function section<Shape extends z.ZodRawShape>(shape: Shape, remedy: string) {
  const known = Object.keys(shape).filter((key) => !key.startsWith('$'))
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys' ? issue.keys.map((key) => suggest(key, known)).join('\n') : remedy,
  })
}

export function oneOrMore<T>(item: z.ZodType<T, string>, remedy: string, fewest = 1) {
  return z
    .union([item, z.array(item).min(fewest, { error: remedy })], { error: remedy })
    .transform((typed): T[] => (Array.isArray(typed) ? typed : [typed]))
}

export function choice<const Word extends string>(...words: Word[]) {
  const remedy = `write ${words.join(' or ')}`
  const parse = (text: string) => words.find((word) => word === text.toLowerCase()) ?? refuse(remedy)
  return scalar(parse, { remedy, pattern: words.map(anyCase).join('|') }).meta({ examples: words })
}

export function integer(minimum: number, maximum = Number.MAX_SAFE_INTEGER) {
  const range = maximum === Number.MAX_SAFE_INTEGER ? `of ${minimum} or more` : `from ${minimum} to ${maximum}`
  const remedy = `write a whole number ${range}, in digits alone`
  const parse = (text: string) => {
    // `1.0` is how some programs write 1, but `1.000` may be a thousand.
    if (!/^\d+(\.0)?$/.test(text) || Number(text) < minimum) refuse(remedy)
    return Number(text) <= maximum ? Number(text) : refuse(`write at most ${maximum}`)
  }
  return scalar(parse, { remedy, pattern: String.raw`\d+(\.0)?`, also: { type: 'integer', minimum, maximum } })
}

export function duration(shortest?: string, longest?: string) {
  const parse = (text: string) => {
    const ms = parseDuration(text)
    if (shortest && ms < parseDuration(shortest)) refuse(`write at least ${shortest}`)
    return longest && ms > parseDuration(longest) ? refuse(`write at most ${longest}`) : ms
  }
  return scalar(parse, { remedy: 'write a duration such as 30s or 7d', pattern: String.raw`[\d.][\w\s.,]*[A-Za-z]` })
}

export function size(smallest: string, largest: string) {
  const parse = (text: string) => {
    const bytes = parseSize(text)
    const fits = bytes >= parseSize(smallest) && bytes <= parseSize(largest)
    return fits ? bytes : refuse(`write a size from ${smallest} to ${largest}`)
  }
  const also = { type: 'integer', minimum: parseSize(smallest), maximum: parseSize(largest) } as const
  return scalar(parse, { remedy: 'write a size such as 16KB or 10MB', pattern: String.raw`\d[\d.]*\s*[A-Za-z]*`, also })
}

/** Empty text counts as absent. */
export function text(maxLength: number) {
  const parse = (typed: string) => {
    if (/[^\P{Cc}\t\n\r]/u.test(typed)) refuse('remove the control character')
    return [...typed].length <= maxLength ? typed || undefined : refuse(`shorten it to ${maxLength} characters`)
  }
  return scalar(parse, {
    remedy: 'write text, in quotes if it starts with [ or {',
    also: { type: 'number', maxLength },
  })
}

export const url = {
  remedy: 'write a URL that starts with http:// or https://',
  pattern: String.raw`[Hh][Tt][Tt][Pp][Ss]?://\S+`,
}
export const timeout = duration(undefined, '1d')

/** A map whose keys the operator chooses, with at least one entry. */
export function someOf<T extends z.ZodType>(key: z.ZodString, value: T, remedy: string) {
  return z
    .record(key, value, { error: remedy })
    .refine((entries) => Object.keys(entries).length > 0, { error: remedy })
    .meta({ minProperties: 1 })
}

const headerName = z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/, {
  error: "write the header's name in letters, digits and hyphens, then a colon and a space",
})

const headerRemedy = "write the header's value on one line, in ASCII, and in quotes if it starts with a symbol"
const headerValue = scalar((typed) => (/^[\t -~]*$/.test(typed) ? typed : refuse(headerRemedy)), {
  remedy: headerRemedy,
})

export const headers = z
  .record(headerName, headerValue.meta({ type: ['string', 'number', 'boolean'] }), {
    error: 'write each header under it as Name: value',
  })
  .nullish()

export const flag = scalar(
  (typed) =>
    /^(true|yes|on)$/i.test(typed) || (/^(false|no|off)$/i.test(typed) ? false : refuse('write true or false')),
  {
    remedy: 'write true or false',
    pattern: ['true', 'false', 'yes', 'no', 'on', 'off'].map(anyCase).join('|'),
    also: { type: 'boolean' },
  },
)

function readAddress(typed: string) {
  if (/^(0x)?[\da-f]{64}$/i.test(typed)) refuse('this looks like a private key: remove it, and write its address')
  const parsed = parseAddress(typed)
  return BigInt(parsed) === 0n ? refuse('nobody holds the zero address: write a real one') : parsed
}

const addressForm = {
  remedy: 'write an address: 0x and 40 hexadecimal digits',
  pattern: '0x[0-9a-fA-F]{40}',
  also: { type: 'number' },
} as const

export const address = scalar(readAddress, addressForm)

/** An EVM address, or a Solana one. */
export const account = scalar((typed): Account => (solanaAddressPattern.test(typed) ? typed : readAddress(typed)), {
  ...addressForm,
  pattern: `${addressForm.pattern}|[1-9A-HJ-NP-Za-km-z]{32,44}`,
})

const amountPattern = String.raw`[A-Za-z]*\$?\s*(\d+\.?\d*|\.\d+)\s*(\$|[A-Za-z][A-Za-z\d.]*)?`

export const money = scalar(parseMoney, {
  remedy: 'write an amount such as $0.10, with a decimal point and no separators',
  pattern: amountPattern,
  also: { type: 'number', minimum: 0 },
  repeatsValue: true,
})

const priceRemedy = 'write free, or a price above zero such as $0.001, with a decimal point and no separators'

export const price = scalar((typed) => (/^free$/i.test(typed) ? 'free' : parsePrice(typed)), {
  remedy: priceRemedy,
  pattern: `${anyCase('free')}|${amountPattern}`,
  also: { type: 'number', exclusiveMinimum: 0 },
  repeatsValue: true,
})

const listedPrice = scalar(parsePrice, { remedy: priceRemedy, pattern: amountPattern, repeatsValue: true })

/** Free, or a price in each of one or more units. */
export const prices = z.union(
  [price.transform((typed) => (typed === 'free' ? typed : [typed])), z.array(listedPrice).min(1, priceRemedy)],
  { error: priceRemedy },
)

function parsePrice(typed: string) {
  if (!/\d/.test(typed)) refuse('write free, or a price such as $0.001')
  const amount = parseMoney(typed)
  return amount.digits > 0n ? amount : refuse('a price cannot be zero: write free to charge nothing')
}

const gasRemedy = 'write a fee above zero with its unit, such as 500 gwei or 0.5 gwei'

export const gasPrice = scalar(
  (typed) => {
    const symbol = /^(?:\d+(?:\.\d+)?|\.\d+)\s*(g?wei)$/i.exec(typed)?.[1]?.toLowerCase() ?? refuse(gasRemedy)
    return toUnits(parseMoney(typed), { symbol, decimals: symbol === 'gwei' ? 9 : 0 }) || refuse(gasRemedy)
  },
  { remedy: gasRemedy, pattern: String.raw`[\d.]+\s*[Gg]?${anyCase('wei')}` },
)

export function refuse(remedy: string): never {
  throw new InputError(remedy)
}

/** JSON Schema's patterns take no flags. */
function anyCase(word: string): string {
  return word.replace(/[a-z]/g, (letter) => `[${letter.toUpperCase()}${letter}]`)
}
