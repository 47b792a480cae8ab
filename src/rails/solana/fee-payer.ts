import { createKeyPairSignerFromBytes, getBase58Decoder, getBase58Encoder, signBytes } from '@solana/kit'
import { z } from 'zod'
import type { Account } from '../../values/address.js'
import { InputError } from '../../values/problem.js'
import type { RailParts } from '../provision.js'
import { feePayerSlot, messageStart } from './wire.js'

export interface FeePayer {
  readonly address: Account
  /** Completes a payment's evidence. The result is the same each time, and its signature is the transaction's id. */
  sign(evidence: string): Promise<{ readonly signature: string; readonly transaction: string }>
}

const keyFile = z.array(z.int().min(0).max(255))

/** No message repeats the key, so the libraries' own errors are dropped. */
export async function readFeePayer(env: RailParts['env']): Promise<FeePayer> {
  const text = env.SCRIP_SOLANA_KEY?.trim()
  if (!text) throw new InputError('SCRIP_SOLANA_KEY is not set. Set it to the secret key that pays the fees on Solana.')
  const { address, keyPair } = await parseKey(text).catch(() => {
    throw new InputError(
      'SCRIP_SOLANA_KEY is not a Solana secret key. Write its 64 bytes in base 58, or as the JSON array in its key file.',
    )
  })
  return {
    address,
    async sign(evidence) {
      const wire = Buffer.from(evidence, 'base64')
      const signature = await signBytes(keyPair.privateKey, wire.subarray(messageStart))
      wire.set(signature, feePayerSlot)
      return { signature: getBase58Decoder().decode(signature), transaction: wire.toString('base64') }
    },
  }
}

async function parseKey(text: string) {
  const bytes = text.startsWith('[') ? keyFile.parse(JSON.parse(text)) : getBase58Encoder().encode(text)
  return createKeyPairSignerFromBytes(Uint8Array.from(bytes))
}
