import type { TypedDataDefinition } from 'viem'
import { z } from 'zod'
import { type Address, addressPattern, type Hex, sameAccount, toAddress } from '../values/address.js'
import { Problem } from '../values/problem.js'
import { type VaultContract, vaultCall } from './contract.js'

/** The vault as the account that an x402 or MPP client pays with. */
export interface Payer {
  readonly address: Address
  /** Reserves an EIP-3009 transfer on chain, at the delegate's cost in gas, and returns the signature that spends it. */
  signTypedData(definition: TypedData): Promise<Hex>
}

interface TypedData {
  readonly domain?: unknown
  readonly types: unknown
  readonly primaryType: string
  readonly message?: unknown
}

const address = z.string().regex(addressPattern).transform(toAddress)
const below = (bits: bigint) =>
  z.coerce
    .bigint()
    .min(0n)
    .lt(2n ** bits)

const transfer = z.object({
  primaryType: z.literal('TransferWithAuthorization'),
  domain: z.object({ chainId: z.coerce.number(), verifyingContract: address }),
  message: z.object({
    from: address,
    to: address,
    value: below(96n),
    validAfter: below(256n),
    validBefore: below(48n),
    nonce: z.custom<Hex>((nonce) => typeof nonce === 'string' && /^0x[\da-f]{64}$/i.test(nonce)),
  }),
})

export function payerOf(vault: VaultContract): Payer {
  const { connection, baseAsset } = vault
  return {
    address: vault.address,
    async signTypedData(definition) {
      const { domain, message } = transfer.safeParse(definition).data ?? {}
      const inBase = domain?.chainId === connection.chainId && sameAccount(domain.verifyingContract, baseAsset.address)
      if (!message || !inBase || !sameAccount(message.from, vault.address)) {
        const detail = `The vault pays only by EIP-3009 transfer, in ${baseAsset.symbol} on ${connection.network}. Choose such a price, or pay from a wallet.`
        throw new Problem(402, 'no_payable_price', detail)
      }
      // Signed first, so that a wallet's refusal costs neither gas nor allowance.
      const signature = await connection.account.signTypedData(definition as TypedDataDefinition)
      const { to, value, validAfter, validBefore, nonce } = message
      await vault.send(vaultCall('reserve', to, value, validAfter, Number(validBefore), nonce))
      return signature
    },
  }
}
