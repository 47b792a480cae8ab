import type { PaymentRequired, SettleResponse } from '@x402/core/types'
import type { Network } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import type { PaymentReceipt, Rail } from '../rail.js'
import { decodeEnvelope, encodeHeader } from './payload.js'
import { reasonOf } from './reasons.js'
import type { Extension } from './scheme.js'
import { priceFor, type Schemes } from './schemes.js'

const paymentIdentifier = {
  'payment-identifier': {
    info: { required: false },
    schema: {
      $schema: 'https://json-schema.org/draft/2020-12/schema',
      type: 'object',
      properties: { required: { type: 'boolean' }, id: { type: 'string', minLength: 16, maxLength: 128 } },
      required: ['required'],
    },
  },
}

/** Clients echo the resource inside their payment, which has to fit the limit on headers. */
export const longestResource = 4096

/** x402 version 2. */
export function x402(schemes: Schemes, additions: readonly Extension[]): Rail {
  const name = 'x402'
  return {
    name,
    requestHeaders: ['payment-signature', 'x-payment'],
    responseHeaders: ['payment-required', 'payment-response', 'x-payment-response'],

    read(headers) {
      const credential = headers['payment-signature']
      return typeof credential === 'string' ? { kind: 'payment', rail: name, credential } : undefined
    },

    async open({ credential }, quote) {
      const { accepted, payload, extensions } = decodeEnvelope(credential)
      const payment = { rail: name, scheme: accepted.scheme, payload, extensions: extensions ?? {} }
      const tender = await schemes.open(payment, priceFor(accepted, quote.prices), quote)
      const quoted = accepted.extra?.requestHash
      const verify = quoted === undefined || quoted === quote.binding ? tender.verify : wrongRequest
      return { ...tender, verify, retryKey: extensions?.['payment-identifier']?.info?.id }
    },

    async challenge(quote, refusal) {
      const accepts = schemes.accepts(quote, refusal)
      if (accepts.length === 0) return {}
      const { url, description, prices } = quote
      const extensions = { ...paymentIdentifier, ...schemes.extensions(prices) }
      for (const addition of additions) Object.assign(extensions, await addition.challenge?.(quote, accepts))
      const resource = { url: url.slice(0, longestResource), ...(description && { description }) }
      const required: PaymentRequired = { x402Version: 2, error: reasonOf(refusal), resource, accepts, extensions }
      return { headers: { 'payment-required': encodeHeader(required) } }
    },

    async receipt(receipt, url) {
      const extensions = {}
      for (const addition of additions) Object.assign(extensions, await addition.receipt?.(receipt, url))
      const added = Object.keys(extensions).length > 0 && { extensions }
      return { 'payment-response': encodeHeader({ ...settleResponse(receipt), ...added }) }
    },
  }
}

async function wrongRequest(): Promise<never> {
  throw new Problem(402, 'wrong_request', 'The payment answers the challenge of another request. Pay this one.')
}

export function settleResponse({ payment }: PaymentReceipt): SettleResponse {
  const { network, payer, amount, transaction = '', extra } = payment
  return { success: true, transaction, network: network as Network, payer, amount, ...(extra && { extra }) }
}
