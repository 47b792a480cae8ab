import { createHash, randomBytes } from 'node:crypto'
import { type OAuthClientProvider, UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import {
  type OAuthClientInformationMixed,
  type OAuthTokens,
  OpenIdProviderDiscoveryMetadataSchema,
} from '@modelcontextprotocol/sdk/shared/auth.js'
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js'
import fc from 'fast-check'
import { privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, expect, inject, onTestFinished, test } from 'vitest'
import { faultOfDestination } from '../src/api/login/destination.js'
import { createBuyer } from '../src/client/index.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { type PlainMcp, startPlainMcp } from './support/plain-mcp.js'
import { createDatabase } from './support/postgres.js'

const callback = 'http://127.0.0.1:9/callback'
const admin = 'an-admin-token-of-more-than-32-characters'
let chain: TestChain
let upstream: PlainMcp
let exchange: TestExchange

beforeAll(async () => {
  ;[chain, upstream] = await Promise.all([startTestChain(), startPlainMcp()])
  const services = {
    helper: { upstream: upstream.url, oauth: true, tools: { echo: { price: '$0.002', credits: 2 } } },
    api: { upstream: upstream.url, routes: { 'GET /other': { credits: 1 } } },
  }
  const config = { services, database: await createDatabase(inject('postgresUrl')) }
  exchange = await startExchange(chain, { nodes: 2, config, env: { SCRIP_ADMIN_TOKEN: admin } })
})
afterAll(async () => {
  await exchange.stop()
  await Promise.all([chain.stop(), upstream.stop()])
})

async function post(path: string, body: object, headers = {}, node = 0) {
  const form = body instanceof URLSearchParams
  const response = await fetch(`${exchange.urls[node]}/scrip${path}`, {
    method: 'POST',
    headers: { ...(!form && { 'content-type': 'application/json' }), ...headers },
    body: form ? body : JSON.stringify(body),
  })
  return { status: response.status, ...JSON.parse(await response.text()) }
}

async function holder() {
  const { key } = await chain.wallet(10_000n)
  const bought = await createBuyer({ key }).accept(exchange.url, 'ten')
  return { account: privateKeyToAccount(key), key: String(bought.key), voucher: bought.voucher.id }
}

async function ticketAt(url: URL | string): Promise<string> {
  return /data-ticket="([\w-]+)"/.exec(await (await fetch(url)).text())?.[1] ?? ''
}

/** Begins the flow by hand, as far as the page. */
async function begin(query: Record<string, string> = {}) {
  const { client_id, client_secret } = await post('/oauth/register', { redirect_uris: [callback] })
  const code_verifier = randomBytes(32).toString('base64url')
  const code_challenge = createHash('sha256').update(code_verifier).digest('base64url')
  const asked = { client_id, code_challenge, code_challenge_method: 'S256', response_type: 'code' }
  const wanted = { scope: 'agent:helper', resource: `${exchange.url}/mcp`, ...query }
  const url = `${exchange.url}/scrip/oauth/authorize?${new URLSearchParams({ ...asked, ...wanted })}`
  const send = (path: string, fields: Record<string, string>, node = 1) =>
    post(path, new URLSearchParams({ client_id, client_secret, ...fields }), {}, node)
  return {
    url,
    async consent(key: string, terms = {}) {
      const body = { ticket: await ticketAt(url), plan: 'ten', limit: '4', days: '1', ...terms }
      const answer = await post('/login/consent', body, { authorization: `Bearer ${key}` }, 1)
      return answer.location ? new URL(answer.location).searchParams.get('code') : answer.code
    },
    redeem: (code: string, more = {}, node = 1) =>
      send('/oauth/token', { grant_type: 'authorization_code', code, code_verifier, ...more }, node),
    refresh: (refresh_token: string, more = {}) =>
      send('/oauth/token', { grant_type: 'refresh_token', refresh_token, ...more }),
    revoke: (token: string) => send('/oauth/revoke', { token }),
  }
}

async function spend(token: string): Promise<string> {
  const call = { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name: 'echo', arguments: { text: 'a' } } }
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' }
  const response = await fetch(`${exchange.url}/mcp`, { method: 'POST', headers, body: JSON.stringify(call) })
  return JSON.parse(await response.text()).error?.data.problem.code ?? 'served'
}

