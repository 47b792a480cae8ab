import { PaymentRequirementsV2Schema } from '@x402/core/schemas'
import { sha256, stringToBytes } from 'viem/utils'
import { z } from 'zod'
import type { Address } from '../../values/address.js'
import type { Network, Price } from '../../values/network.js'
import { address, units } from '../documents.js'
import { type Settlement, termsOf, type Wire } from './wire.js'

const identifier = 'payment-identifier'

// Each entry of `accepts` is read alone, so that one for another scheme or chain does not spoil the rest.
const challengeSchema = z.object({
  x402Version: z.literal(2),
  error: z.string().nullish(),
  resource: z.unknown().optional(),
  accepts: z.array(z.unknown()),
  extensions: z.record(z.string(), z.unknown()).nullish(),
})

export const byEip3009 = z
  .looseObject({
    assetTransferMethod: z.literal('eip3009').nullish(),
    paymentFlow: z.enum(['authorization', 'upfront']).nullish(),
  })
  .nullish()

const termsSchema = z.object({ amount: units, asset: address, payTo: address, extra: byEip3009 })

const text = z.string().optional().catch(undefined)
const amount = units.optional().catch(undefined)

const receiptSchema = z.object({
  success: z.boolean(),
  errorReason: text,
  transaction: text,
  network: text,
  payer: text,
  amount,
  extra: z
    .object({ chargedAmount: amount, channelState: z.object({ channelId: text }) })
    .optional()
    .catch(undefined),
})

const declarationSchema = z.looseObject({ info: z.looseObject({}).optional() })

/** An entry of `accepts` whose money moves by EIP-3009. */
export interface Requirement {
  readonly price: Price<Address>
  readonly lifetime: number
  readonly extra: unknown
  /** The whole payment around a scheme's payload. */
  envelope(payload: object, idempotencyKey: string): object
}

/** x402 version 2. Its quotes are those of the `exact` scheme. */
export const x402: Wire = {
  name: 'x402',
  quotes: (challenge) =>
    requirementsOf(challenge, 'exact')?.map(({ price, lifetime, envelope }) => ({
      price,
      lifetime,
      payment: (signed, key) => envelope({ authorization: termsOf(signed), signature: signed.signature }, key),
    })),
  reason: (challenge, receipt) => failureOf(receipt) ?? challengeSchema.safeParse(challenge).data?.error ?? undefined,
  settlement: settlementOf,
}

export function requirementsOf(json: unknown, scheme: string): Requirement[] | undefined {
  const challenge = challengeSchema.safeParse(json).data
  return challenge?.accepts.flatMap((accepted): Requirement[] => {
    const general = PaymentRequirementsV2Schema.safeParse(accepted).data
    const terms = general?.scheme === scheme && termsSchema.safeParse(accepted).data
    if (!general || !terms) return []
    const { extra, ...price } = terms
    // The seller compares `accepted` and the extensions with its own, so they go back as they came.
    const envelope = (payload: object, key: string) => ({
      x402Version: 2,
      resource: challenge.resource,
      accepted,
      payload,
      extensions: withIdentifier(challenge.extensions ?? undefined, key),
    })
    const network = general.network as Network
    return [{ price: { network, ...price }, lifetime: general.maxTimeoutSeconds, extra, envelope }]
  })
}

export function failureOf(receipt: unknown): string | undefined {
  return receipt === undefined ? undefined : receiptSchema.safeParse(receipt).data?.errorReason
}

export function settlementOf(receipt: unknown): Settlement | undefined {
  if (receipt === undefined) return undefined
  const { success, transaction, network, payer, amount, extra } = receiptSchema.safeParse(receipt).data ?? {}
  if (!success) return undefined
  const channel = extra?.channelState.channelId
  if (channel === undefined) return { transaction, network, payer, amount }
  // On a channel `amount` is what moved on chain, such as a deposit, and most calls have no transaction.
  return { transaction: transaction || undefined, network, payer, amount: extra?.chargedAmount, channel }
}

function withIdentifier(extensions: Record<string, unknown> | undefined, key: string) {
  const declared = declarationSchema.safeParse(extensions?.[identifier]).data
  if (!declared) return extensions
  // The extension allows fewer spellings than the Idempotency-Key header does.
  const id = /^[\w-]{16,128}$/.test(key) ? key : sha256(stringToBytes(key)).slice(2)
  return { ...extensions, [identifier]: { ...declared, info: { ...declared.info, id } } }
}
