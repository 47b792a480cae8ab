import { z } from 'zod'
import { addressPattern, type Hex } from '../../values/address.js'
import { parseJson } from '../../values/json.js'
import { InputError, Problem } from '../../values/problem.js'

const hex = (pattern: RegExp, what: string) =>
  z
    .string(`must be ${what}`)
    .regex(pattern, `must be ${what}`)
    .transform((text) => text.toLowerCase() as Hex)

const address = hex(addressPattern, 'an address')
const asDecimal = 'must be a whole number in a decimal string'
const uint256 = z
  .union([z.string().regex(/^\d{1,78}$/, asDecimal), z.int().min(0)], asDecimal)
  .transform(BigInt)
  .refine((value) => value < 2n ** 256n, 'must fit 256 bits')

const name = z.string().max(128)

const envelope = z.object({
  accepted: z.object({ scheme: name, network: name, asset: name }),
  payload: z.record(z.string(), z.unknown()),
  extensions: z
    .object({
      'payment-identifier': z
        .object({
          info: z
            .object({
              id: z
                .string()
                .regex(/^[\w-]{16,128}$/, 'must be 16 to 128 letters, digits, hyphens or underscores')
                .optional(),
            })
            .optional(),
        })
        .optional(),
    })
    .nullish(),
})

const exact = z.object({
  signature: hex(/^0x([\da-f]{2})+$/i, 'hexadecimal bytes'),
  authorization: z.object({
    from: address,
    to: address,
    value: uint256,
    validAfter: uint256,
    validBefore: uint256,
    nonce: hex(/^0x[\da-f]{64}$/i, '32 bytes in hexadecimal'),
  }),
})

/** Decodes a `PAYMENT-SIGNATURE` header, as far as all schemes agree. */
export function decodeEnvelope(header: string): z.infer<typeof envelope> {
  if (!/^[\w+/-]+={0,2}$/.test(header)) throw malformed('it is not one base64 value')
  let json: unknown
  try {
    json = parseJson(Buffer.from(header, 'base64').toString())
  } catch (error) {
    throw error instanceof InputError ? malformed(error.message) : error
  }
  if ((json as { x402Version?: unknown } | null)?.x402Version !== 2) throw malformed('x402Version must be 2')
  return parse(envelope, json, [])
}

/** Reads the payload of the `exact` scheme by EIP-3009. */
export function decodeExact(payload: unknown): z.infer<typeof exact> {
  return parse(exact, payload, ['payload'])
}

function parse<Schema extends z.ZodType>(schema: Schema, json: unknown, at: string[]): z.infer<Schema> {
  const result = schema.safeParse(json)
  if (result.success) return result.data
  const [issue] = result.error.issues
  throw malformed(`${[...at, ...(issue?.path ?? [])].join('.')}: ${issue?.message}`)
}

function malformed(reason: string): Problem {
  const detail = `PAYMENT-SIGNATURE cannot be read: ${reason}. Send an x402 v2 payment payload as base64 JSON.`
  return new Problem(400, 'malformed_payment', detail)
}
