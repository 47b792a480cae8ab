import { z } from 'zod'

/* Amounts are decimal strings of the smallest unit, durations are seconds, and absent is null. */

const line = (most: number) =>
  z
    .string()
    .max(most)
    .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'must have no control characters')
const positive = z.string().regex(/^[1-9]\d{0,17}$/, 'must be a whole number above 0 of up to 18 digits, as a string')
const time = z.iso.datetime({ offset: true, error: 'must be a time such as 2027-01-01T00:00:00Z' })
const id = z.string().regex(/^[\w.-]{1,100}$/, 'must be an id')
const text = z.string()
const maybe = text.nullable()
const limit = z.coerce.number().int().min(1).max(200).default(50)
const dates = { createdAt: time, expiresAt: time.nullable(), revokedAt: time.nullable() }

/** Lists run from the newest. `after` is the `next` of the page before, and `next` is null on the last. */
export const pageQuery = z.strictObject({ after: id.optional(), limit })
const next = maybe

/** `unit` is `network/address`, or `credit`. `symbol` and `decimals` are null for a token that has left the config. */
const unit = { unit: text, symbol: maybe, decimals: z.int().nullable() }
const money = z.object({ ...unit, amount: text })

const takings = z.object({ ...unit, payments: z.int(), gross: text, refunded: text, net: text })

const figures = z.object({
  /** Calls that were charged, by a payment or to a voucher. Buying a voucher is not a call. */
  calls: z.int(),
  payments: z.int(),
  /** Credits spent, less those refunded. */
  credits: text,
  tokens: z.array(takings),
  /** Dollar coins and cards alone, in millionths of a dollar. */
  dollars: z.object({ gross: text, refunded: text, net: text }),
})

const dimension = z.enum(['route', 'offer', 'rail', 'buyer'])
/** By default, the last 30 days. Both ends are widened to whole steps, in UTC, and `to` is left out. */
const range = { from: time.optional(), to: time.optional() }
/** `behind`: the figures are still catching up with the books, as after an upgrade. */
const covered = { from: time, to: time, behind: z.boolean() }

export const revenueQuery = z.strictObject({
  ...range,
  step: z.enum(['hour', 'day', 'month']).default('day'),
  /** Together they narrow it to one route, offer, rail or buyer. A buyer has no hours. */
  by: dimension.optional(),
  name: line(2000).optional(),
})
export const revenueView = z.object({
  ...covered,
  step: z.enum(['hour', 'day', 'month']),
  total: figures,
  /** One for each step, empty ones too. At most 750. */
  series: z.array(figures.extend({ at: time })),
  /** Not the operator's: settled through the facilitator for other sellers, and paid to builders. */
  others: z.object({ facilitated: figures, builders: figures }),
})

export const breakdownQuery = z.strictObject({
  ...range,
  by: dimension,
  limit: z.coerce.number().int().min(1).max(50).default(10),
})
export const breakdownView = z.object({
  ...covered,
  by: dimension,
  /** By gross dollars, and then by calls. Calls on vouchers have the rail `voucher`. */
  rows: z.array(figures.extend({ name: text })),
  /** False when one that is not listed might outrank one that is. Each row's figures are exact either way. */
  ranked: z.boolean(),
})

const earner = z.enum(['operator', 'builder', 'facilitated'])
const paymentState = z.enum(['pending', 'settled', 'failed', 'refunded'])

export const paymentFilter = z.strictObject({
  ...range,
  state: paymentState.exclude(['pending']).optional(),
  buyer: line(200).optional(),
  route: line(2000).optional(),
  offer: line(100).optional(),
  rail: line(100).optional(),
  earner: earner.optional(),
  /** A payment's id, a transaction's hash or a buyer's address, whole. */
  q: line(200).optional(),
})
export const paymentQuery = paymentFilter.extend({
  ...pageQuery.shape,
  /** An earlier answer's `cursor`. Gives the payments that are new or changed since, oldest change first. */
  since: z.coerce.number().int().min(0).optional(),
})
export const paymentView = z.object({
  id,
  state: paymentState,
  earner,
  buyer: text,
  payTo: text,
  /** One of these is null. */
  route: maybe,
  offer: maybe,
  rail: text,
  network: text,
  ...money.shape,
  refunded: text,
  transaction: maybe,
  createdAt: time,
})
/** Under a rare mix of filters a page may be short, or empty, and still have a `next`. */
export const paymentPage = z.object({ payments: z.array(paymentView), next, cursor: z.int(), behind: z.boolean() })

const step = z.enum(['held', 'sent', 'settled', 'failed', 'granted', 'owed', 'refund_begun', 'refunded', 'reinstated'])
export const paymentDetail = paymentView.extend({
  method: text,
  deferred: z.boolean(),
  block: z.int().nullable(),
  reason: maybe,
  voucher: maybe,
  /** In order. `at` is null where the ledger no longer has the time. */
  timeline: z.array(z.object({ step, at: time.nullable(), transaction: maybe, detail: text })),
})

export const voucherFilter = z.strictObject({
  /** A voucher's id, a holder's address or an offer's id, whole. */
  q: line(200).optional(),
  state: z.enum(['active', 'spent', 'expired', 'revoked']).optional(),
})
export const voucherQuery = voucherFilter.extend(pageQuery.shape)
const voucherView = z.object({
  id,
  state: voucherFilter.shape.state.unwrap(),
  offer: text,
  holder: text,
  /** Null on a voucher that is limited by time alone. */
  credits: maybe,
  granted: maybe,
  services: z.array(text).nullable(),
  /** It is its holder's balance of a plan. Revoking that empties it and ends its keys, and a new order refills it. */
  balance: z.boolean(),
  ...dates,
})
export const voucherPage = z.object({ vouchers: z.array(voucherView), next })
const keyView = z.object({ id, label: maybe, creditLimit: maybe, spent: maybe, ...dates })
export const voucherDetail = voucherView.extend({ keys: z.array(keyView) })
export const grantRequest = z.strictObject({ credits: positive, note: line(200).optional() })

