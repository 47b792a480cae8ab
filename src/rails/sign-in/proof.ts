import { z } from 'zod'
import { solanaAddressPattern } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import { address, bytes, CredentialReader } from '../fields.js'
import { refused } from './refusal.js'

const echoed = { domain: z.string(), uri: z.string(), nonce: z.string(), issuedAt: z.string() }

const schema = z.discriminatedUnion(
  'type',
  [
    z.object({
      ...echoed,
      type: z.literal('eip191'),
      chainId: z.string().regex(/^eip155:[1-9]\d{0,14}$/, 'must be an EVM network, such as eip155:8453'),
      address,
      signature: bytes,
    }),
    z.object({
      ...echoed,
      type: z.literal('ed25519'),
      chainId: z.string().regex(/^solana:\w{1,32}$/, 'must be a Solana network'),
      address: z.string().regex(solanaAddressPattern, 'must be a Solana address'),
      signature: z.string().max(88, 'must be 64 bytes in base 58'),
    }),
  ],
  'must be an object whose type is eip191 or ed25519',
)

export type SignInProof = z.infer<typeof schema>

const reader = new CredentialReader('SIGN-IN-WITH-X', 'Send the signed challenge as base64 JSON, or pay.')

export function decodeProof(header: string): SignInProof {
  try {
    return reader.parse(schema, reader.base64Json(header))
  } catch (error) {
    throw error instanceof Problem ? refused('payload', error.message) : error
  }
}
