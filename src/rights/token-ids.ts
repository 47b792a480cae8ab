import { encodeAbiParameters, keccak256, parseAbiParameters, stringToBytes } from 'viem/utils'
import type { Address, Hex } from '../values/address.js'
import type { Network } from '../values/network.js'

/* Names that the exchange, a buyer and the contract each work out for themselves. */

export const noTrial: Hex = `0x${'0'.repeat(64)}`

export function hashOf(name: string): Hex {
  return keccak256(stringToBytes(name))
}

/** How the ledger names a registry. */
export function registryId(network: Network, address: Address): string {
  return `${network}/${address}`
}

/** The token that `issue` mints. */
export function issuedTokenId(issuer: Address, serial: Hex): bigint {
  return BigInt(keccak256(encodeAbiParameters(parseAbiParameters('address, bytes32'), [issuer, serial])))
}

/** The token that `acceptOnce` mints. */
export function acceptedTokenId(payer: Address, offer: Hex, holder: Address, purchase: Hex): bigint {
  const types = parseAbiParameters('address, bytes32, address, bytes32')
  return BigInt(keccak256(encodeAbiParameters(types, [payer, offer, holder, purchase])))
}

/** The voucher that a token accepted on chain becomes. */
export function voucherIdOf(registry: string, tokenId: bigint): string {
  const digits = (BigInt(hashOf(`${registry}/${tokenId}`)) % 36n ** 25n).toString(36)
  return `vch_${digits.padStart(25, '0')}`
}
