import { z } from 'zod'
import type { keyView, voucherView } from '../views.js'

/* The answers of the routes that write their own. A loose object has more members, which the manual lists. */

const amount = z.string().describe('A whole number of the smallest unit.')
const time = z.iso.datetime().nullable()
const dates = { createdAt: time, expiresAt: time, revokedAt: time }
const price = z.looseObject({ network: z.string(), asset: z.string(), amount, payTo: z.string() })

export const voucher = z.object({
  ...{ id: z.string(), offer: z.string(), holder: z.string(), credits: amount.nullable(), granted: amount.nullable() },
  ...{ services: z.array(z.string()).readonly().nullable(), ...dates },
}) satisfies z.ZodType<ReturnType<typeof voucherView>>

export const key = z.object({
  ...{ id: z.string(), label: z.string().nullable(), creditLimit: amount.nullable(), spent: amount.nullable() },
  ...dates,
}) satisfies z.ZodType<ReturnType<typeof keyView>>

export const listedKey = key.extend({ caller: z.enum(['self', 'ancestor']).optional() })

export const purchase = z.object({ voucher, key: z.string().nullable() })

export const offer = z.looseObject({
  ...{ id: z.string(), description: z.string().nullable(), credits: amount.nullable() },
  ...{ duration: z.number().nullable(), trial: z.boolean(), prices: z.array(price) },
})

const route = z.looseObject({ method: z.string(), path: z.string(), prices: z.array(price) })

export const catalogue = z.looseObject({
  offers: z.array(offer),
  services: z.array(z.looseObject({ name: z.string(), routes: z.array(route) })),
})

export const instrument = z.looseObject({
  kind: z.literal('instrument'),
  format: z.int(),
  rights: z.array(z.looseObject({})),
})

export const document = z.looseObject({ did: z.string(), name: z.string(), size: z.int(), price })
export const documentKey = z.object({ did: z.string(), key: z.string() })

const headers = z.record(z.string(), z.union([z.string(), z.array(z.string())]))

export const begun = z.union([
  z.looseObject({ handle: z.string(), timeout: z.int(), wholeUpTo: z.int() }),
  z.object({ answer: z.object({ status: z.int(), headers, body: z.base64() }) }),
])

export const verdict = z.object({ headers, handle: z.string().optional() })