test('the official client signs a wallet in, and spends up to the limit and no further', async () => {
  const { account } = await holder()
  const kept: { client?: OAuthClientInformationMixed; tokens?: OAuthTokens; verifier?: string; page?: URL } = {}
  const authProvider: OAuthClientProvider = {
    redirectUrl: callback,
    clientMetadata: { client_name: 'A host', redirect_uris: [callback], token_endpoint_auth_method: 'none' },
    state: () => 'a&b',
    clientInformation: () => kept.client,
    saveClientInformation: (client) => void Object.assign(kept, { client }),
    tokens: () => kept.tokens,
    saveTokens: (tokens) => void Object.assign(kept, { tokens }),
    codeVerifier: () => kept.verifier ?? '',
    saveCodeVerifier: (verifier) => void Object.assign(kept, { verifier }),
    redirectToAuthorization: (page) => void Object.assign(kept, { page }),
  }
  const transport = new StreamableHTTPClientTransport(new URL(`${exchange.url}/mcp`), { authProvider })
  const client = new Client({ name: 'host', version: '1' })
  onTestFinished(() => client.close())
  await client.connect(transport as Transport)
  const echo = () => client.callTool({ name: 'echo', arguments: { text: 'hello' } })
  await expect(echo()).rejects.toThrow(UnauthorizedError)

  const ticket = await ticketAt(kept.page ?? '')
  const { address, nonce, message } = await post('/login/challenge', { ticket, address: account.address.toLowerCase() })
  const proof = { 'scrip-proof': `${address}.${nonce}.${await account.signMessage({ message })}` }
  const signedIn = await post('/login/sign-in', { ticket }, proof)
  expect(signedIn).toMatchObject({ account: account.address, choices: [{ id: 'ten', credits: '10' }] })
  expect(await post('/login/sign-in', { ticket }, proof)).toMatchObject({ code: 'proof_used' })
  const terms = { plan: 'ten', limit: '5', days: '7' }
  expect(await post('/login/consent', { ticket, ...terms })).toMatchObject({ status: 401 })
  const { location } = await post('/login/consent', { ticket: signedIn.ticket, ...terms })
  expect(await post('/login/consent', { ticket: signedIn.ticket, ...terms })).toMatchObject({ code: 'login_expired' })
  const { code = '', ...rest } = Object.fromEntries(new URL(location).searchParams)
  expect(rest).toEqual({ state: 'a&b', iss: exchange.url })
  await transport.finishAuth(code)

  const runs = upstream.runs.length
  for (const _ of [1, 2]) expect(await echo()).toMatchObject({ content: [{ text: 'hello' }] })
  await expect(echo()).rejects.toMatchObject({ data: { problem: { code: 'key_limit_reached' } } })
  expect(upstream.runs.length - runs).toBe(2)
  const other = await fetch(`${exchange.url}/other`, {
    headers: { authorization: `Bearer ${kept.tokens?.access_token}` },
  })
  expect(await other.json()).toMatchObject({ code: 'service_not_covered' })
})

test('a refresh token is good once, keeps what was spent, and is revoked with its access token', async () => {
  const [flow, stranger] = [await begin(), await begin()]
  const first = await flow.redeem(await flow.consent((await holder()).key))
  expect(await spend(first.access_token)).toBe('served')
  expect(await stranger.refresh(first.refresh_token)).toMatchObject({ error: 'invalid_grant' })
  expect(await flow.refresh(first.refresh_token, { scope: 'agent:api' })).toMatchObject({ error: 'invalid_scope' })
  const second = await flow.refresh(first.refresh_token)
  expect(await flow.refresh(first.refresh_token)).toMatchObject({ error: 'invalid_grant' })
  await stranger.revoke(second.access_token)
  expect([await spend(second.access_token), await spend(second.access_token)]).toEqual(['served', 'key_limit_reached'])
  expect(JSON.stringify(await exchange.query('SELECT * FROM oauth_grants'))).not.toContain(second.refresh_token)

  expect(await flow.revoke(second.refresh_token)).toEqual({ status: 200 })
  expect(await spend(second.access_token)).toBe('key_revoked')
  expect(await flow.refresh(second.refresh_token)).toMatchObject({ error: 'invalid_grant' })
})

