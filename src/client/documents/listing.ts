import { z } from 'zod'
import type { Hex } from '../../values/address.js'
import type { Network } from '../../values/network.js'
import { largestDocument } from '../../values/sealed-file.js'
import { address, units } from '../documents.js'

/** Told the step at hand, and for a transfer how many of its bytes are done. */
export type Progress = (step: string, done?: number, total?: number) => void

const did = z.string().regex(/^did:scrip:[\da-f]{64}$/)

/** The most blocks for which a seller may ask to have a payment locked. */
const longestLock = 10_000

export const listing = z.object({
  did,
  name: z.string(),
  size: z.int().min(0).max(largestDocument),
  contentHash: z
    .string()
    .regex(/^0x[\da-f]{64}$/)
    .transform((text) => text as Hex),
  price: z.object({
    network: z
      .string()
      .regex(/^eip155:\d{1,15}$/)
      .transform((text) => text as Network),
    asset: address,
    amount: units,
    payTo: address,
  }),
  contracts: z.object({ documentRegistry: address, accessCondition: address, escrowCondition: address }),
  timeOut: z.int().min(1).max(longestLock),
  confirmations: z.int().min(1).max(longestLock),
  unavailable: z.string().nullable(),
})

/** What an exchange says of a document. `unavailable` is the reason why it is off sale. */
export type Listing = z.output<typeof listing>

export const releasedKey = z.object({
  did,
  key: z
    .string()
    .regex(/^[\da-f]{64}$/)
    .transform((digits) => Buffer.from(digits, 'hex')),
})

export const storedPart = z.object({ part: z.int() })
