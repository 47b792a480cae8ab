import type { PaymentRequirements } from '@x402/core/types'
import type { Network } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import type { Quote, Rail } from '../rail.js'
import { decodeEnvelopeV1, encodeHeader } from './payload.js'
import { reasonOf } from './reasons.js'
import { priceFor, type Schemes } from './schemes.js'
import { longestResource, settleResponse } from './x402.js'

/** The networks that version 1 has names for. Its client refuses a whole challenge that has any other in it. */
const names: Readonly<Record<Network, string>> = {
  'eip155:8453': 'base',
  'eip155:84532': 'base-sepolia',
  'eip155:137': 'polygon',
  'eip155:80002': 'polygon-amoy',
  'eip155:43114': 'avalanche',
  'eip155:43113': 'avalanche-fuji',
  'eip155:2741': 'abstract',
  'eip155:11124': 'abstract-testnet',
  'eip155:1329': 'sei',
  'eip155:1328': 'sei-testnet',
  'eip155:4689': 'iotex',
  'solana:5eykt4UsFv8P8NJdTREpY1vzqKqZKvdp': 'solana',
  'solana:EtWTRABZaYq6iMfeYKouRu166VU2xqa1': 'solana-devnet',
}

export function v1NameOf(network: string): string | undefined {
  return names[network as Network]
}

export function networkOfV1(name: string): string {
  return Object.keys(names).find((network) => v1NameOf(network) === name) ?? name
}

/** x402 version 1, which has only the `exact` scheme. */
export function x402v1(schemes: Schemes): Rail {
  const name = 'x402-v1'

  /** A version 1 payment does not name its asset, so each network offers one. */
  function offered({ prices, workTime, binding }: Quote): PaymentRequirements[] {
    const usable = schemes
      .accepts({ prices, workTime, binding })
      .filter(
        ({ scheme, network, extra }) =>
          scheme === 'exact' && v1NameOf(network) && extra.assetTransferMethod !== 'permit2',
      )
    return usable.filter((each) => each === usable.find(({ network }) => network === each.network))
  }

  return {
    name,
    requestHeaders: ['x-payment'],
    responseHeaders: ['x-payment-response'],

    read(headers) {
      const credential = headers['x-payment']
      return typeof credential === 'string' ? { kind: 'payment', rail: name, credential } : undefined
    },

    async open({ credential }, quote) {
      const { scheme, network, payload } = decodeEnvelopeV1(credential)
      const choices = offered(quote)
      const chosen = choices.find((choice) => choice.network === networkOfV1(network))
      if (!chosen) {
        const remedy = choices.map((choice) => v1NameOf(choice.network)).join(' or ') || 'version 2 of x402'
        throw new Problem(402, 'wrong_network', `The payment is on the network ${network}. Pay on ${remedy}.`)
      }
      if (scheme !== 'exact') throw new Problem(402, 'unsupported_scheme', 'In version 1, pay with the exact scheme.')
      return schemes.open({ rail: name, scheme, payload, extensions: {} }, priceFor(chosen, quote.prices), quote)
    },

    challenge(quote, refusal) {
      const accepts = offered(quote).map(({ amount, network, ...same }) => ({
        ...same,
        network: v1NameOf(network),
        maxAmountRequired: amount,
        resource: quote.url.slice(0, longestResource),
        description: quote.description ?? '',
        mimeType: '',
      }))
      return accepts.length > 0 ? { body: { x402Version: 1, error: reasonOf(refusal), accepts } } : {}
    },

    receipt(receipt) {
      const response = { ...settleResponse(receipt), network: v1NameOf(receipt.payment.network) }
      return { 'x-payment-response': encodeHeader(response) }
    },
  }
}
