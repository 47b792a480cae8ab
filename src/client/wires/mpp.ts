import { keccak256, stringToBytes } from 'viem/utils'
import { z } from 'zod'
import { address, time, units } from '../documents.js'
import { type Quote, termsOf, type Wire } from './wire.js'

/** In seconds, for a challenge that does not expire. */
const defaultLifetime = 300

const refusalSchema = z.object({ type: z.string().startsWith('https://paymentauth.org/problems/') })

const offerSchema = z.object({ challenges: z.array(z.unknown()).min(1) })

const chargeSchema = z.object({
  id: z.string().min(1),
  realm: z.string(),
  method: z.literal('evm'),
  intent: z.literal('charge'),
  expires: time.optional(),
  request: z.object({
    amount: units,
    currency: address,
    recipient: address,
    methodDetails: z.object({
      chainId: z.int().positive(),
      credentialTypes: z.array(z.string()).refine((types) => types.includes('authorization')),
      // An authorization has one payee.
      splits: z.tuple([]).optional(),
    }),
  }),
})

const receiptSchema = z.object({
  status: z.literal('success'),
  reference: z.string(),
  chainId: z.int().optional().catch(undefined),
})

/** MPP's `charge` by the `evm` method. It reads a problem document with `challenges`, each with `request` decoded. */
export const mpp: Wire = {
  name: 'mpp',
  quotes: (offer) => offerSchema.safeParse(offer).data?.challenges.flatMap((each) => quoteOf(each) ?? []),
  reason: (offer) => refusalSchema.safeParse(offer).data?.type.split('/').pop()?.replaceAll('-', '_'),
  settlement(json) {
    const receipt = json === undefined ? undefined : receiptSchema.safeParse(json).data
    if (!receipt) return undefined
    return { transaction: receipt.reference, network: receipt.chainId ? `eip155:${receipt.chainId}` : undefined }
  },
}

function quoteOf(challenge: unknown): Quote | undefined {
  const charge = chargeSchema.safeParse(challenge).data
  if (!charge) return undefined
  const { amount, currency, recipient, methodDetails } = charge.request
  const network = `eip155:${methodDetails.chainId}` as const
  const lifetime = charge.expires ? Math.floor((charge.expires.getTime() - Date.now()) / 1000) : defaultLifetime
  if (lifetime <= 0) return undefined
  return {
    price: { network, asset: currency, amount, payTo: recipient },
    lifetime,
    // As mppx's servers require. The specification joins the two with nothing between.
    nonce: keccak256(stringToBytes(JSON.stringify([charge.id, charge.realm]))),
    payment: (signed) => ({
      challenge,
      payload: { type: 'authorization', ...termsOf(signed), signature: signed.signature },
      source: `did:pkh:${network}:${signed.message.from}`,
    }),
  }
}
