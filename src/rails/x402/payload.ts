import { z } from 'zod'
import { CredentialReader } from '../fields.js'

const name = z.string().max(128)
const payload = z.record(z.string(), z.unknown())
const identifier = z.string().regex(/^[\w-]{16,128}$/, 'must be 16 to 128 letters, digits, hyphens or underscores')

export const envelopeSchema = z.object({
  accepted: z.object({
    scheme: name,
    network: name,
    asset: name,
    extra: z.object({ requestHash: z.unknown().optional() }).nullish(),
  }),
  payload,
  extensions: z
    .looseObject({
      'payment-identifier': z.object({ info: z.object({ id: identifier.optional() }).optional() }).optional(),
    })
    .nullish(),
})

export const envelopeSchemaV1 = z.object({ scheme: name, network: name, payload })

const v2 = new CredentialReader('PAYMENT-SIGNATURE', 'Send an x402 v2 payment payload as base64 JSON.')
const v1 = new CredentialReader(
  'X-PAYMENT',
  'Send an x402 v1 payment payload as base64 JSON. Version 2 goes in PAYMENT-SIGNATURE.',
)

/** For what a scheme reads from inside either envelope. */
export const payloadReader = new CredentialReader('The payment', 'Send the payload that its scheme describes.')

/** Decodes a `PAYMENT-SIGNATURE` header, as far as all schemes agree. */
export function decodeEnvelope(header: string): z.infer<typeof envelopeSchema> {
  return v2.parse(envelopeSchema, versioned(v2, header, 2))
}

export function decodeEnvelopeV1(header: string): z.infer<typeof envelopeSchemaV1> {
  return v1.parse(envelopeSchemaV1, versioned(v1, header, 1))
}

function versioned(reader: CredentialReader, header: string, version: number): unknown {
  const json = reader.base64Json(header)
  if ((json as { x402Version?: unknown } | null)?.x402Version === version) return json
  throw reader.malformed(`x402Version must be ${version}`)
}

export function encodeHeader(value: object): string {
  return Buffer.from(JSON.stringify(value)).toString('base64')
}
