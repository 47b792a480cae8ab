import { decodePaymentRequiredHeader, decodePaymentResponseHeader, encodePaymentSignatureHeader } from '@x402/core/http'
import { PaymentRequirementsV2Schema } from '@x402/core/schemas'
import type { PaymentPayload } from '@x402/core/types'
import { sha256, stringToBytes } from 'viem/utils'
import { z } from 'zod'
import type { Network } from '../../values/network.js'
import { address, units } from '../documents.js'
import type { Quote, Wire } from './wire.js'

const receiptHeader = 'payment-response'
const identifier = 'payment-identifier'

// Each entry of `accepts` is read alone, so that one for another scheme or chain does not spoil the rest.
const challengeSchema = z.object({
  x402Version: z.literal(2),
  error: z.string().nullish(),
  resource: z.unknown().optional(),
  accepts: z.array(z.unknown()),
  extensions: z.record(z.string(), z.unknown()).nullish(),
})

const exactSchema = z.object({
  scheme: z.literal('exact'),
  amount: units,
  asset: address,
  payTo: address,
  extra: z
    .object({
      assetTransferMethod: z.literal('eip3009').nullish(),
      paymentFlow: z.enum(['authorization', 'upfront']).nullish(),
    })
    .nullish(),
})

const receiptSchema = z.object({
  success: z.boolean(),
  errorReason: z.string().optional().catch(undefined),
  transaction: z.string().optional().catch(undefined),
  network: z.string().optional().catch(undefined),
  payer: z.string().optional().catch(undefined),
  amount: units.optional().catch(undefined),
})

const declarationSchema = z.looseObject({ info: z.looseObject({}).optional() })

/** x402 version 2, scheme `exact`, by EIP-3009. */
export const x402: Wire = {
  paymentHeader: 'payment-signature',
  receiptHeader,
  quotes(response) {
    const challenge = challengeOf(response)
    return challenge?.accepts.flatMap((accepted) => quoteOf(accepted, challenge) ?? [])
  },
  reason: (response) => receiptOf(response)?.errorReason ?? challengeOf(response)?.error ?? undefined,
  settlement(response) {
    const { success, transaction, network, payer, amount } = receiptOf(response) ?? {}
    return success ? { transaction, network, payer, amount } : undefined
  },
}

function quoteOf(accepted: unknown, challenge: z.output<typeof challengeSchema>): Quote | undefined {
  const general = PaymentRequirementsV2Schema.safeParse(accepted).data
  const exact = exactSchema.safeParse(accepted).data
  if (!general || !exact) return undefined
  return {
    price: { network: general.network as Network, asset: exact.asset, amount: exact.amount, payTo: exact.payTo },
    lifetime: general.maxTimeoutSeconds,
    proof({ message, signature }, idempotencyKey) {
      const authorization = Object.fromEntries(Object.entries(message).map(([name, value]) => [name, String(value)]))
      // The seller compares `accepted` and the extensions with its own, so they go back as they came.
      const payment = {
        x402Version: 2,
        resource: challenge.resource,
        accepted,
        payload: { authorization, signature },
        extensions: withIdentifier(challenge.extensions ?? undefined, idempotencyKey),
      }
      return { kind: 'payment', rail: 'x402', credential: encodePaymentSignatureHeader(payment as PaymentPayload) }
    },
  }
}

function withIdentifier(extensions: Record<string, unknown> | undefined, key: string) {
  const declared = declarationSchema.safeParse(extensions?.[identifier]).data
  if (!declared) return extensions
  // The extension allows fewer spellings than the Idempotency-Key header does.
  const id = /^[\w-]{16,128}$/.test(key) ? key : sha256(stringToBytes(key)).slice(2)
  return { ...extensions, [identifier]: { ...declared, info: { ...declared.info, id } } }
}

function challengeOf({ headers }: Response) {
  return challengeSchema.safeParse(decode(headers.get('payment-required'), decodePaymentRequiredHeader)).data
}

function receiptOf({ headers }: Response) {
  const header = headers.get(receiptHeader)
  return header ? receiptSchema.safeParse(decode(header, decodePaymentResponseHeader)).data : undefined
}

function decode(header: string | null, codec: (header: string) => unknown): unknown {
  try {
    return header ? codec(header) : undefined
  } catch {
    return undefined
  }
}
