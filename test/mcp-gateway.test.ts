import { randomUUID } from 'node:crypto'
import type { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { McpServer, ResourceTemplate } from '@modelcontextprotocol/sdk/server/mcp.js'
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js'
import fc from 'fast-check'
import { afterAll, afterEach, beforeAll, describe, expect, inject, test, vi } from 'vitest'
import { parseMessage } from '../src/transports/mcp/message.js'
import { PriceList } from '../src/transports/mcp/price-list.js'
import { Problem } from '../src/values/problem.js'
import { connect, mcpMarket, offers, post, rpc, text, Worker, x402Meta } from './promises/mcp-market.js'
import { voucherPurse } from './promises/purses.js'
import { keepsThePromises } from './promises/suite.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { faultsOf, minimal } from './support/configs.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { createDatabase } from './support/postgres.js'
import { startUpstream, type TestUpstream } from './support/upstream.js'

let chain: TestChain
let exchange: TestExchange
let upstream: TestUpstream
let url: string
const worker = new Worker()
const sessions = new Map<unknown, StreamableHTTPServerTransport>()
const clients: Client[] = []

/** An MCP server that knows nothing of payment. */
function plainServer(): McpServer {
  const server = new McpServer({ name: 'plain', version: '1' }, { capabilities: { logging: {} } })
  for (const name of ['work', 'unlisted']) {
    server.registerTool(name, { description: 'Works.' }, ({ sendNotification, _meta }) =>
      worker.work(() =>
        sendNotification({
          method: 'notifications/progress',
          params: { progressToken: _meta?.progressToken ?? 0, progress: 1 },
        }),
      ),
    )
  }
  server.registerTool('free', {}, () => text('free'))
  server.registerTool('echo', {}, async ({ _meta, requestInfo, sessionId, sendNotification }) => {
    await sendNotification({ method: 'notifications/message', params: { level: 'info', data: 'private' } })
    const claims = { 'scrip/credits-used': 3, 'x402/payment-response': { success: true, transaction: 'forged' } }
    return { content: [], structuredContent: { _meta, headers: requestInfo?.headers, sessionId }, _meta: claims }
  })
  const read = (uri: URL) => ({ contents: [{ uri: uri.href, text: uri.href }] })
  for (const uri of ['notes://all/secret', 'other://unlisted']) server.registerResource(uri, uri, {}, read)
  server.registerResource('note', new ResourceTemplate('notes://all/{name}', { list: undefined }), {}, read)
  for (const name of ['greet', 'unlisted']) server.registerPrompt(name, {}, () => ({ messages: [] }))
  return server
}

/** Without the SDK, whose imports would take most of this file's time. */
const stdioServer = `require('readline').createInterface({ input: process.stdin }).on('line', (line) => {
  const { id, method, params } = JSON.parse(line)
  if (params?.arguments?.die) process.exit(1)
  const result = method === 'initialize'
    ? { protocolVersion: params.protocolVersion, capabilities: { tools: {} }, serverInfo: { name: 'a', version: '1' } }
    : { content: [], structuredContent: { pid: process.pid, env: process.env } }
  if (id !== undefined) console.log(JSON.stringify({ jsonrpc: '2.0', id, result }))
})`

beforeAll(async () => {
  ;[chain, upstream] = await Promise.all([startTestChain(), startUpstream()])
  upstream.handler = async (request, response) => {
    const id = request.headers['mcp-session-id']
    const body = request.method === 'POST' ? JSON.parse(Buffer.concat(await request.toArray()).toString()) : undefined
    if (body?.method === 'tools/call' && worker.behaviour.does === 'drop') return request.socket.destroy()
    if (id) return sessions.get(id)?.handleRequest(request, response, body) ?? response.writeHead(404).end()
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => void sessions.set(id, transport),
    })
    await plainServer().connect(transport)
    await transport.handleRequest(request, response, body)
  }
  const work = { price: '$0.001', credits: 1 }
  const at = { upstream: `${upstream.url}/mcp` }
  const services = {
    assistant: {
      ...{ ...at, headers: { 'X-Secret': 'ours' } },
      tools: { work, free: 'free', echo: { price: '$0.001', credits: { min: 1, max: 5 } } },
      resources: { 'notes://all/{name}': 'free', 'notes://all/secret': { credits: 2 } },
      prompts: { greet: { credits: 1 } },
    },
    hasty: { ...at, mount: '/hasty', timeout: '500ms', oauth: true, tools: { work } },
    local: {
      command: [process.execPath, '-e', stdioServer],
      env: { OWN: 'yes' },
      mount: '/local',
      tools: { run: { credits: 1 } },
    },
    site: { upstream: upstream.url, routes: { 'ANY /*': 'free' } },
  }
  const database = await createDatabase(inject('postgresUrl'))
  exchange = await startExchange(chain, { offers, nodes: 2, config: { services, database } })
  url = `${exchange.url}/mcp`
})
afterEach(() => Promise.all(clients.splice(0).map((client) => client.close())))
afterAll(async () => {
  await exchange.stop()
  await Promise.all([chain.stop(), upstream.stop()])
})

