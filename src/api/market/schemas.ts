import { z } from 'zod'

/* The market's requests and answers. Amounts are decimal strings, durations are seconds, and absent is null. */

const line = (most: number) =>
  z
    .string()
    .max(most)
    .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'must have no control characters')
const prose = (most: number) =>
  z
    .string()
    .max(most)
    .regex(/^(?:[\t\n\r]|[^\p{Cc}\p{Cs}])*$/u, 'must have no control characters')
const address = z.string().regex(/^0x[\da-fA-F]{40}$/, 'must be 0x and 40 hexadecimal digits')
const count = z.string().regex(/^(0|[1-9]\d{0,17})$/, 'must be a whole number of up to 18 digits, as a string')
const positive = z.string().regex(/^[1-9]\d{0,17}$/, 'must be a whole number above 0 of up to 18 digits, as a string')
const units = z.string().regex(/^[1-9]\d{0,37}$/, 'must be a whole number above 0, as a string')
const seconds = z.int().min(1).max(3_153_600_000)
const time = z.iso.datetime({ offset: true, error: 'must be a time such as 2027-01-01T00:00:00Z' })
const id = z.string().regex(/^[\w.-]{1,64}$/, 'must be an id')
const dates = { createdAt: time, expiresAt: time.nullable(), revokedAt: time.nullable() }

/** The same nonce, or `Idempotency-Key`, from the same builder registers nothing new. */
const nonce = line(255).min(1).optional()

const role = z.enum(['operator', 'builder', 'buyer'])

export const accountView = z.object({ account: address, role, keyId: z.string().nullable() })

export const keyRequest = z.strictObject({
  role: role.default('buyer'),
  /** Only the operator names one. */
  account: address.optional(),
  label: line(100).optional(),
  expiresAt: time.optional(),
})
export const keyView = z.object({ id, account: address, role, label: z.string().nullable(), ...dates })
export const newKeyView = keyView.extend({ key: z.string() })
export const keyQuery = z.object({ account: address.optional(), after: id.optional() })
export const keyPage = z.object({ keys: z.array(keyView), next: id.nullable() })

/** Other members, such as `author` or `license`, are kept and shown as they came. */
const metadata = z
  .looseObject({
    name: line(200).min(1),
    description: prose(4000).optional(),
    tags: z.array(line(64).min(1)).max(32).optional(),
  })
  .refine((all) => JSON.stringify(all).length <= 8192, 'must be at most 8192 characters of JSON')

const receivers = z
  .array(z.strictObject({ address, amount: units }))
  .min(1)
  .max(8)
const network = z.string().max(64).optional()

/** The price is the sum of its receivers' amounts, in the token's smallest unit. */
const price = z.discriminatedUnion('kind', [
  z.strictObject({ kind: z.literal('free') }),
  z.strictObject({ kind: z.literal('erc20'), token: address, network, receivers }),
  z.strictObject({ kind: z.literal('native'), network, receivers }),
  z.strictObject({ kind: z.literal('card'), cents: positive, receiver: address.optional() }),
])

const perRequest = z.strictObject({ min: count, max: positive })

const planTerms = z.strictObject({
  metadata,
  price,
  /** What one order adds. A time plan has only `duration`. */
  credits: positive.optional(),
  duration: seconds.optional(),
  perRequest: perRequest.default({ min: '1', max: '1' }),
  trial: z.boolean().default(false),
})
export const planRequest = planTerms.extend({ nonce })

export const planView = z.object({
  id,
  owner: address,
  /** `config` is an offer of `scrip.yaml`. */
  source: z.enum(['config', 'registered']),
  metadata,
  price,
  credits: count.nullable(),
  duration: z.number().nullable(),
  perRequest: perRequest.nullable(),
  trial: z.boolean(),
  /** `payment`: any rail. `chain`: the registry's `accept`, as `GET /v1/offers/:id` describes it. */
  orderBy: z.array(z.enum(['key', 'payment', 'card', 'chain'])),
  createdAt: time.nullable(),
})

