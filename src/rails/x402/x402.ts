import type { PaymentRequired, SettleResponse } from '@x402/core/types'
import type { Network, Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import type { Eip3009Verifier } from '../eip3009/verifier.js'
import type { Rail } from '../rail.js'
import { decodeEnvelope, decodeExact } from './payload.js'

/** x402's names for our reasons. The others go by their own code. */
const reasons: Readonly<Record<string, string>> = {
  wrong_amount: 'invalid_exact_evm_payload_authorization_value_mismatch',
  wrong_payee: 'invalid_exact_evm_payload_recipient_mismatch',
  wrong_network: 'invalid_network',
  invalid_signature: 'invalid_exact_evm_payload_signature',
  payment_expired: 'invalid_exact_evm_payload_authorization_valid_before',
  payment_expiring: 'invalid_exact_evm_payload_authorization_valid_before',
  payment_not_yet_valid: 'invalid_exact_evm_payload_authorization_valid_after',
  payment_used: 'invalid_exact_evm_nonce_already_used',
}

const extensions = {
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

/** x402 version 2, with the `exact` scheme by EIP-3009. */
export function x402(verifiers: ReadonlyMap<Network, Eip3009Verifier>): Rail {
  const name = 'x402'
  return {
    name,
    requestHeaders: ['payment-signature', 'x-payment'],
    responseHeaders: ['payment-required', 'payment-response', 'x-payment-response'],

    read(headers) {
      const credential = headers['payment-signature']
      return typeof credential === 'string' ? { kind: 'payment', rail: name, credential } : undefined
    },

    async open({ credential }, prices) {
      const { accepted, payload, extensions } = decodeEnvelope(credential)
      const price = priceFor(accepted, prices)
      const verifier = verifiers.get(price.network)
      if (!verifier || accepted.scheme !== 'exact' || 'permit2Authorization' in payload) {
        throw new Problem(402, 'unsupported_scheme', 'Pay with the exact scheme and an EIP-3009 authorization.')
      }
      const { authorization, signature } = decodeExact(payload)
      const tender = await verifier.open(name, price, authorization, signature)
      return { ...tender, retryKey: extensions?.['payment-identifier']?.info?.id }
    },

    challenge(prices, { url, description, workTime }, refusal): Record<string, string> {
      const accepts = prices.flatMap(({ network, asset, amount, payTo }) => {
        const token = verifiers.get(network)?.asset
        if (!token) return []
        const maxTimeoutSeconds = Math.max(300, Math.ceil(workTime / 1000) + 120)
        const extra = { name: token.name, version: token.version }
        return { scheme: 'exact', network, amount: String(amount), asset, payTo, maxTimeoutSeconds, extra }
      })
      if (accepts.length === 0) return {}
      const error = reasons[refusal.code] ?? refusal.code
      const resource = { url, ...(description && { description }) }
      const required: PaymentRequired = { x402Version: 2, error, resource, accepts, extensions }
      return { 'payment-required': encode(required) }
    },

    receipt({ network, payer, amount, transaction = '' }) {
      const response: SettleResponse = { success: true, transaction, network: network as Network, payer, amount }
      return { 'payment-response': encode(response) }
    },
  }
}

/** `accepted` only selects a price. The terms that count are those that the payer signed. */
function priceFor(accepted: { network: string; asset: string }, prices: readonly Price[]): Price {
  const onNetwork = prices.filter((price) => price.network === accepted.network)
  const price = onNetwork.find(({ asset }) => asset.toLowerCase() === accepted.asset.toLowerCase())
  if (price) return price
  const choices = (values: string[]) => values.join(' or ')
  if (onNetwork.length === 0) {
    const networks = choices(prices.map(({ network }) => network))
    throw new Problem(402, 'wrong_network', `The payment is on the network ${accepted.network}. Pay on ${networks}.`)
  }
  const assets = choices(onNetwork.map(({ asset }) => asset))
  throw new Problem(402, 'wrong_asset', `The payment is in the asset ${accepted.asset}. Pay in ${assets}.`)
}

function encode(value: object): string {
  return Buffer.from(JSON.stringify(value)).toString('base64')
}
