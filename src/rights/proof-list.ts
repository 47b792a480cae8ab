import { z } from 'zod'
import { parseJson } from '../values/json.js'
import { Problem } from '../values/problem.js'
import type { Proof } from './proof.js'

/** Carries the proofs of every kind but `payment` and `holder`, which have headers of their own. */
export const proofsHeader = 'scrip-proofs'

const list = z
  .array(z.looseObject({ kind: z.string().refine((kind) => kind !== 'payment' && kind !== 'holder') }))
  .max(32)

export function encodeProofs(proofs: readonly Proof[]): string {
  const bytes = new TextEncoder().encode(JSON.stringify(proofs))
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''))
}

export function decodeProofs(header: string): Proof[] {
  try {
    const bytes = Uint8Array.from(atob(header.replaceAll('-', '+').replaceAll('_', '/')), (byte) => byte.charCodeAt(0))
    return list.parse(parseJson(new TextDecoder().decode(bytes)))
  } catch {
    const detail =
      'Write Scrip-Proofs as base64 of a JSON list of up to 32 proofs, each with a kind other than payment or holder.'
    throw new Problem(400, 'malformed_proof', detail)
  }
}