/** In a URL's path, `:name` is one segment, and a last `*` or `(.*)` is any rest. */
const endpoint = z.strictObject({ method: z.string().regex(/^([A-Za-z-]{1,20}|\*)$/), url: line(2000).min(1) })
const headerValue = z.string().regex(/^[!-~]{1,4096}$/, 'must be up to 4096 visible ASCII characters')

const agentApi = z.strictObject({
  /** With none, a seller's own code may charge for any URL, and the gateway forwards none. */
  endpoints: z.array(endpoint).max(100).default([]),
  /** Free, for any method. */
  openEndpoints: z.array(line(2000).min(1)).max(100).default([]),
  definitionUrl: line(2000).optional(),
  /** What the gateway sends to the endpoints. It is stored encrypted, and never shown. */
  auth: z
    .discriminatedUnion('type', [
      z.strictObject({ type: z.literal('bearer'), token: headerValue }),
      z.strictObject({ type: z.literal('basic'), username: line(256), password: line(1024) }),
    ])
    .optional(),
})

export const agentRequest = z.strictObject({
  metadata,
  api: agentApi.prefault({}),
  plans: z.array(id).max(32).default([]),
  /** Registered with the agent, and added at the end of its `plans`. */
  plan: planTerms.optional(),
  nonce,
})
/** Each part that is given replaces the old one whole. */
export const agentChange = z.strictObject({ metadata: metadata.optional(), api: agentApi.optional() })

export const agentView = z.object({
  id,
  owner: address,
  /** `config` is a service of `scrip.yaml`. */
  source: z.enum(['config', 'registered']),
  metadata,
  endpoints: z.array(endpoint),
  openEndpoints: z.array(z.string()),
  definitionUrl: z.string().nullable(),
  plans: z.array(id),
  /** The path on this exchange under which the endpoints' paths are forwarded. */
  gateway: z.string(),
  createdAt: time.nullable(),
})

export const searchQuery = z.object({
  /** Every word must be in the name, the description or a tag. */
  q: line(200).optional(),
  tag: line(64).optional(),
  owner: address.optional(),
  page: z.coerce.number().int().min(1).max(1_000_000).default(1),
  pageSize: z.coerce.number().int().min(1).max(100).default(20),
  order: z.enum(['oldest', 'newest']).default('oldest'),
})
const paging = { total: z.int(), page: z.int(), pageSize: z.int() }
export const planPage = z.object({ plans: z.array(planView), ...paging })
export const agentPage = z.object({ agents: z.array(agentView), ...paging })

export const balanceQuery = z.object({ holder: address.optional() })
export const balanceView = z.object({
  planId: id,
  planName: z.string(),
  holder: z.string(),
  /** Null on a plan that is limited by time alone. */
  credits: z.string().nullable(),
  expiresAt: time.nullable(),
  /** It has credits and time left. */
  active: z.boolean(),
})

export const orderView = z.object({
  /** The charge, which `scrip refund` takes. */
  orderId: z.string(),
  transaction: z.string().nullable(),
  balance: balanceView,
})
export const grantRequest = z.strictObject({
  holder: address,
  credits: positive.optional(),
  duration: seconds.optional(),
})

export const tokenRequest = z.strictObject({
  planId: id,
  agentId: id.optional(),
  creditLimit: positive.optional(),
  expiresAt: time.optional(),
  delegationId: id.optional(),
  label: line(100).optional(),
})
export const tokenView = z.object({
  id,
  planId: id,
  agentId: id.nullable(),
  delegationId: id.nullable(),
  label: z.string().nullable(),
  creditLimit: z.string().nullable(),
  spent: z.string().nullable(),
  ...dates,
})
export const newTokenView = tokenView.extend({ accessToken: z.string() })
export const tokenQuery = z.object({ planId: id.optional(), after: id.optional() })
export const tokenPage = z.object({ tokens: z.array(tokenView), next: id.nullable() })
