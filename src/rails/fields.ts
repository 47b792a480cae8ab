import { z } from 'zod'
import { addressPattern, type Hex } from '../values/address.js'
import { parseJson } from '../values/json.js'
import { InputError, Problem } from '../values/problem.js'

/* The parts that credentials are made of. Hexadecimal comes out in lower case. */

const hex = (pattern: RegExp, what: string) =>
  z
    .string(`must be ${what}`)
    .regex(pattern, `must be ${what}`)
    .transform((text) => text.toLowerCase() as Hex)

export const address = hex(addressPattern, 'an address')
export const bytes = hex(/^0x([\da-f]{2})+$/i, 'hexadecimal bytes')
export const bytes32 = hex(/^0x[\da-f]{64}$/i, '32 bytes in hexadecimal')

const asDecimal = 'must be a whole number in a decimal string'
export const uint256 = z
  .union([z.string().regex(/^\d{1,78}$/, asDecimal), z.int().min(0)], asDecimal)
  .transform(BigInt)
  .refine((value) => value < 2n ** 256n, 'must fit 256 bits')

/** Reads one kind of credential. Whatever is wrong with it is a 400 that names the member. */
export class CredentialReader {
  /** `name` is what the buyer knows it by, and `remedy` a sentence that says what to send. */
  constructor(
    private readonly name: string,
    private readonly remedy: string,
  ) {}

  /** Takes base 64 in either alphabet. */
  base64Json(text: string): unknown {
    if (!/^[\w+/-]+={0,2}$/.test(text)) throw this.malformed('it is not one base64 value')
    return this.json(Buffer.from(text, 'base64').toString())
  }

  json(text: string): unknown {
    try {
      return parseJson(text)
    } catch (error) {
      throw error instanceof InputError ? this.malformed(error.message) : error
    }
  }

  /** `at` is where in the credential `json` was. */
  parse<Schema extends z.ZodType>(schema: Schema, json: unknown, ...at: string[]): z.infer<Schema> {
    const result = schema.safeParse(json)
    if (result.success) return result.data
    const [issue] = result.error.issues
    const path = [...at, ...(issue?.path ?? [])].join('.')
    throw this.malformed(path ? `${path}: ${issue?.message}` : `${issue?.message}`)
  }

  malformed(reason: string): Problem {
    return new Problem(400, 'malformed_payment', `${this.name} cannot be read: ${reason}. ${this.remedy}`)
  }
}
