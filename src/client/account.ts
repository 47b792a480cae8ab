import type { TransactionSerializableEIP1559, TypedDataDefinition } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import type { Address, Hex } from '../values/address.js'
import { InputError, Problem } from '../values/problem.js'

/** Whatever signs for the buyer. A viem local account is one. */
export interface Account {
  readonly address: Address
  signTypedData(definition: TypedDataDefinition): Promise<Hex>
  signMessage(request: { message: string }): Promise<Hex>
  /** Needed only to accept an offer on chain, and to force a channel's withdrawal. */
  signTransaction?(transaction: TransactionSerializableEIP1559): Promise<Hex>
}

/** Reads a private key, with or without `0x`. No error repeats it. */
export function readAccount(name: string, key: string): Account {
  const digits = key.trim().replace(/^0x/i, '')
  if (!/^[\da-f]{64}$/i.test(digits)) {
    throw new InputError(`${name} is not a wallet's private key: give 64 hexadecimal digits, with or without 0x`)
  }
  try {
    return privateKeyToAccount(`0x${digits}`)
  } catch {
    throw new InputError(`${name} is outside the range of private keys: copy it again from its wallet`)
  }
}

export function walletRequired(need: string): Problem {
  return new Problem(401, 'wallet_required', `${need}, and there is no wallet. Give the buyer a key or an account.`)
}
