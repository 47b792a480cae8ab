import { hash } from 'node:crypto'
import { z } from 'zod'
import type { Item, Order } from '../../transports/outlet/outlet.js'
import { parseJson } from '../../values/json.js'
import { count } from './terms.js'

const accepted = z.object({
  network: z.string().max(100).default(''),
  planId: z.string().max(100),
  extra: z
    .object({
      agentId: z
        .string()
        .regex(/^[\w.:-]{0,100}$/, 'must be an id')
        .nullish(),
      httpVerb: z.string().nullish(),
    })
    .nullish(),
})

/** What a seller sends to verify or to settle. */
export const permissionRequest = z.object({
  paymentRequired: z.object({
    resource: z.object({ url: z.string().default('') }).prefault({}),
    accepts: z.tuple([accepted], accepted),
  }),
  x402AccessToken: z.string().max(8192),
  maxAmount: count.optional(),
  agentRequestId: z
    .string()
    .regex(/^[!-~]{1,200}$/, 'must be the one that verify gave')
    .optional(),
  batch: z.boolean().optional(),
  marginPercent: z.literal(0, 'must be left out, since Scrip tracks no model costs: give maxAmount').optional(),
})

export type PermissionRequest = z.output<typeof permissionRequest>

/** One request, in the outlet's words. */
export interface Permission {
  /** The same for every spelling of a token. */
  readonly token: string
  readonly network: string
  /** The resource, without its query. */
  readonly url: string
  readonly amount: bigint | undefined
  /** The seller named no agent, so it is the one that the token names. */
  readonly buyersAgent: boolean
  item(credits: Item['credits']): Item
  order(idempotencyKey: string | undefined): Order
}

export function permissionOf({ paymentRequired, x402AccessToken, maxAmount }: PermissionRequest): Permission {
  const { accepts, resource } = paymentRequired
  const { content, planId: bought, agentId } = readToken(x402AccessToken)
  const { network, planId, extra } = accepts.find((each) => each.planId === bought) ?? accepts[0]
  const token = hash('sha256', content, 'base64url')
  // A query holds the buyer's arguments, which do not belong in the books.
  const url = resource.url.replace(/[?#].*/s, '')
  const verb = extra?.httpVerb?.toUpperCase() ?? ''
  const credential = x402AccessToken.startsWith('scrip_')
    ? { authorization: `Bearer ${x402AccessToken}` }
    : { 'payment-signature': x402AccessToken }
  const method = /^[A-Z]{1,20}$/.test(verb) ? verb : 'POST'
  const named = {
    service: extra?.agentId || agentId || planId,
    method,
    path: url.replace(/[\p{Cc}\p{Cs}]/gu, '').slice(0, 500) || '/',
    plan: planId,
  }
  return {
    ...{ token, network, url, amount: maxAmount, buyersAgent: !extra?.agentId && Boolean(agentId) },
    item: (credits) => ({ ...named, credits }),
    order: (idempotencyKey) => ({
      ...{ method, url: wholeUrl(url), bodySha256: hash('sha256', '', 'hex') },
      headers: { ...credential, 'idempotency-key': idempotencyKey },
      // The buyer's address is not known, and the seller's would make one buyer's refusals count against all.
      client: token,
    }),
  }
}

/** An agent's endpoints are matched against it. A seller may give only a path, or nothing. */
function wholeUrl(url: string): string {
  if (url.startsWith('/')) return `http://agent${url}`
  if (!/^[a-z][a-z\d+.-]*:\/\//i.test(url)) return `x402://agent/${url}`
  return /\/\/[^/]*\//.test(url) ? url : `${url}/`
}

/** What a token says of itself only picks among the seller's plans. The exchange judges it. */
function readToken(token: string): { content: string; planId?: string; agentId?: string | null | undefined } {
  try {
    const json = parseJson(Buffer.from(token, 'base64').toString())
    const { planId, extra } = z.object({ accepted }).parse(json).accepted
    return { content: JSON.stringify(json), planId, agentId: extra?.agentId }
  } catch {
    return { content: token }
  }
}
