import type { z } from 'zod'
import * as schemas from './schemas.js'

const at = <Method extends string, Path extends string>(method: Method, path: Path, summary: string) =>
  ({ method, path: `/v1/admin/${path}`, summary, auth: 'operator' }) as const

const { pageQuery } = schemas

/** The management routes, under `/scrip`. This file and its schemas import nothing of Node's. */
export const specs = {
  status: { ...at('GET', 'status', 'Show gas, pending settlements and the last audit'), response: schemas.statusView },
  revenue: {
    ...at('GET', 'revenue', 'Show revenue and calls over time'),
    ...{ query: schemas.revenueQuery, response: schemas.revenueView },
  },
  breakdown: {
    ...at('GET', 'revenue/breakdown', 'Rank routes, offers, rails or buyers'),
    ...{ query: schemas.breakdownQuery, response: schemas.breakdownView },
  },
  payments: { ...at('GET', 'payments', 'List payments'), query: schemas.paymentQuery, response: schemas.paymentPage },
  payment: { ...at('GET', 'payments/:id', 'Show a payment and its timeline'), response: schemas.paymentDetail },
  vouchers: { ...at('GET', 'vouchers', 'List vouchers'), query: schemas.voucherQuery, response: schemas.voucherPage },
  voucher: { ...at('GET', 'vouchers/:id', 'Show a voucher and its keys'), response: schemas.voucherDetail },
  grantCredits: {
    ...at('POST', 'vouchers/:id/grants', 'Add credits to a voucher'),
    ...{ body: schemas.grantRequest, response: schemas.voucherDetail },
  },
  revokeVoucher: { ...at('DELETE', 'vouchers/:id', 'Revoke a voucher'), response: schemas.voucherDetail },
  revokeKey: {
    ...at('DELETE', 'vouchers/:id/keys/:keyId', 'Revoke a key, and those made with it'),
    response: schemas.voucherDetail,
  },
  offers: { ...at('GET', 'offers', 'List offers'), query: pageQuery, response: schemas.offerPage },
  createOffer: {
    ...at('POST', 'offers', 'Create an offer'),
    ...{ body: schemas.offerRequest, status: 201 as const, response: schemas.offerView },
  },
  retireOffer: { ...at('DELETE', 'offers/:id', 'Stop selling an offer'), response: schemas.offerView },
  agreements: { ...at('GET', 'agreements', 'List agreements'), query: pageQuery, response: schemas.agreementPage },
  refunds: { ...at('GET', 'refunds', 'List refunds'), query: pageQuery, response: schemas.refundPage },
  refund: { ...at('POST', 'refunds', 'Refund a charge'), body: schemas.refundRequest, response: schemas.refundResult },
  owed: { ...at('GET', 'owed', 'Show what is owed, unpaid or being refunded'), response: schemas.owedView },
  audits: { ...at('GET', 'audits', 'List audits'), query: pageQuery, response: schemas.auditPage },
  startAudit: {
    ...at('POST', 'audits', 'Start an audit'),
    ...{ body: schemas.auditRequest, status: 201 as const, response: schemas.auditView },
  },
  actions: { ...at('GET', 'actions', 'List management actions'), query: pageQuery, response: schemas.actionPage },
  webhooks: { ...at('GET', 'webhooks', 'List webhook endpoints'), response: schemas.webhookList },
  createWebhook: {
    ...at('POST', 'webhooks', 'Add a webhook endpoint, and show its secret'),
    ...{ body: schemas.webhookRequest, status: 201 as const, response: schemas.newWebhookView },
  },
  removeWebhook: { ...at('DELETE', 'webhooks/:id', 'Remove a webhook endpoint'), response: schemas.webhookView },
  deliveries: {
    ...at('GET', 'deliveries', 'List webhook deliveries and their attempts'),
    ...{ query: schemas.deliveryQuery, response: schemas.deliveryPage },
  },
  resend: { ...at('POST', 'deliveries/:id/resend', 'Send a delivery again'), response: schemas.deliveryView },
  exportPayments: {
    ...at('GET', 'exports/payments.csv', 'Export payments as CSV'),
    ...{ query: schemas.paymentFilter, response: schemas.csv },
  },
  exportRevenue: {
    ...at('GET', 'exports/revenue.csv', 'Export revenue over time as CSV'),
    ...{ query: schemas.revenueQuery, response: schemas.csv },
  },
  exportVouchers: {
    ...at('GET', 'exports/vouchers.csv', 'Export vouchers as CSV'),
    ...{ query: schemas.voucherFilter, response: schemas.csv },
  },
  exportRefunds: {
    ...at('GET', 'exports/refunds.csv', 'Export refunds as CSV'),
    ...{ query: schemas.noQuery, response: schemas.csv },
  },
} as const

export type Specs = typeof specs

/** What a route answers, such as `Answer<'payments'>`. */
export type Answer<Name extends keyof Specs> = z.output<Specs[Name]['response']>
