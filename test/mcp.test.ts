import { spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import {
  discoverOAuthProtectedResourceMetadata,
  extractWWWAuthenticateParams,
} from '@modelcontextprotocol/sdk/client/auth.js'
import type { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { ToolListChangedNotificationSchema } from '@modelcontextprotocol/sdk/types.js'
import express from 'express'
import { evm } from 'mppx/client'
import { McpClient } from 'mppx/mcp/client'
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { z } from 'zod'
import { parseConfig, remoteOutlet, serve } from '../src/index.js'
import { Payments } from '../src/payments/index.js'
import { createMcp, type Mcp, type McpStartOptions, type RunningMcp } from '../src/payments/mcp.js'
import { connect, mcpMarket, offers, post, rpc, text, Worker, x402Meta } from './promises/mcp-market.js'
import { voucherPurse } from './promises/purses.js'
import { keepsThePromises } from './promises/suite.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { silentLog, startExchange, type TestExchange } from './support/exchange.js'
import { gate } from './support/upstream.js'
import { drain, usdc } from './support/x402.js'

let chain: TestChain
let exchange: TestExchange
let mcp: Mcp
let url: string
let runs = 0
let during = async (_signal: AbortSignal) => {}
const apiKey = randomUUID()
const worker = new Worker()
const servers: RunningMcp[] = []
const clients: Client[] = []
const city = z.object({ city: z.string().describe('City name') })

async function start(options: Partial<McpStartOptions> = {}) {
  const server = await mcp.start({ port: 0, agentId: 'api', serverName: 'weather-mcp', version: '0.1.0', ...options })
  servers.push(server)
  return server.info.url
}

async function open(...[at = url, ...rest]: Partial<Parameters<typeof connect>>) {
  const client = await connect(at, ...rest)
  clients.push(client)
  return client
}

async function keyed(credits: number) {
  const { credential, charged } = await voucherPurse.buyer(chain, exchange, credits)
  const headers = await credential()
  return { client: await open(url, headers), charged, headers }
}

beforeAll(async () => {
  chain = await startTestChain()
  exchange = await startExchange(chain, { offers, env: { SCRIP_ADMIN_TOKEN: apiKey } })
  mcp = createMcp({ url: new URL(exchange.url), outlet: remoteOutlet({ url: exchange.url, apiKey }) })
  for (const [name, timeout] of [
    ['work', 30_000],
    ['hasty', 100],
  ] as const) {
    mcp.registerTool(
      name,
      {},
      ({ sendNotification, _meta }) =>
        worker.work(() =>
          sendNotification({
            method: 'notifications/progress',
            params: { progressToken: _meta?.progressToken ?? 0, progress: 1 },
          }),
        ),
      { price: '$0.001', credits: 1n, timeout },
    )
  }
  mcp.registerTool(
    'weather.today',
    { title: "Today's Weather", description: 'Get weather for a city', inputSchema: city },
    async ({ city }, { _meta, sendNotification, signal }) => {
      runs++
      const progressToken = _meta?.progressToken
      if (progressToken !== undefined)
        await sendNotification({ method: 'notifications/progress', params: { progressToken, progress: 1, total: 2 } })
      await during(signal)
      return text(`Weather for ${city}: Sunny, 25C`)
    },
    { credits: 4n, price: '$0.002' },
  )
  mcp.registerTool('premium', { inputSchema: { premium: z.boolean().default(true) } }, () => text('ok'), {
    credits: (ctx) => (ctx.args.premium ? 7n : 1n),
  })
  const sized = { inputSchema: { size: z.number() } }
  const fill = ({ size }: { size: number }) => text('x'.repeat(size))
  mcp.registerTool('tiered', sized, fill, {
    credits(ctx) {
      const size = JSON.stringify(ctx.result).length
      return size > 1000 ? 5n : size > 500 ? 3n : 1n
    },
  })
  mcp.registerTool('capped', sized, fill, {
    credits: ({ result }) => (result.length === 13 ? -1 : result.length),
    maxCredits: 2,
  })
  mcp.registerTool(
    'typed',
    { outputSchema: { sum: z.number() } },
    () => ({ content: [], structuredContent: { sum: 3 } }),
    { price: '$0.001' },
  )
  mcp.registerTool('free', {}, () => text('free'), { price: 'free' })
  mcp.registerTool('zero', {}, () => text('zero'), { credits: () => 0n })
  const read = (uri: URL) => ({ contents: [{ uri: uri.href, text: '{...}' }] })
  mcp.registerResource('By city', 'weather://{city}', {}, read, {
    credits: ({ args }) => (args.city === 'oslo' ? 2n : 1n),
  })
  mcp.registerResource('Weather Data', 'weather://today', { mimeType: 'application/json' }, read, {
    credits: 5n,
    price: '$0.001',
  })
  mcp.registerResource('Broken', 'broken://always', {}, () => Promise.reject(new Error('no data')))
  mcp.registerPrompt(
    'weather.ensureCity',
    { argsSchema: city },
    (args) => ({ messages: [{ role: 'user', content: { type: 'text', text: args.city } }] }),
    { credits: (ctx) => (ctx.result.length > 100 ? 2n : 1n) },
  )
  url = await start()
})
afterEach(async () => {
  during = async () => {}
  await Promise.all(clients.splice(0).map((client) => client.close()))
})
afterAll(async () => {
  await Promise.all(servers.map((server) => server.stop()))
  await exchange.stop()
  await chain.stop()
})

const london = { name: 'weather.today', arguments: { city: 'London' } }
const sunny = text('Weather for London: Sunny, 25C')

keepsThePromises('an MCP server with a remote exchange, paid by a key', () =>
  mcpMarket({ chain, exchange, pays: 'key', urls: [url], hasty: { url, name: 'hasty' }, worker }),
)

describe('credits', () => {
  test('with 10 credits and a price of 4 a tool runs twice, with progress, and a payment takes over', async () => {
    const { client, charged } = await keyed(10)
    const before = runs
    const seen = gate()
    during = () => seen.opened
    expect(await client.callTool(london, undefined, { onprogress: seen.open })).toMatchObject(sunny)
    expect((await client.callTool(london))._meta).toMatchObject({
      'scrip/receipt': { credits: { charged: '4', remaining: '2' } },
    })
    const refusal = await client.callTool(london).catch((error) => error)
    expect(refusal).toMatchObject({ code: -32003, data: { problem: { code: 'insufficient_credits' } } })
    expect([runs - before, await charged()]).toEqual([2, 8])
    const _meta = await x402Meta((await chain.wallet(2000n)).account, refusal.data)
    expect(await client.callTool({ ...london, _meta })).toMatchObject(sunny)
  })

  test('a function of the arguments holds what it says, of the arguments as the handler gets them', async () => {
    const { client, charged } = await keyed(1)
    await expect(client.callTool({ name: 'premium' })).rejects.toMatchObject({ code: -32003 })
    expect(await client.callTool({ name: 'premium', arguments: { premium: 'no' } })).toMatchObject({ isError: true })
    expect(await client.callTool({ name: 'zero' })).toMatchObject(text('zero'))
    await client.callTool({ name: 'premium', arguments: { premium: false } })
    expect(await charged()).toBe(1)
  })

  test('a function of the result holds its maximum, charges no more, and hides what it cannot price', async () => {
    const warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
    const { client, charged } = await keyed(10)
    await client.callTool({ name: 'tiered', arguments: { size: 600 } })
    await client.callTool({ name: 'tiered', arguments: { size: 600 } })
    await expect(client.callTool({ name: 'tiered', arguments: { size: 1 } })).rejects.toMatchObject({ code: -32003 })
    await expect(client.callTool({ name: 'capped', arguments: { size: 13 } })).rejects.toMatchObject({ code: -32002 })
    await client.callTool({ name: 'capped', arguments: { size: 9 } })
    expect(await charged()).toBe(8)
    expect(String(warned.mock.calls)).toMatch(/returned -1.*Raise its maxCredits/)
  })

  test('resources and prompts are charged, and one that throws is free', async () => {
    const { client, charged } = await keyed(20)
    expect((await client.readResource({ uri: 'weather://today' })).contents).toHaveLength(1)
    await client.readResource({ uri: 'weather://oslo' })
    await expect(client.readResource({ uri: 'broken://always' })).rejects.toMatchObject({ code: -32002 })
    for (const city of ['Rome', 'x'.repeat(101)])
      await client.getPrompt({ name: 'weather.ensureCity', arguments: { city } })
    expect(await charged()).toBe(5 + 2 + 1 + 2)
    await expect((await open()).readResource({ uri: 'weather://today' })).rejects.toMatchObject({
      code: -32003,
      data: { x402Version: 2 },
    })
  })

  test('a cancelled tool is told to stop', async () => {
    const { client } = await keyed(10)
    const [caller, stopped] = [new AbortController(), gate()]
    during = async (signal) => {
      signal.addEventListener('abort', stopped.open)
      caller.abort()
      await stopped.opened
    }
    await expect(client.callTool(london, undefined, { signal: caller.signal })).rejects.toThrow()
    await stopped.opened
  })
})

describe('payment in band', () => {
  test("x402's challenge is a result, and its payment-identifier makes a retry free", async () => {
    const [client, { account }] = [await open(), await chain.wallet(4000n)]
    const { isError, structuredContent, content } = await client.callTool(london)
    expect([isError, JSON.parse(content[0].text)]).toEqual([true, structuredContent])
    expect(structuredContent).toMatchObject({ resource: { url: 'mcp://weather-mcp/tools/weather.today' } })
    const _meta = await x402Meta(account, structuredContent)
    _meta['x402/payment'].extensions['payment-identifier'].info.id = randomUUID()
    const [first, again] = [await client.callTool({ ...london, _meta }), await client.callTool({ ...london, _meta })]
    expect(first._meta?.['x402/payment-response']).toMatchObject({ success: true, payer: account.address })
    expect(again).toMatchObject(first)
    expect(await chain.balanceOf(account.address)).toBe(2000n)
  })

  test("an endless number or a huge payment is the buyer's fault, not the server's", async () => {
    const endless = JSON.stringify(rpc('tools/call', { name: 'work', arguments: { n: 7 } })).replace('7', '1e999')
    const huge = rpc('tools/call', { name: 'work', _meta: { 'x402/payment': 'x'.repeat(300_000) } })
    for (const message of [endless, huge]) expect((await (await post(url, message)).json()).error.code).toBe(-32602)
  })

  test('a tool with an output schema is refused in a way that the official client accepts', async () => {
    const client = await open()
    await client.listTools()
    const { content } = await client.callTool({ name: 'typed' })
    const _meta = await x402Meta((await chain.wallet(1000n)).account, JSON.parse(content[0].text))
    expect((await client.callTool({ name: 'typed', _meta })).structuredContent).toEqual({ sum: 3 })
  })

  test('a failed settlement hides the content, and asks again', async () => {
    const [client, { account }] = [await open(), await chain.wallet(2000n)]
    const _meta = await x402Meta(account, (await client.callTool(london)).structuredContent)
    during = () => drain(chain, account)
    const result = await client.callTool({ ...london, _meta })
    expect(result).toMatchObject({ isError: true, structuredContent: { x402Version: 2 } })
    expect(JSON.stringify(result)).not.toContain('Sunny')
  })

  test("mppx's client pays, and gets -32043 when it cannot", async () => {
    const { account } = await chain.wallet(2000n)
    const methods = [evm.charge({ account, authorization: { name: 'USDC', version: '2' } })]
    const client = McpClient.wrap(await open(), { methods })
    const receipt = { status: 'success', method: 'evm', challengeId: expect.any(String) }
    expect(await client.callTool(london)).toMatchObject({ ...sunny, receipt })
    await expect(client.callTool(london)).rejects.toMatchObject({ code: -32043 })
    const declared = await open(url, {}, { experimental: { payment: {} } })
    await expect(declared.readResource({ uri: 'weather://today' })).rejects.toMatchObject({
      code: -32042,
      data: { httpStatus: 402, challenges: [{ method: 'evm', request: { amount: '1000' } }] },
    })
  })
})

describe('the server', () => {
  test('lists for free, with prices, and tells of what is registered later', async () => {
    const client = await open()
    expect((await client.listTools()).tools.find(({ name }) => name === 'weather.today')).toMatchObject({
      description: 'Get weather for a city\n\nCosts $0.002 or 4 credits.',
      inputSchema: { required: ['city'] },
      _meta: { 'scrip/price': { price: '$0.002', credits: { min: '4', max: '4' } } },
    })
    expect((await client.listPrompts()).prompts[0]?.arguments).toMatchObject([{ name: 'city', required: true }])
    expect((await client.listResourceTemplates()).resourceTemplates).toHaveLength(1)
    let told = false
    client.setNotificationHandler(ToolListChangedNotificationSchema, () => {
      told = true
    })
    // The client opens its stream in its own time.
    const register = () => mcp.registerTool(randomUUID(), {}, () => text('new'))
    await expect.poll(() => told || register()).toBe(true)
  })

  test('has health, information and sessions that end, expire and are bounded', async () => {
    const at = await start({ sessions: { streams: 1 } })
    expect(await (await fetch(new URL('/health', at))).json()).toEqual({ status: 'ok' })
    expect(await (await fetch(new URL('/', at))).json()).toMatchObject({ name: 'weather-mcp', version: '0.1.0' })
    const hello = rpc('initialize', {
      protocolVersion: '2025-06-18',
      capabilities: {},
      clientInfo: { name: 'a', version: '1' },
    })
    const session = async () => ({ 'mcp-session-id': (await post(at, hello)).headers.get('mcp-session-id') ?? '' })
    const [one, other] = [await session(), await session()]
    const [first, second] = [await fetch(at, { headers: one }), await fetch(at, { headers: other })]
    expect([first.headers.get('content-type'), await first.text()]).toEqual(['text/event-stream', ''])
    expect((await fetch(at, { method: 'DELETE', headers: other })).status).toBe(200)
    await second.text()
    const ping = async (headers: Record<string, string>, to = at) => (await post(to, rpc('ping'), headers)).status
    expect([await ping(one), await ping(one, url), await ping(other), await ping({ 'mcp-session-id': 'x' })]).toEqual([
      200, 200, 404, 404,
    ])
    expect(await ping(one, await start({ sessions: { lifetime: 0 } }))).toBe(404)
    expect(await ping({ origin: 'http://rebound.example' })).toBe(403)
    expect((await (await post(at, '{')).json()).error.code).toBe(-32700)
  })

  test('with oauth, sends a host to sign in, and still takes payment in band', async () => {
    const at = await start({ oauth: true })
    const unpaid = await post(at, rpc('tools/call', london))
    const { resourceMetadataUrl, scope } = extractWWWAuthenticateParams(unpaid)
    expect([unpaid.status, scope]).toEqual([401, 'agent:api'])
    expect(await discoverOAuthProtectedResourceMetadata(at, { resourceMetadataUrl })).toMatchObject({
      resource: at,
      authorization_servers: [exchange.url],
      scopes_supported: ['agent:api'],
    })
    const dead = await post(at, rpc('tools/call', london), { authorization: 'Bearer scrip_dead' })
    expect([dead.status, extractWWWAuthenticateParams(dead).error]).toEqual([401, 'invalid_token'])

    const { account } = await chain.wallet(4000n)
    const _meta = await x402Meta(account, (await (await open(`${at}?pay=inband`)).callTool(london)).structuredContent)
    expect(await (await open(at)).callTool({ ...london, _meta })).toMatchObject(sunny)
    const methods = [evm.charge({ account, authorization: { name: 'USDC', version: '2' } })]
    expect(await McpClient.wrap(await open(at), { methods }).callTool(london)).toMatchObject(sunny)
  })

  test("mounts in an Express app on the exchange's own port", async () => {
    const config = parseConfig({
      ...exchange.source,
      database: `${exchange.config.database}.mounted`,
      services: undefined,
    })
    const env = { ...exchange.env, SCRIP_SIGNER_KEY: await chain.gasKey() }
    const server = await serve(config, {
      ...{ env, log: silentLog },
      async app(outlet) {
        const own = createMcp({ outlet })
        own.registerTool('now', {}, ({ _meta }) => text(String(_meta?.['scrip/payer'])), { price: '$0.001' })
        const handler = await own.handler({ serverName: 'clock' })
        return Object.assign(express().use(express.json(), handler), { drain: handler.drain })
      },
    })
    const [client, { account }] = [await open(`${server.url}/mcp`), await chain.wallet(1000n)]
    const _meta = await x402Meta(account, (await client.callTool({ name: 'now' })).structuredContent)
    expect(await client.callTool({ name: 'now', _meta })).toMatchObject(text(account.address))
    await server.close()
  })

  test("names the seller's mistakes", async () => {
    const tool = (terms: object) => () => mcp.registerTool('new', {}, () => text(''), terms)
    expect(tool({ price: '0,002' })).toThrow('write $0.002')
    expect(tool({ credits: 1.5 })).toThrow('whole number')
    expect(() => mcp.registerTool('free', {}, () => text(''))).toThrow('Register it once')
    await expect(start({ port: Number(new URL(url).port) })).rejects.toThrow('Cannot listen on 127.0.0.1')
  })
})

test("the example sells a builder's agent, and a buyer who runs out orders again", async () => {
  async function member(role: string) {
    const { key: signer, address } = await chain.wallet(1000n)
    const made = await post(
      `${exchange.url}/scrip/v1/keys`,
      { role, account: address },
      { authorization: `Bearer ${apiKey}` },
    )
    const { key } = await made.json()
    return {
      key,
      address,
      payments: Payments.getInstance({ url: exchange.url, nvmApiKey: key, rpcUrl: chain.url, signer }),
    }
  }
  const [builder, { payments: buyer }] = [await member('builder'), await member('buyer')]
  const { plans, agents } = builder.payments
  const terms = [plans.getERC20PriceConfig(20n, usdc, builder.address), plans.getFixedCreditsConfig(1n)] as const
  const { agentId, planId } = await agents.registerAgentAndPlan({ name: 'Weather' }, {}, { name: 'One call' }, ...terms)
  const env = {
    ...process.env,
    SCRIP_URL: exchange.url,
    SCRIP_API_KEY: builder.key,
    SCRIP_AGENT_ID: agentId,
    PORT: '0',
  }
  const example = spawn(process.execPath, ['examples/mcp-server.mjs'], { env, stdio: ['ignore', 'pipe', 'inherit'] })
  onTestFinished(() => void example.kill())
  const [printed] = await once(example.stdout, 'data')

  await buyer.plans.orderPlan(planId)
  const { accessToken } = await buyer.x402.getX402AccessToken(planId, agentId)
  const client = await open(String(printed).trim(), { Authorization: `Bearer ${accessToken}` })
  expect(await client.callTool(london)).toMatchObject(sunny)
  await expect(client.callTool(london)).rejects.toMatchObject({ code: -32003 })
  await buyer.plans.orderPlan(planId)
  const _meta = { 'x402/payment': JSON.parse(Buffer.from(accessToken, 'base64').toString()) }
  expect(await (await open(String(printed).trim())).callTool({ ...london, _meta })).toMatchObject(sunny)
  await buyer.plans.orderPlan(planId)
  expect(await client.callTool(london)).toMatchObject(sunny)
})
