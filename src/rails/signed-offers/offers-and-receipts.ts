import type { PaymentRequirements } from '@x402/core/types'
import { createJWS, OFFER_RECEIPT } from '@x402/extensions/offer-receipt'
import type { Clock } from '../../values/clock.js'
import { timeOf } from '../../values/id.js'
import type { Extension } from '../x402/scheme.js'
import type { SellerKey } from './seller-key.js'

/** Offers travel in a header, and come back in the payment's. This also bounds the signing that one request causes. */
const roomForOffers = 5000
const longestUrl = 1024
const mostRemembered = 1000

const artifact = { type: 'object', required: ['format', 'signature'] }
const schemaOf = (member: string, schema: object) => ({
  $schema: 'https://json-schema.org/draft/2020-12/schema',
  type: 'object',
  properties: { [member]: schema },
  required: [member],
})
const offersSchema = schemaOf('offers', { type: 'array', items: artifact })
const receiptSchema = schemaOf('receipt', artifact)

export function offersAndReceipts(key: SellerKey, now: Clock): Extension {
  const recent = new Map<string, Promise<string>>()

  /** All requests of one minute for one URL get the same offer, which is signed once. */
  function signOffer(resourceUrl: string, terms: PaymentRequirements): Promise<string> {
    const { scheme, network, asset, payTo, amount, maxTimeoutSeconds } = terms
    const validUntil = Math.floor(now() / 60_000) * 60 + maxTimeoutSeconds
    const offer = { version: 1, resourceUrl, scheme, network, asset, payTo, amount, validUntil }
    const name = JSON.stringify(offer)
    if (recent.size >= mostRemembered) recent.clear()
    const signed = recent.get(name) ?? createJWS(offer, key.signerAt(resourceUrl))
    recent.set(name, signed)
    return signed
  }

  return {
    async challenge({ url }, accepts) {
      if (url.length > longestUrl) return undefined
      const offers = []
      let room = roomForOffers
      for (const [acceptIndex, terms] of accepts.entries()) {
        const signature = await signOffer(url, terms)
        room -= signature.length
        if (room < 0) break
        offers.push({ format: 'jws', acceptIndex, signature })
      }
      return { [OFFER_RECEIPT]: { info: { offers }, schema: offersSchema } }
    },

    /** It is dated by its charge and not by the clock, so a replayed answer has the same one. */
    async receipt({ id, payment: { network, payer, transaction } }, resourceUrl) {
      if (resourceUrl.length > longestUrl) return undefined
      const issuedAt = Math.floor(timeOf(id) / 1000)
      const receipt = { version: 1, network, resourceUrl, payer, issuedAt, ...(transaction && { transaction }) }
      const signature = await createJWS(receipt, key.signerAt(resourceUrl))
      return { [OFFER_RECEIPT]: { info: { receipt: { format: 'jws', signature } }, schema: receiptSchema } }
    },
  }
}
