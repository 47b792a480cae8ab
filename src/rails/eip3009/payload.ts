import { z } from 'zod'
import { address, bytes, bytes32, uint256 } from '../fields.js'
import { payloadReader } from '../x402/payload.js'

export const authorizationFields = {
  from: address,
  to: address,
  value: uint256,
  validAfter: uint256,
  validBefore: uint256,
  nonce: bytes32,
}

const exact = z.object({ signature: bytes, authorization: z.object(authorizationFields) })

/** Reads the payload of the `exact` scheme by EIP-3009. */
export function decodeExact(payload: unknown): z.infer<typeof exact> {
  return payloadReader.parse(exact, payload, 'payload')
}
