import { z } from 'zod'
import type { Network } from '../../values/network.js'
import { address, units } from '../documents.js'
import { type Quote, termsOf, type Wire } from './wire.js'
import { byEip3009, failureOf, settlementOf } from './x402.js'

/** Version 1 calls a chain by name. */
const chainIds: Readonly<Record<string, number>> = {
  ethereum: 1,
  sepolia: 11155111,
  base: 8453,
  'base-sepolia': 84532,
  polygon: 137,
  'polygon-amoy': 80002,
  avalanche: 43114,
  'avalanche-fuji': 43113,
  abstract: 2741,
  'abstract-testnet': 11124,
  sei: 1329,
  'sei-testnet': 1328,
  iotex: 4689,
  peaq: 3338,
  story: 1514,
}

const challengeSchema = z.object({
  x402Version: z.literal(1),
  error: z.string().optional().catch(undefined),
  accepts: z.array(z.unknown()),
})

const exactSchema = z.object({
  scheme: z.literal('exact'),
  network: z.string(),
  maxAmountRequired: units,
  asset: address,
  payTo: address,
  maxTimeoutSeconds: z.number().positive(),
  extra: byEip3009,
})

/** x402 version 1, scheme `exact`. */
export const x402v1: Wire = {
  name: 'x402-v1',
  quotes: (challenge) => challengeSchema.safeParse(challenge).data?.accepts.flatMap((each) => quoteOf(each) ?? []),
  reason: (challenge, receipt) => failureOf(receipt) ?? challengeSchema.safeParse(challenge).data?.error,
  settlement(receipt) {
    const settlement = settlementOf(receipt)
    return settlement && { ...settlement, network: settlement.network && networkOf(settlement.network) }
  },
}

function quoteOf(accepted: unknown): Quote | undefined {
  const exact = exactSchema.safeParse(accepted).data
  if (!exact) return undefined
  const { scheme, network, asset, payTo } = exact
  return {
    price: { network: networkOf(network), asset, amount: exact.maxAmountRequired, payTo },
    lifetime: exact.maxTimeoutSeconds,
    payment: (signed) => ({
      x402Version: 1,
      scheme,
      network,
      payload: { authorization: termsOf(signed), signature: signed.signature },
    }),
  }
}

function networkOf(name: string): Network {
  return Object.hasOwn(chainIds, name) ? `eip155:${chainIds[name]}` : (name as Network)
}
