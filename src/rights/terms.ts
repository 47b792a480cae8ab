import { z } from 'zod'
import { addressPattern, type Hex, solanaAddressPattern, toAddress } from '../values/address.js'
import { chainIdOf, type Network } from '../values/network.js'
import { InputError } from '../values/problem.js'

/* The forms that serialised terms take. Addresses are written in lower case, so that their spelling moves no hash. */

export const address = z.string().regex(addressPattern, 'write 0x and 40 hexadecimal digits').transform(toAddress)

/** An EVM address, or a Solana one. */
export const account = z
  .string()
  .refine((text) => addressPattern.test(text) || solanaAddressPattern.test(text), 'write 0x and 40 hexadecimal digits')
  .transform((text) => (addressPattern.test(text) ? toAddress(text) : text))

export const bytes32 = z
  .string()
  .regex(/^0x[\da-f]{64}$/i, 'write 0x and 64 hexadecimal digits')
  .transform((text) => text.toLowerCase() as Hex)

const asDigits = 'write a whole number in digits, in a string'
export const amount = z
  .string(asDigits)
  .regex(/^\d{1,78}$/, asDigits)
  .transform(BigInt)
  .refine((value) => value < 2n ** 256n, 'write a number that fits 256 bits')

export const evmNetwork = z.custom<Network>(
  (text) => typeof text === 'string' && chainIdOf(text) !== undefined,
  'write eip155: and the chain id',
)

export const time = z.iso
  .datetime({ offset: true, error: 'write a time such as 2027-01-01T00:00:00Z' })
  .transform((text) => Date.parse(text))

/** Reads terms, or throws an `InputError` that names the first wrong member. */
export function readTerms<Schema extends z.ZodType>(schema: Schema, json: unknown): z.output<Schema> {
  const result = schema.safeParse(json)
  if (result.success) return result.data
  const [issue] = result.error.issues
  throw new InputError([issue?.path.join('.'), issue?.message].filter(Boolean).join(': '))
}
