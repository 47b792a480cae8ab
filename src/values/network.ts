import type { Account, Address } from './address.js'

/** A CAIP-2 id, such as `eip155:8453`. */
export type Network = `${string}:${string}`

export interface Token<At extends Account = Account> {
  readonly address: At
  readonly symbol: string
  readonly decimals: number
}

/** A token that takes EIP-3009 authorizations. `name` and `version` are those of its EIP-712 domain. */
export interface Asset extends Token<Address> {
  readonly name: string
  readonly version: string
}

/** One way to pay for something: `amount` of the smallest unit of `asset`, to `payTo`. */
export interface Price<At extends Account = Account> {
  readonly network: Network
  readonly asset: At
  readonly amount: bigint
  readonly payTo: At
  /** Present when `amount` is only the most that a call costs. */
  readonly meter?: Meter | undefined
}

/** How the cost that a service reports becomes an amount. */
export interface Meter extends Omit<Token, 'address'> {
  readonly min: bigint
}

export function isEvm(price: Price): price is Price<Address> {
  return price.network.startsWith('eip155:')
}

/** A price on the wire. */
export function priceJson({ network, asset, amount, payTo, meter }: Price) {
  return { network, asset, amount: String(amount), payTo, ...(meter && { min: String(meter.min) }) }
}

export const localNetwork = 'eip155:84532' satisfies Network

export const multicallAddress: Address = '0xcA11bde05977b3631167028862bE2a173976CA11'

function usdc(address: Address, name = 'USD Coin'): Asset {
  return { address, symbol: 'USDC', decimals: 6, name, version: '2' }
}

/** Circle's USDC on each network that Scrip knows by id. */
export const usdcByNetwork: Readonly<Record<Network, Asset>> & { readonly [localNetwork]: Asset } = {
  'eip155:1': usdc('0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48'),
  'eip155:10': usdc('0x0b2C639c533813f4Aa9D7837CAf62653d097Ff85'),
  'eip155:137': usdc('0x3c499c542cEF5E3811e1192ce70d8cC03d5c3359'),
  'eip155:8453': usdc('0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913'),
  'eip155:42161': usdc('0xaf88d065e77c8cC2239327C5EDb3A432268e5831'),
  [localNetwork]: usdc('0x036CbD53842c5426634e7929541eC2318f3dCF7e', 'USDC'),
}

/** The tokens of the other networks that Scrip knows by id: Solana and Tempo, each with its test network. */
export const otherTokens: Readonly<Record<Network, Token>> = {
  'solana:5eykt4UsFv8P8NJdTREpY1vzqKqZKvdp': dollar('EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v', 'USDC'),
  'solana:EtWTRABZaYq6iMfeYKouRu166VU2xqa1': dollar('4zMMC9srt5Ri5X14GAgXhaHii3GnPAEERYPJgZJDncDU', 'USDC'),
  'eip155:4217': dollar('0x20C000000000000000000000b9537d11c60E8b50', 'USDC.e'),
  'eip155:42431': dollar('0x20C0000000000000000000000000000000000000', 'pathUSD'),
}

function dollar(address: Account, symbol: string): Token {
  return { address, symbol, decimals: 6 }
}

export function isTempo(network: Network): boolean {
  return network === 'eip155:4217' || network === 'eip155:42431'
}

/** The chain id of an EVM network, or `undefined` for any other. */
export function chainIdOf(network: string): number | undefined {
  const digits = /^eip155:([1-9]\d{0,14})$/.exec(network)?.[1]
  return digits === undefined ? undefined : Number(digits)
}