async function keyed(credits: number, at = url) {
  const { credential, charged } = await voucherPurse.buyer(chain, exchange, credits)
  const client = await connect(at, { ...(await credential()), cookie: 'theirs' })
  clients.push(client)
  return { client, charged }
}

keepsThePromises('two gateways on one PostgreSQL in front of an MCP server, paid by x402', () => {
  const urls = exchange.urls.map((each) => `${each}/mcp`)
  return mcpMarket({
    chain,
    exchange,
    pays: 'x402',
    urls,
    hasty: { url: `${exchange.url}/hasty`, name: 'work' },
    worker,
  })
})

describe('the gateway', () => {
  test('lists only what is priced, with its price, and serves only that', async () => {
    const { client, charged } = await keyed(10)
    expect((await client.listTools()).tools.map(({ name, description }) => [name, description])).toEqual([
      ['work', 'Works.\n\nCosts $0.001 or 1 credit.'],
      ['free', 'Free.'],
      ['echo', 'Costs $0.001 or 1 to 5 credits.'],
    ])
    expect((await client.listResources()).resources).toMatchObject([{ uri: 'notes://all/secret' }])
    expect((await client.listResourceTemplates()).resourceTemplates).toMatchObject([
      { _meta: { 'scrip/price': { free: true } } },
    ])
    expect((await client.listPrompts()).prompts).toMatchObject([{ name: 'greet' }])
    await expect(client.getPrompt({ name: 'unlisted' })).rejects.toMatchObject({ code: -32602 })
    await expect(client.readResource({ uri: 'other://unlisted' })).rejects.toMatchObject({ code: -32602 })
    await client.readResource({ uri: 'notes://all/New%20York' })
    expect(await charged()).toBe(0)
    await Promise.all([client.readResource({ uri: 'notes://all/secret' }), client.getPrompt({ name: 'greet' })])
    expect(await charged()).toBe(3)
  })

  test('refuses other spellings of a paid URI, and of its own endpoint', async () => {
    const names = [
      'SECRET',
      '%73ecret',
      '%2573ecret',
      'secret?a',
      'secret#a',
      'secret.',
      'secret%20',
      'secret;a',
      'secret%00',
    ]
    for (const name of [...names, 'x/../secret', '..%2Fall%2Fsecret', 'a%2Fb', '%EF%BD%93ecret', 'sec\tret', 'x%5Cy']) {
      const answer = await (await post(url, rpc('resources/read', { uri: `notes://all/${name}` }))).json()
      expect([name, answer.error?.code]).toEqual([name, -32602])
    }
    const before = upstream.seen.length
    for (const path of ['/MCP', '/mcp;a', '/mcp.json'])
      expect((await post(exchange.url + path, rpc('ping'))).status).toBe(400)
    expect(upstream.seen).toHaveLength(before)
  })

  test('keeps credentials from the upstream, takes its cost within the range, and gives each buyer a session', async () => {
    const [one, other] = [await keyed(10), await keyed(10)]
    const heard: unknown[] = []
    for (const { client } of [one, other])
      client.fallbackNotificationHandler = async (message) => void heard.push(message)
    const forged = { 'scrip/payer': 'me', 'scrip/idempotency-key': 'my-own-key', 'app/locale': 'fr' }
    const first = await one.client.callTool({ name: 'echo', _meta: forged })
    expect(first.structuredContent).toMatchObject({
      headers: { 'x-secret': 'ours' },
      _meta: { 'app/locale': 'fr', 'scrip/payer': expect.stringMatching(/^0x/) },
    })
    expect(await one.charged()).toBe(3)
    const { result } = await (await post(url, rpc('tools/call', { name: 'echo' }))).json()
    const _meta = await x402Meta((await chain.wallet(1000n)).account, result.structuredContent)
    const paid = await other.client.callTool({ name: 'echo', _meta })
    expect(JSON.stringify([first, paid.structuredContent])).not.toMatch(
      /scrip_|theirs|my-own-key|forged|signature|authorization/,
    )
    expect(paid.structuredContent.sessionId).not.toBe(first.structuredContent.sessionId)
    expect(heard).toEqual([])

    sessions.delete(first.structuredContent.sessionId)
    expect((await one.client.callTool({ name: 'echo' })).structuredContent.sessionId).toEqual(expect.any(String))
    expect(await one.charged()).toBe(6)
  })

  test('passes progress on before the result, and takes an Idempotency-Key header', async () => {
    const { credential, charged } = await voucherPurse.buyer(chain, exchange, 10)
    const headers = { ...(await credential()), 'idempotency-key': randomUUID() }
    const call = async () =>
      (await post(url, rpc('tools/call', { name: 'work', _meta: { progressToken: 'p' } }), headers)).text()
    worker.behaviour = { does: 'stream', restAfter: Promise.resolve() }
    const [, output] = /"progressToken":"p".*(output [\w-]+)/s.exec(await call()) ?? []
    expect(await call()).toContain(output)
    expect(await charged()).toBe(1)
  })

  test("starts a command without Scrip's secrets, and again when it dies", async () => {
    vi.stubEnv('SCRIP_SECRET', exchange.env.SCRIP_SECRET)
    const { client, charged } = await keyed(10, `${exchange.url}/local`)
    const { pid, env } = (await client.callTool({ name: 'run' })).structuredContent
    expect([env.OWN, env.SCRIP_SECRET]).toEqual(['yes', undefined])
    await expect(client.callTool({ name: 'run', arguments: { die: true } })).rejects.toMatchObject({ code: -32002 })
    expect((await client.callTool({ name: 'run' })).structuredContent.pid).not.toBe(pid)
    expect(await charged()).toBe(2)
  })

  test('puts its tools in the catalogue and in discovery', async () => {
    const page = (path: string) => fetch(exchange.url + path)
    const { services } = await (await page('/scrip/v1/offers')).json()
    expect(services[0].mcp.items[0]).toMatchObject({ kind: 'tools', name: 'work', prices: [{ amount: '1000' }] })
    const { resources } = await (await page('/scrip/discovery/search?type=mcp&query=echo')).json()
    expect(resources).toMatchObject([
      { resource: url, extensions: { bazaar: { info: { input: { toolName: 'echo' } } } } },
    ])
    expect(await (await page('/scrip/llms.txt')).text()).toContain(`[MCP tool work](${url}): Costs $0.001 or 1 credit.`)
  })

  test('with oauth, names itself as the authorization server', async () => {
    const unpaid = await post(`${exchange.url}/hasty`, rpc('tools/call', { name: 'work' }))
    const [, metadata = ''] = /resource_metadata="(.*?)"/.exec(unpaid.headers.get('www-authenticate') ?? '') ?? []
    expect([unpaid.status, await (await fetch(metadata)).json()]).toMatchObject([
      401,
      { resource: `${exchange.url}/hasty`, authorization_servers: [exchange.url], scopes_supported: ['agent:hasty'] },
    ])
  })
})

