import { z } from 'zod'
import { bytes32, evmNetwork } from '../rights/terms.js'
import { type Address, addressPattern, isAddress, toAddress } from '../values/address.js'
import type { Network } from '../values/network.js'

export const units = z
  .string()
  .regex(/^\d{1,77}$/)
  .transform(BigInt)

export const address = z.string().regex(addressPattern).transform(toAddress)

/**
 * An account on any rail: an EVM address, which is checksummed, a Solana one, or `card:ID`. It has the type `Address`
 * because callers' code is compiled against that.
 */
const account = z
  .string()
  .regex(/^[!-~]{1,256}$/)
  .transform((text) => (isAddress(text) ? toAddress(text) : (text as Address)))

export const time = z.iso.datetime({ offset: true }).transform((text) => new Date(text))

/** Only what can stand in a header, and never a wallet's private key. */
export const voucherKeyPattern = /^scrip_[\w.~+/=-]{1,512}$/

const key = z.string().regex(voucherKeyPattern)

// A seller's word on a token's symbol and decimals is not read: the buyer knows the tokens that it pays in.
const price = z.object({
  network: z.string().transform((text) => text as Network),
  asset: account,
  amount: units,
  payTo: account,
})

const onChainOffer = z.object({
  only: z.boolean(),
  network: evmNetwork,
  registry: address,
  offer: bytes32,
  issuer: address,
  token: address,
  amount: units,
  receivers: z.array(z.object({ address, amount: units })),
  contentHash: bytes32,
})

const offer = z.object({
  id: z.string(),
  description: z.string().nullable(),
  credits: units.nullable(),
  duration: z.coerce.number().nonnegative().nullable(),
  trial: z.boolean(),
  services: z.array(z.string()).nullable(),
  prices: z.array(price).default([]),
  transferable: z.boolean().default(false),
  onChain: onChainOffer.nullable().default(null),
})

export const voucher = z.object({
  id: z.string(),
  offer: z.string(),
  holder: account,
  credits: units.nullable(),
  granted: units.nullable(),
  services: z.array(z.string()).nullable(),
  createdAt: time,
  expiresAt: time.nullable(),
  revokedAt: time.nullable(),
})

export const keyRecord = z.object({
  id: z.string(),
  label: z.string().nullable(),
  creditLimit: units.nullable(),
  spent: units.nullable(),
  createdAt: time,
  expiresAt: time.nullable(),
  revokedAt: time.nullable(),
})

const listedKey = keyRecord.extend({ caller: z.enum(['self', 'ancestor']).optional() })

export const catalogue = z.object({ offers: z.array(offer) })
export const purchase = z.object({ voucher, key: key.nullable() })
export const voucherPage = z.object({ vouchers: z.array(voucher), next: z.string().nullable() })
export const keyList = z.object({ keys: z.array(listedKey) })
export const newKey = keyRecord.extend({ key })

// Each part goes into a text that the wallet signs, so none may hold a line of its own.
export const holderChallenge = z.object({
  nonce: z.string().regex(/^\w{8,512}$/),
  chainId: z.int().positive(),
  issuedAt: z.iso.datetime({ offset: true }),
})

/** `duration` is in seconds. A free offer has no `prices`. `services` is null for all of them. */
export type Offer = z.output<typeof offer>

/** How to accept an offer in its registry. `token` is the zero address for the native coin. */
export type OnChainOffer = z.output<typeof onChainOffer>

/**
 * `credits` is what is left, or null on a voucher limited by time alone. A voucher that is read by its key may have a
 * `holder` that is no EVM address, whatever its type says: `card:ID`, or a Solana address.
 */
export type Voucher = z.output<typeof voucher>

/**
 * What an exchange knows of one of a voucher's keys. In a list that a key asked for, `caller` marks that key and
 * those above it. Revoking any of them ends it.
 */
export type KeyRecord = z.output<typeof listedKey>
