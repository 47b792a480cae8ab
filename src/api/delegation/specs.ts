import { orderView } from '../market/schemas.js'
import type { RouteSpec } from '../route.js'
import * as schemas from './schemas.js'

const { delegationView, fundingView, subscriptionView } = schemas

/** The routes of delegations, under `/scrip`. */
export const specs = {
  funding: {
    ...{ method: 'GET', path: '/v1/delegations/funding', auth: 'key', query: schemas.fundingQuery },
    ...{ response: fundingView, summary: 'Say what your wallet lets delegations draw, and how to change that' },
  },
  fund: {
    ...{ method: 'POST', path: '/v1/delegations/funding', auth: 'key', body: schemas.fundingRequest },
    ...{ response: fundingView, summary: "Set your wallet's allowance by a permit, with the exchange's gas" },
  },
  subscriptions: {
    ...{ method: 'GET', path: '/v1/delegations/subscriptions', auth: 'key', query: schemas.pageQuery },
    ...{ response: schemas.subscriptionPage, summary: 'List your subscriptions' },
  },
  cancel: {
    ...{ method: 'DELETE', path: '/v1/delegations/subscriptions/:id', auth: 'key', response: subscriptionView },
    summary: 'Cancel a subscription',
  },
  create: {
    ...{ method: 'POST', path: '/v1/delegations', auth: 'key', body: schemas.delegationRequest },
    ...{ status: 201, response: delegationView, summary: 'Create a delegation' },
  },
  list: {
    ...{ method: 'GET', path: '/v1/delegations', auth: 'key', query: schemas.delegationQuery },
    ...{ response: schemas.delegationPage, summary: 'List your delegations' },
  },
  get: {
    method: 'GET',
    path: '/v1/delegations/:id',
    auth: 'key',
    response: delegationView,
    summary: 'Get a delegation',
  },
  revoke: {
    ...{ method: 'DELETE', path: '/v1/delegations/:id', auth: 'key', response: delegationView },
    summary: 'Revoke a delegation',
  },
  order: {
    ...{ method: 'POST', path: '/v1/delegations/:id/orders', auth: 'key', body: schemas.orderRequest },
    ...{ response: orderView, summary: 'Order a plan, and pay by a delegation' },
  },
  subscribe: {
    ...{ method: 'POST', path: '/v1/delegations/:id/subscriptions', auth: 'key', body: schemas.subscriptionRequest },
    ...{ status: 201, response: subscriptionView, summary: 'Order a plan now and in each period to come' },
  },
} as const satisfies Record<string, RouteSpec>
