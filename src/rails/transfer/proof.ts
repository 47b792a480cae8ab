import { z } from 'zod'
import type { Hex } from '../../values/address.js'
import { address, bytes, bytes32, CredentialReader } from '../fields.js'

const reader = new CredentialReader('X-Payment-Proof', 'Send JSON with tx_hash, nonce, payer and signature.')

const schema = z.object({
  tx_hash: bytes32,
  nonce: z.string("must be the challenge's nonce").max(1024),
  payer: address,
  signature: bytes.nullish(),
})

export type TransferProof = z.infer<typeof schema>

export function decodeProof(header: string): TransferProof {
  return reader.parse(schema, reader.json(header))
}

/** What the payer signs, by EIP-191. The hash is in lower case. */
export function statementOf(hash: Hex | '{tx_hash}', nonce: string): string {
  return `I made this transfer to pay this challenge.\nTransaction: ${hash}\nChallenge: ${nonce}`
}