export const offerRequest = z.strictObject({
  name: line(200).min(1),
  /** `free`, or as in the config: `$5`, `0.5 USDC`. */
  price: line(100).min(1),
  credits: positive.optional(),
  duration: z.int().min(1).max(3_153_600_000).optional(),
  /** By default, all of the config's. */
  services: z.array(line(100)).min(1).max(100).optional(),
  trial: z.boolean().default(false),
})
export const offerView = z.object({
  id,
  name: text,
  source: z.enum(['config', 'operator', 'builder']),
  /** Empty when it is free. */
  prices: z.array(money),
  credits: maybe,
  duration: z.number().nullable(),
  /** Null for all. */
  services: z.array(text).nullable(),
  trial: z.boolean(),
  createdAt: time.nullable(),
  retiredAt: time.nullable(),
})
/** The config's offers come first, on the first page. */
export const offerPage = z.object({ offers: z.array(offerView), next })

const agreementView = z.object({
  id,
  state: z.enum(['open', 'paid', 'refunded', 'left']),
  document: text,
  documentName: maybe,
  buyer: text,
  ...money.shape,
  createdAt: time,
})
export const agreementPage = z.object({ agreements: z.array(agreementView), next })

/** Money or credits that stand, or stood, between the seller and a buyer. `memo` is the route, or `offer ID`. */
const item = z.object({ charge: id, buyer: text, memo: text, ...money.shape, at: time })

export const refundView = item.extend({ id, transaction: maybe })
export const refundPage = z.object({ refunds: z.array(refundView), next })
export const refundRequest = z.strictObject({ charge: z.string().regex(/^chg_[\da-z]{25}$/, "must be a charge's id") })
export const refundResult = item.omit({ memo: true, at: true }).extend({
  outcome: z.enum(['refunded', 'already_refunded', 'struck']),
  voucher: maybe,
  transaction: maybe,
})

const items = z.object({ count: z.int(), items: z.array(item) })
/** Each has its whole count, and its 200 oldest. */
export const owedView = z.object({ owed: items, unpaid: items, openRefunds: items })

export const auditRequest = z.strictObject({ offline: z.boolean().default(false), since: time.optional() })
export const auditView = z.object({
  id,
  state: z.enum(['running', 'balanced', 'unbalanced', 'failed']),
  by: text,
  offline: z.boolean(),
  startedAt: time,
  endedAt: time.nullable(),
  /** Why it could not check. */
  error: maybe,
  entries: z.int(),
  checkedOnChain: z.int(),
  discrepancyCount: z.int(),
  /** The first 100. */
  discrepancies: z.array(z.object({ code: text, id: text, detail: text })),
})
export const auditPage = z.object({ audits: z.array(auditView), next })

export const statusView = z.object({
  payTo: text,
  services: z.array(text),
  /** `balance` is in wei, and null while the node does not answer. `problem` says why it cannot settle. */
  signers: z.array(z.object({ network: text, address: text, balance: maybe, problem: maybe })),
  /** The whole count, and the 50 oldest. */
  pending: z.object({ count: z.int(), payments: z.array(paymentView) }),
  owed: z.int(),
  /** The wallet that refunds come from, or else what is missing. Credits and cards need none. */
  refunds: z.object({ wallet: maybe, missing: maybe }),
  audit: auditView.nullable(),
})

const actionView = z.object({
  id,
  at: time,
  /** `admin`, an operator's API key's id, or `cli:USER`. */
  by: text,
  address: maybe,
  action: text,
  subject: maybe,
  request: z.record(text, z.unknown()),
  /** One that stays `begun` was cut off by a crash. */
  outcome: z.enum(['begun', 'done', 'refused', 'failed']),
  detail: maybe,
})
export const actionPage = z.object({ actions: z.array(actionView), next })

const eventType = z.enum(['payment.settled', 'voucher.bought', 'credits.low', 'refund.made'])
export const webhookRequest = z.strictObject({
  url: line(2000).min(1),
  /** By default, all. */
  events: z.array(eventType).min(1).max(4).optional(),
  /** `credits.low` is sent when a voucher falls to this many credits. */
  lowCredits: z.int().min(0).default(10),
})
export const webhookView = z.object({
  id,
  source: z.enum(['config', 'api']),
  url: text,
  events: z.array(eventType),
  lowCredits: z.int(),
  createdAt: time,
})
export const newWebhookView = webhookView.extend({ secret: text })
export const webhookList = z.object({ webhooks: z.array(webhookView) })

const deliveryState = z.enum(['pending', 'delivered', 'failed'])
export const deliveryQuery = pageQuery.extend({ webhook: id.optional(), state: deliveryState.optional() })
export const deliveryView = z.object({
  id,
  webhook: id,
  type: eventType,
  state: deliveryState,
  /** The JSON that is sent. */
  body: text,
  createdAt: time,
  nextAttemptAt: time.nullable(),
  attempts: z.array(z.object({ at: time, status: z.int().nullable(), error: maybe, ms: z.int() })),
})
export const deliveryPage = z.object({ deliveries: z.array(deliveryView), next })

export const csv = z.string()
export const noQuery = z.strictObject({})