test('a code takes its own client, verifier, redirect and resource, and is good once on any node', async () => {
  const [flow, stranger] = [await begin(), await begin()]
  const code = await flow.consent((await holder()).key)
  const refusals = [
    await stranger.redeem(code),
    await flow.redeem(code, { client_secret: 'wrong' }),
    await flow.redeem(code, { code_verifier: 'x'.repeat(43) }),
    await flow.redeem(code, { redirect_uri: `${callback}2` }),
    await flow.redeem(code, { resource: 'https://other.example/mcp' }),
  ]
  expect(refusals.map(({ error }) => error.slice(8))).toEqual(['grant', 'client', 'grant', 'grant', 'target'])
  const tries = await Promise.all([0, 1, 0, 1].map((node) => flow.redeem(code, {}, node)))
  const [winner, ...others] = tries.filter(({ status }) => status === 200)
  expect(others).toEqual([])
  expect(await spend(winner.access_token)).toBe('key_revoked')
})

test('access ends with the key that allowed it, and a limited key allows none', async () => {
  const { account, key, voucher } = await holder()
  const flow = await begin()
  const as = (secret: string) => ({ authorization: `Bearer ${secret}` })
  const apiKey = await post('/v1/keys', { account: account.address }, as(admin))
  const child = await post(`/v1/vouchers/${voucher}/keys`, {}, as(key))
  for (const [parent, path, by] of [
    [apiKey, `keys/${apiKey.id}`, admin],
    [child, `vouchers/${voucher}/keys/${child.id}`, key],
  ]) {
    const tokens = await flow.redeem(await flow.consent(parent.key))
    expect(await spend(tokens.access_token)).toBe('served')
    expect(await flow.consent(tokens.access_token)).toBe('key_not_allowed')
    await fetch(`${exchange.url}/scrip/v1/${path}`, { method: 'DELETE', headers: as(by) })
    expect(await spend(tokens.access_token)).toBe('key_revoked')
    expect(await flow.refresh(tokens.refresh_token)).toMatchObject({ error: 'invalid_grant' })
  }
  expect(await flow.consent(key, { plan: 'pass' })).toBe('plan_not_taken')
  for (const limit of [undefined, '0', '1.5']) expect(await flow.consent(key, { limit })).toBe('malformed_request')
})

test("a registered agent's plan is spent from its balance, and an address that it does not list is flagged", async () => {
  const as = (secret: string) => ({ authorization: `Bearer ${secret}` })
  const plan = { metadata: { name: 'Starter' }, price: { kind: 'free' }, credits: '7' }
  const api = { endpoints: [{ method: 'POST', url: 'https://agent.example/mcp' }] }
  const agent = await post('/v1/agents', { metadata: { name: 'Sage' }, api, plan }, as(admin))
  const { key } = await post('/v1/keys', { account: `0x${'12'.repeat(20)}` }, as(admin))
  const scope = `agent:${agent.id}`
  const flow = await begin({ scope, resource: 'https://agent.example/mcp' })
  const signIn = async () => post('/login/sign-in', { ticket: await ticketAt(flow.url) }, as(key))
  expect((await signIn()).choices).toEqual([])
  await post(`/v1/plans/${agent.plans[0]}/order`, {}, as(key))
  expect((await signIn()).choices).toEqual([{ id: agent.plans[0], name: 'Starter', credits: '7' }])
  expect(await flow.redeem(await flow.consent(key, { plan: agent.plans[0] }))).toMatchObject({ scope })
  const listed = await (await fetch(`${exchange.url}/scrip/v1/access-tokens`, { headers: as(key) })).json()
  expect(listed).toMatchObject({ tokens: [{ agentId: agent.id, creditLimit: '4' }] })

  const elsewhere = await begin({ scope, resource: 'https://other.example/mcp' })
  expect(await (await fetch(elsewhere.url)).text()).toContain('does not know the agent')
  expect(await (await fetch(flow.url)).text()).not.toContain('does not know the agent')
})

