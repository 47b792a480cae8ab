import { hash } from 'node:crypto'
import { z } from 'zod'
import { pricesIn } from '../../config/prices.js'
import type { Exchange } from '../../exchange/exchange.js'
import { type Listing, listCall } from '../../exchange/listings.js'
import { type Principal, stallOf } from '../../exchange/sellers.js'
import type { DirectRequest } from '../../exchange/tokens/direct-call.js'
import { InputError, Problem } from '../../values/problem.js'

const count = z
  .union([z.bigint().min(0n), z.int().min(0), z.string().regex(/^\d{1,30}$/)], 'must be a whole number')
  .transform(BigInt)
const amount = z.string().max(200)

export const itemSchema = z.strictObject({
  service: z.string().regex(/^[\w.:-]{1,100}$/, 'must be the name of a service or an agent'),
  method: z.string().regex(/^[A-Z][A-Z0-9-]{0,19}$/, 'must be a word in upper case'),
  path: z.string().regex(/^\P{Cc}{1,500}$/u, 'must be one line of up to 500 characters'),
  description: z
    .string()
    .transform((text) => text.slice(0, 500))
    .optional(),
  price: z
    .union([amount, z.array(amount).min(1).max(16), z.strictObject({ min: amount.optional(), max: amount })])
    .optional(),
  credits: z
    .union([
      z.literal('plan'),
      count.transform((cost) => ({ min: cost, max: cost })),
      z.strictObject({ min: count, max: count }),
    ])
    .refine((cost) => cost === 'plan' || cost.min <= cost.max, 'min must not be more than max')
    .optional(),
  plan: z.string().max(100).optional(),
  timeout: z.int().min(1).max(86_400_000).optional(),
})

export const orderSchema = z.strictObject({
  method: z.string().regex(/^[A-Z-]{1,20}$/, 'must be an HTTP method'),
  url: z
    .string()
    .max(65_536)
    .regex(/^[a-z][a-z\d+.-]*:\/\/[^/]*\//i, 'must be a whole URL'),
  headers: z.record(z.string(), z.union([z.string(), z.array(z.string())]).optional()),
  bodySha256: z.string().regex(/^[\da-f]{64}$/, 'must be 64 hex digits'),
  client: z.string().max(100),
  bind: z.boolean().optional(),
})

export type CheckedOrder = z.output<typeof orderSchema>

/** A seller's item as a listing for one order. Throws what is wrong with it, which is the seller's to mend. */
export async function listItem(
  exchange: Exchange,
  principal: Principal,
  item: z.output<typeof itemSchema>,
  order: CheckedOrder,
): Promise<{ listing: Listing; request: Omit<DirectRequest, 'idempotencyKey'> }> {
  const stall = await stallOf(exchange, principal, item)
  const { method, url, bodySha256, client } = order
  const credits = item.credits === 'plan' ? (stall.credits ?? { min: 1n, max: 1n }) : item.credits
  const prices = pricesOf(exchange, item, stall.issuer)
  if (prices.length === 0 && !credits) throw invalidItem(item, 'it has neither a price nor credits')
  const seller = {
    ...stall,
    service: { ...stall.service, timeout: item.timeout ?? stall.service.timeout },
    offers: credits ? stall.offers : [],
  }
  const target = url.replace(/^[^/]*\/\/[^/]*/, '')
  const binding = order.bind ? hash('sha256', `${method} ${target} ${bodySha256}`, 'base64url') : undefined
  const listing = { ...listCall(seller, { ...item, prices, credits }), binding }
  return { listing, request: { route: listing.memo, method, url, bodySha256, client, realm: item.service } }
}

function pricesOf({ config }: Exchange, item: z.output<typeof itemSchema>, payTo: string) {
  try {
    return item.price === undefined ? [] : pricesIn(config, item.price, payTo)
  } catch (error) {
    throw error instanceof InputError
      ? invalidItem(item, `price ${JSON.stringify(item.price)}: ${error.message}`)
      : error
  }
}

function invalidItem({ method, path }: { method: string; path: string }, reason: string): Problem {
  return new Problem(400, 'invalid_item', `${method} ${path} cannot be sold: ${reason}.`)
}