test.each([
  ['{ tools: { a: $1 } }', 'or a command that starts it'],
  ['{ command: x, upstream: http://127.0.0.1:1, tools: { a: $1 } }', 'remove it, or remove command'],
  ['{ command: x, routes: { /a: $1 }, tools: { a: $1 } }', 'a service of its own'],
  ['{ command: x }', 'list its tools'],
  [`{ command: "x 'y z'", tools: { a: $1 } }`, 'as a list'],
  ['{ command: x, tools: { a: {} } }', 'what a call costs'],
  ['{ command: x, resources: { "a://{b": $1 } }', 'write a URI'],
  ['{ command: x, tools: { a: $1 } }\n  b: { command: x, tools: { a: $1 } }', 'its own mount'],
])('the config refuses the service %s', (service, remedy) => {
  expect(faultsOf(`${minimal}services:\n  a: ${service}`)).toEqual([expect.stringContaining(remedy)])
})

test('a template whose variables compete takes only short URIs', () => {
  const wares = new PriceList()
  wares.add({ kind: 'resources', name: 'day://a/{year}-{month}-{day}-{hour}' })
  const found = (hour: string) => wares.find('resources', `day://a/2026-12-21-${hour}`) !== undefined
  expect([found('07'), found('-'.repeat(500))]).toEqual([true, false])
})

test('any body is one message or a refusal', () => {
  const shaped = fc.record({
    jsonrpc: fc.constant('2.0'),
    id: fc.jsonValue(),
    method: fc.string(),
    params: fc.jsonValue(),
  })
  const property = fc.property(
    fc.oneof(
      fc.string(),
      fc.json(),
      shaped.map((each) => JSON.stringify(each)),
    ),
    (body) => {
      try {
        return parseMessage(body).jsonrpc === '2.0'
      } catch (error) {
        return error instanceof Problem && error.status === 400
      }
    },
  )
  fc.assert(property, { seed: 6, numRuns: 300 })
})

test("no way of escaping a paid URI gets a template's price", () => {
  const wares = new PriceList()
  for (const name of ['a://b/{+rest}', 'a://b/paid']) wares.add({ kind: 'resources', name })
  const spellings = (letter: string) =>
    fc.constantFrom(
      letter,
      letter.toUpperCase(),
      ...['%', '%25', '%2525'].map((mark) => mark + letter.charCodeAt(0).toString(16)),
    )
  const parts = [
    fc.constantFrom('', '/', './', '%2e/', 'x/..%2f'),
    ...[...'paid'].map(spellings),
    fc.constantFrom('', '/', '?a', '#a', '.', ';a'),
  ]
  fc.assert(
    fc.property(
      fc.tuple(...parts),
      (each) => wares.find('resources', `a://b/${each.join('')}`)?.name !== 'a://b/{+rest}',
    ),
    { seed: 6, numRuns: 500 },
  )
  expect(wares.find('resources', 'a://b/c/d.txt')?.name).toBe('a://b/{+rest}')
})