test.each([
  [{ redirect_uri: 'https://other.example/' }, 'Unregistered redirect_uri'],
  [{ client_id: 'nobody' }, 'Invalid client_id'],
  [{ code_challenge_method: 'plain' }, 'S256'],
  [{ scope: 'agent:a agent:b' }, 'one agent'],
  [{ scope: 'agent:agt_none' }, 'no such agent'],
  [{ resource: 'https://a.example/#b' }, 'no fragment'],
])('a request with %o gets a page that says why, and no redirect', async (query, reason) => {
  const response = await fetch((await begin(query)).url, { redirect: 'manual' })
  expect([response.status, await response.text()]).toEqual([400, expect.stringContaining(reason)])
})

test('registration takes only safe redirects and bounded metadata', async () => {
  const register = (uris: string[], client_name = 'a') => post('/oauth/register', { redirect_uris: uris, client_name })
  expect(await register(['cursor://app/callback', 'https://a.example/b'])).toMatchObject({ status: 201 })
  const bad = ['http://a.example/', 'javascript:1', 'file:///a', 'https://a@b.example/', 'https://a.example/#b']
  for (const uris of [[], Array(11).fill(callback), ...bad.map((uri) => [uri])]) {
    expect(await register(uris)).toMatchObject({ error: 'invalid_client_metadata' })
  }
  expect(await register([callback], 'a'.repeat(101))).toMatchObject({ error: 'invalid_client_metadata' })
  expect(await register([callback], 'a'.repeat(20_000))).toMatchObject({ status: 413 })
})

test('a flood of registrations pushes out the oldest strangers, and no client that has a grant', async () => {
  const [known, stranger] = [await begin(), await begin()]
  await known.consent((await holder()).key)
  const flood = "INSERT INTO oauth_clients SELECT 'flood' || n, '{}', 1, ?::bigint FROM generate_series(1, 10000) AS n"
  await exchange.query(flood, [String(Date.now() + 30 * 86_400_000)])
  const statuses = [known, stranger, await begin()].map(async ({ url }) => (await fetch(url)).status)
  expect(await Promise.all(statuses)).toEqual([200, 400, 200])
  expect(await exchange.query('SELECT count(*) AS n FROM oauth_clients WHERE stranger = 1')).toEqual([{ n: 10_000 }])
})

test('a site is only ever https or on this machine', () => {
  const starts = fc.constantFrom('http://', 'https://', ' javascript:', 'http://localhost', 'http://127.0.0.1', '')
  const property = fc.property(starts, fc.string(), (start, rest) => {
    if (faultOfDestination(start + rest, { apps: false })) return
    expect(new URL(start + rest).origin).toMatch(/^https:|^http:\/\/(localhost|127\.0\.0\.1)(:\d+)?$/)
  })
  fc.assert(property, { seed: 6, numRuns: 500 })
})

test("OpenID's discovery names the same endpoints", async () => {
  const read = async (name: string) => (await fetch(`${exchange.url}/.well-known/${name}`)).json()
  const metadata = OpenIdProviderDiscoveryMetadataSchema.parse(await read('openid-configuration'))
  expect(await read('oauth-authorization-server')).toMatchObject({
    issuer: exchange.url,
    token_endpoint: metadata.token_endpoint,
  })
})

test('a code lasts five minutes, a page fifteen, and a grant as long as was chosen', async () => {
  const [flow, { key }] = [await begin(), await holder()]
  const tokens = await flow.redeem(await flow.consent(key))
  const [code, ticket] = [await flow.consent(key), await ticketAt(flow.url)]
  exchange.skip(5 * 60_000)
  expect(await flow.redeem(code)).toMatchObject({ error: 'invalid_grant' })
  exchange.skip(10 * 60_000)
  expect(await flow.consent(key, { ticket })).toBe('login_expired')
  exchange.skip(86_400_000)
  expect(await flow.refresh(tokens.refresh_token)).toMatchObject({ error: 'invalid_grant' })
  expect(await spend(tokens.access_token)).toBe('key_expired')
})
