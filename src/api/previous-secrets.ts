import type { Previous } from '../exchange/documents/rotation.js'
import { readKey } from './secrets.js'

/** The secrets from before a rotation, from which documents are moved at start-up. */
export function readPreviousSecrets(env: Readonly<Record<string, string | undefined>>): Previous {
  const name = 'SCRIP_PREVIOUS_SIGNER_KEY'
  return {
    secret: env.SCRIP_PREVIOUS_SECRET?.trim(),
    signerKey: env[name]?.trim() ? readKey(env, name, 'that published the documents') : undefined,
  }
}
