import type { Specs } from '../../api/management/specs.js'

export interface Twin {
  /** Its words and arguments. Arguments fill the route's path in order, and any other is a member of the body. */
  readonly usage: string
  readonly summary: string
  /** By the name of the query's or the body's member: the option's value, if it takes one, and its help. */
  readonly options?: Readonly<Record<string, readonly [value: string, help: string]>>
}

const paging = {
  limit: ['<count>', 'how many to list, up to 200 (default: 50)'],
  after: ['<next>', 'go on from an earlier page'],
} as const
const range = {
  from: ['<time>', 'such as 2030-01-01, 2030-01-01T12:00:00Z or 7d for a week ago'],
  to: ['<time>', 'the end, which is left out'],
} as const
const series = {
  ...range,
  step: ['<step>', 'hour, day or month (default: day)'],
  by: ['<kind>', 'with --name, only one route, offer, rail or buyer'],
  name: ['<name>', 'which one'],
} as const
const payments = {
  ...range,
  state: ['<state>', 'settled, failed or refunded'],
  buyer: ['<address>', 'who paid'],
  route: ['<route>', 'such as "GET /forecast/:city"'],
  offer: ['<id>', 'what was bought'],
  rail: ['<rail>', 'such as x402'],
  earner: ['<earner>', 'operator, builder or facilitated'],
  q: ['<text>', "a payment's id, a transaction's hash or an address"],
} as const
const vouchers = {
  q: ['<text>', "a voucher's id, a holder's address or an offer's id"],
  state: ['<state>', 'active, spent, expired or revoked'],
} as const

/** The command for each management route. */
export const twins: Readonly<Record<keyof Specs, Twin>> = {
  status: { usage: 'status', summary: 'show gas, pending settlements and the last audit' },
  revenue: { usage: 'revenue', summary: 'show revenue and calls over time', options: series },
  breakdown: {
    ...{ usage: 'top <by>', summary: 'rank by route, offer, rail or buyer' },
    options: { ...range, limit: ['<count>', 'how many, up to 50 (default: 10)'] },
  },
  payments: {
    ...{ usage: 'payments', summary: 'list payments' },
    options: { ...payments, ...paging, since: ['<cursor>', "what has changed since an earlier answer's cursor"] },
  },
  payment: { usage: 'payment <id>', summary: 'show a payment and its timeline' },
  vouchers: { usage: 'vouchers', summary: 'list vouchers', options: { ...vouchers, ...paging } },
  voucher: { usage: 'voucher <id>', summary: 'show a voucher and its keys' },
  grantCredits: {
    ...{ usage: 'grant <id> <credits>', summary: 'add credits to a voucher' },
    options: { note: ['<text>', 'why, for the log'] },
  },
  revokeVoucher: { usage: 'revoke <id>', summary: 'revoke a voucher' },
  revokeKey: { usage: 'revoke-key <id> <keyId>', summary: "revoke one of a voucher's keys, and those made with it" },
  offers: { usage: 'offers', summary: 'list offers', options: paging },
  createOffer: {
    ...{ usage: 'create-offer <name> <price>', summary: "create an offer, at a price such as '$5' or free" },
    options: {
      credits: ['<count>', 'the credits that it gives'],
      duration: ['<duration>', 'the time that it gives, such as 30d'],
      services: ['<names...>', 'the services that take it (default: all)'],
      trial: ['', 'each address may have it once'],
    },
  },
  retireOffer: { usage: 'retire-offer <id>', summary: 'stop selling an offer' },
  agreements: { usage: 'agreements', summary: 'list agreements', options: paging },
  refunds: { usage: 'refunds', summary: 'list refunds', options: paging },
  refund: { usage: 'refund <charge>', summary: "refund a charge, from the exchange's SCRIP_REFUND_KEY" },
  owed: { usage: 'owed', summary: 'show what is owed, unpaid or being refunded' },
  audits: { usage: 'audits', summary: 'list audits', options: paging },
  startAudit: {
    ...{ usage: 'audit', summary: 'start an audit on the exchange' },
    options: { offline: ['', 'check the books alone'], since: ['<time>', 'ask the chain only about payments since'] },
  },
  actions: { usage: 'log', summary: 'list management actions', options: paging },
  webhooks: { usage: 'webhooks', summary: 'list webhook endpoints' },
  createWebhook: {
    ...{ usage: 'add-webhook <url>', summary: 'add a webhook endpoint, and show its secret' },
    options: {
      events: ['<types...>', 'the events that it gets (default: all)'],
      lowCredits: ['<count>', 'the threshold of credits.low (default: 10)'],
    },
  },
  removeWebhook: { usage: 'remove-webhook <id>', summary: 'remove a webhook endpoint' },
  deliveries: {
    ...{ usage: 'deliveries', summary: 'list webhook deliveries' },
    options: { webhook: ['<id>', "one endpoint's"], state: ['<state>', 'pending, delivered or failed'], ...paging },
  },
  resend: { usage: 'resend <id>', summary: 'send a delivery again' },
  exportPayments: { usage: 'export-payments', summary: 'print payments as CSV', options: payments },
  exportRevenue: { usage: 'export-revenue', summary: 'print revenue over time as CSV', options: series },
  exportVouchers: { usage: 'export-vouchers', summary: 'print vouchers as CSV', options: vouchers },
  exportRefunds: { usage: 'export-refunds', summary: 'print refunds as CSV' },
}
