import { getAddress } from 'viem/utils'
import { InputError } from './problem.js'

export type Hex = `0x${string}`

/** An EVM address in its EIP-55 spelling, so that equal addresses are equal strings. */
export type Address = `0x${string}`

/** An address on any network: an `Address`, or a Solana one in base 58. */
export type Account = string

export const solanaAddressPattern = /^[1-9A-HJ-NP-Za-km-z]{32,44}$/

/** One spelling for each account. EVM addresses are the same in any case, and base 58 is not. */
export function folded(account: Account): Account {
  return /^0x/i.test(account) ? account.toLowerCase() : account
}

export function sameAccount(one: Account, other: Account): boolean {
  return one === other || folded(one) === folded(other)
}

export function isAddress(account: Account): account is Address {
  return addressPattern.test(account)
}

export const addressPattern = /^0x[0-9a-fA-F]{40}$/

/** The EIP-55 spelling of an address that a program sent, in whatever case. */
export function toAddress(text: string): Address {
  return getAddress(text.toLowerCase())
}

/** Reads an address that a person typed. Mixed case must be a valid checksum, which catches typing mistakes. */
export function parseAddress(typed: string): Address {
  const text = typed.trim()
  if (!addressPattern.test(text)) throw new InputError('write an address as 0x and 40 hexadecimal digits')
  const digits = text.slice(2)
  const address = toAddress(text)
  const mixedCase = digits !== digits.toLowerCase() && digits !== digits.toUpperCase()
  if (mixedCase && text !== address) {
    throw new InputError('the checksum is wrong, so a character was mistyped: copy the address again from its wallet')
  }
  return address
}
