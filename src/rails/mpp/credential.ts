import { z } from 'zod'
import { CredentialReader } from '../fields.js'
import { encodeJson } from './challenge.js'

export const credentialReader = new CredentialReader(
  'The MPP credential',
  'Send Authorization: Payment, and then the challenge and its payload as base64url JSON.',
)

const text = z.string('must be a string, as in the challenge')
const object = z.record(z.string(), z.json(), 'must be an object')

/** HTTP echoes these members encoded, and MCP as they are. */
const encoded = z.union([text, object.transform(encodeJson)], 'must be as in the challenge')

const credential = z.object({
  challenge: z.object({
    id: text,
    realm: text,
    method: text,
    intent: text,
    request: encoded,
    expires: text,
    opaque: encoded,
  }),
  payload: object,
  source: z.string().max(256).nullish(),
})

/** Reads a credential as far as all methods agree. */
export function decodeCredential(json: unknown): z.infer<typeof credential> {
  return credentialReader.parse(credential, json)
}
