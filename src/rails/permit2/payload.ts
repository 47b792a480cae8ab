import { z } from 'zod'
import { address, bytes, uint256 } from '../fields.js'
import { payloadReader } from '../x402/payload.js'
import type { Json } from '../x402/scheme.js'
import type { SchemeName } from './contracts.js'

export const sponsoringKey = 'eip2612GasSponsoring'

/** Clients write a nonce in decimal, and the specification of `upto` in hexadecimal. */
const nonce = z.preprocess(
  (typed) => (typeof typed === 'string' && /^0x[\da-f]{1,64}$/i.test(typed) ? String(BigInt(typed)) : typed),
  uint256,
)

const payloadWith = <Facilitator extends z.ZodType>(facilitator: Facilitator) =>
  z.object({
    signature: bytes,
    permit2Authorization: z.object({
      from: address,
      permitted: z.object({ token: address, amount: uint256 }),
      spender: address,
      nonce,
      deadline: uint256,
      witness: z.object({ to: address, facilitator, validAfter: uint256 }),
    }),
  })

const payloads = { exact: payloadWith(address.optional()), upto: payloadWith(address) }

const approval = z.object({
  from: address,
  asset: address,
  spender: address,
  amount: uint256,
  nonce: uint256,
  deadline: uint256,
  signature: bytes.refine((signature) => signature.length === 132, 'must be 65 bytes'),
})

type Payload = z.infer<typeof payloads.exact>

/** What a payer signs for Permit2. Addresses are in lower case. */
export type Authorization = Payload['permit2Authorization']

/** An EIP-2612 permit that gives Permit2 its allowance. */
export type Approval = z.infer<typeof approval>

export function decodePayload(scheme: SchemeName, payload: unknown): Payload {
  return payloadReader.parse(payloads[scheme], payload, 'payload')
}

/** A client with no need of a permit still echoes the seller's declaration, which has no signature. */
export function decodeApproval(extensions: Json): Approval | undefined {
  const info = (extensions[sponsoringKey] as { info?: { signature?: unknown } | null } | null | undefined)?.info
  if (info?.signature === undefined) return undefined
  return payloadReader.parse(approval, info, 'extensions', sponsoringKey, 'info')
}
