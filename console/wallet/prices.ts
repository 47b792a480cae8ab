import { type Network, usdcByNetwork } from '../../src/values/network.js'
import { money } from '../ui/format.js'

/** A price as the catalogue or a 402 gives it. Only the catalogue names the token. */
export interface Price {
  readonly network: Network
  readonly asset: string
  readonly amount: string
  /** On a metered price, where `amount` is the most. */
  readonly min?: string
  readonly symbol?: string
  readonly decimals?: number
}

const networkNames: Readonly<Record<string, string>> = {
  'eip155:1': 'Ethereum',
  'eip155:10': 'Optimism',
  'eip155:137': 'Polygon',
  'eip155:4217': 'Tempo',
  'eip155:8453': 'Base',
  'eip155:42161': 'Arbitrum',
  'eip155:84532': 'Base Sepolia',
}

export function networkName(network: string): string {
  return networkNames[network] ?? (network.startsWith('solana:') ? 'Solana' : network)
}

/** Whether the client pays it: it knows USDC, and takes no seller's word on another token. */
export function isPayable({ network, asset }: Price): boolean {
  return usdcByNetwork[network]?.address === asset
}

export function priceText(price: Price): string {
  const token = isPayable(price) ? usdcByNetwork[price.network] : undefined
  return `${price.min === undefined ? '' : 'Up to '}${money(price.amount, token ?? price)}`
}
