import type { RouteSpec } from '../route.js'
import * as schemas from './schemas.js'

const { agentPage, agentView, orderView, planPage, planView, searchQuery: query } = schemas

/** The market's routes, under `/scrip`. */
export const specs = {
  account: {
    ...{ method: 'GET', path: '/v1/account', auth: 'key', response: schemas.accountView },
    summary: 'Say whose API key this is',
  },
  createKey: {
    ...{ method: 'POST', path: '/v1/keys', auth: 'keyOrProof', body: schemas.keyRequest },
    ...{ status: 201, response: schemas.newKeyView, summary: 'Make an API key' },
  },
  listKeys: {
    ...{ method: 'GET', path: '/v1/keys', auth: 'keyOrProof', query: schemas.keyQuery, response: schemas.keyPage },
    summary: 'List API keys',
  },
  revokeKey: {
    ...{ method: 'DELETE', path: '/v1/keys/:id', auth: 'keyOrProof', response: schemas.keyView },
    summary: 'Revoke an API key, and the access tokens that it issued',
  },
  registerPlan: {
    ...{ method: 'POST', path: '/v1/plans', auth: 'builder', body: schemas.planRequest },
    ...{ status: 201, response: planView, summary: 'Register a plan' },
  },
  searchPlans: { method: 'GET', path: '/v1/plans', auth: 'none', query, response: planPage, summary: 'Search plans' },
  getPlan: { method: 'GET', path: '/v1/plans/:id', auth: 'none', response: planView, summary: 'Get a plan' },
  planAgents: {
    ...{ method: 'GET', path: '/v1/plans/:id/agents', auth: 'none', query, response: agentPage },
    summary: 'List the agents that take a plan',
  },
  orderPlan: {
    ...{ method: 'POST', path: '/v1/plans/:id/order', auth: 'key', response: orderView },
    summary: "Order a plan for the key's account. One with a price is answered 402 until it is paid",
  },
  grant: {
    ...{ method: 'POST', path: '/v1/plans/:id/grants', auth: 'builder', body: schemas.grantRequest },
    ...{ response: orderView, summary: 'Give credits or time on your own plan' },
  },
  balance: {
    ...{ method: 'GET', path: '/v1/plans/:id/balance', auth: 'key', query: schemas.balanceQuery },
    ...{ response: schemas.balanceView, summary: "Get a holder's balance" },
  },
  registerAgent: {
    ...{ method: 'POST', path: '/v1/agents', auth: 'builder', body: schemas.agentRequest },
    ...{ status: 201, response: agentView, summary: 'Register an agent, and perhaps a plan with it' },
  },
  searchAgents: {
    ...{ method: 'GET', path: '/v1/agents', auth: 'none', query, response: agentPage },
    summary: 'Search agents',
  },
  getAgent: { method: 'GET', path: '/v1/agents/:id', auth: 'none', response: agentView, summary: 'Get an agent' },
  changeAgent: {
    ...{ method: 'PUT', path: '/v1/agents/:id', auth: 'builder', body: schemas.agentChange, response: agentView },
    summary: 'Change your own agent',
  },
  agentPlans: {
    ...{ method: 'GET', path: '/v1/agents/:id/plans', auth: 'none', query, response: planPage },
    summary: 'List the plans that an agent takes',
  },
  addPlan: {
    ...{ method: 'PUT', path: '/v1/agents/:id/plans/:planId', auth: 'builder', response: agentView },
    summary: 'Let your agent take one of your plans',
  },
  removePlan: {
    ...{ method: 'DELETE', path: '/v1/agents/:id/plans/:planId', auth: 'builder', response: agentView },
    summary: 'Stop your agent taking a plan',
  },
  issueToken: {
    ...{ method: 'POST', path: '/v1/access-tokens', auth: 'key', body: schemas.tokenRequest },
    ...{ status: 201, response: schemas.newTokenView, summary: 'Issue an access token' },
  },
  listTokens: {
    ...{ method: 'GET', path: '/v1/access-tokens', auth: 'key', query: schemas.tokenQuery },
    ...{ response: schemas.tokenPage, summary: 'List your access tokens' },
  },
  revokeToken: {
    ...{ method: 'DELETE', path: '/v1/access-tokens/:id', auth: 'key', response: schemas.tokenView },
    summary: 'Revoke an access token',
  },
} as const satisfies Record<string, RouteSpec>
