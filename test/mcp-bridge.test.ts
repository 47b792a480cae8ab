import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js'
import { type JSONRPCResponse, ListRootsRequestSchema } from '@modelcontextprotocol/sdk/types.js'
import fc from 'fast-check'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import type { Fetch } from '../src/client/call.js'
import { type BuyerOptions, createBuyer } from '../src/client/index.js'
import { asHttp } from '../src/transports/mcp-buyer/in-band.js'
import { payingTransport } from '../src/transports/mcp-buyer/index.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { main } from './support/cli.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { type PlainMcp, startPlainMcp } from './support/plain-mcp.js'

const terms = { price: '$0.002', credits: 4 }
let chain: TestChain
let upstream: PlainMcp
let exchange: TestExchange
let url: string

beforeAll(async () => {
  ;[chain, upstream] = await Promise.all([startTestChain(), startPlainMcp()])
  const sold = { tools: { echo: terms, wait: terms }, resources: { 'notes://today': terms }, prompts: { greet: terms } }
  exchange = await startExchange(chain, {
    config: { services: { helper: { upstream: upstream.url, oauth: true, ...sold } } },
  })
  url = `${exchange.url}/mcp`
})
afterAll(async () => {
  await exchange.stop()
  await Promise.all([chain.stop(), upstream.stop()])
})

async function connect(transport: Transport) {
  const client = new Client({ name: 'host', version: '1' }, { capabilities: { roots: {} } })
  client.setRequestHandler(ListRootsRequestSchema, () => ({ roots: [{ uri: 'file:///notes' }] }))
  onTestFinished(() => client.close())
  await client.connect(transport)
  return Object.assign(client, { echo: (text: string) => client.callTool({ name: 'echo', arguments: { text } }) })
}

async function shopper(options: BuyerOptions = {}) {
  const { key, address } = await chain.wallet(100_000n)
  return { key, buyer: createBuyer({ key, ...options }), paid: async () => 100_000n - (await chain.balanceOf(address)) }
}

const runsOf = (text: string) => upstream.runs.filter((run) => run === text).length

/** Leaves a server's MPP challenges, as if it spoke no x402. */
const mppOnly: Fetch = async (input, init) => {
  const response = await fetch(input, init)
  if (!response.headers.get('content-type')?.includes('application/json')) return response
  return new Response((await response.text()).replaceAll('x402Version', 'hidden'), response)
}

describe.each([
  ['x402', fetch, 'x402/payment-response'],
  ['MPP', mppOnly, 'org.paymentauth/receipt'],
])('by %s', (wire, line, receipt) => {
  test('a tool, a resource and a prompt are paid for in band', async () => {
    const { buyer, paid } = await shopper()
    const client = await connect(payingTransport(url, { buyer, fetch: line }))
    const _meta = { [receipt]: expect.anything() }
    expect(await client.echo('hello')).toMatchObject({ content: [{ text: 'hello' }], _meta })
    expect(await client.readResource({ uri: 'notes://today' })).toMatchObject({ contents: [{ text: 'note' }], _meta })
    expect(await client.getPrompt({ name: 'greet' })).toMatchObject({ messages: [{ role: 'user' }], _meta })
    expect([await paid(), buyer.spent]).toEqual([6000n, 6000n])
  })

  test('an answer that is lost, or whose stream ends early, is asked for again with the same payment', async () => {
    const { buyer, paid } = await shopper()
    const losses = [
      () => Promise.reject(new TypeError('fetch failed')),
      async () => new Response(':\n\n', { headers: { 'content-type': 'text/event-stream' } }),
    ]
    const lossy: Fetch = async (input, init) => {
      const response = await line(input, init)
      const lose = String(init?.body).includes('idempotency-key') && losses.shift()
      return lose ? response.text().then(lose) : response
    }
    const client = await connect(payingTransport(url, { buyer, fetch: lossy }))
    expect(await client.echo(wire)).toMatchObject({ content: [{ text: wire }] })
    expect([losses.length, runsOf(wire), await paid(), buyer.spent]).toEqual([0, 1, 2000n, 2000n])
  })
})

test('the budget holds for calls made at once, and the cap for each', async () => {
  const { buyer, paid } = await shopper({ budget: '$0.007' })
  const client = await connect(payingTransport(url, { buyer }))
  const results = await Promise.all(Array.from({ length: 8 }, () => client.echo('crowd')))
  const refusal = {
    content: [{ text: 'This call costs $0.002, and $0.001 of the budget is left. Raise the budget to pay it.' }],
  }
  expect(results.filter(({ isError }) => isError)).toMatchObject(Array(5).fill(refusal))
  await expect(client.getPrompt({ name: 'greet' })).rejects.toMatchObject({
    code: -32003,
    data: { problem: { code: 'over_budget' } },
  })
  expect([runsOf('crowd'), await paid()]).toEqual([3, 6000n])

  const capped = await connect(
    payingTransport(url, await shopper({ maxPerCall: '$0.001' }).then(({ buyer }) => ({ buyer }))),
  )
  expect(await capped.echo('dear')).toMatchObject({
    isError: true,
    content: [{ text: expect.stringContaining('over the cap') }],
  })
})

test("another transport is wrapped, and a failed tool's payment pays for the next call", async () => {
  const { buyer, paid } = await shopper({ budget: '$0.002' })
  const client = await connect(payingTransport(new StreamableHTTPClientTransport(new URL(url)) as Transport, { buyer }))
  expect(await client.echo('fail')).toMatchObject({ isError: true, content: [{ text: 'fail' }] })
  expect(await client.echo('next')).toMatchObject({ content: [{ text: 'next' }] })
  expect(await paid()).toBe(2000n)
})

test('a stored voucher is used before money, and a key is used alone', async () => {
  const { buyer, paid } = await shopper()
  await buyer.accept(exchange.url, 'ten')
  const client = await connect(payingTransport(url, { buyer }))
  for (const _ of [1, 2, 3]) await client.echo('stored')
  expect([runsOf('stored'), await paid()]).toEqual([3, 12_000n])

  const { key } = await buyer.accept(exchange.url, 'ten')
  const keyed = await connect(payingTransport(url, { key }))
  for (const _ of [1, 2]) await keyed.echo('keyed')
  await expect(keyed.echo('keyed')).rejects.toMatchObject({ data: { problem: { code: 'insufficient_credits' } } })
  expect(runsOf('keyed')).toBe(2)
  await expect((await connect(payingTransport(url, { key: 'scrip_wrong' }))).echo('a')).rejects.toThrow('no such key')
})

test("the server's requests and the caller's cancellation pass through", async () => {
  const client = await connect(payingTransport(upstream.url, { buyer: createBuyer() }))
  expect(await client.callTool({ name: 'roots' })).toMatchObject({ content: [{ text: 'file:///notes' }] })
  const caller = new AbortController()
  const waiting = client.callTool({ name: 'wait' }, undefined, { signal: caller.signal })
  await vi.waitFor(() => expect(runsOf('waiting')).toBe(1), 20_000)
  caller.abort()
  await expect(waiting).rejects.toThrow()
  await vi.waitFor(() => expect(runsOf('cancelled')).toBe(1), 20_000)
})

test('a session that the server has ended is opened again', async () => {
  const { buyer, paid } = await shopper()
  let session = ''
  const watching: Fetch = (input, init) => {
    session = new Headers(init?.headers).get('mcp-session-id') ?? session
    return fetch(input, init)
  }
  const client = await connect(payingTransport(url, { buyer, fetch: watching }))
  const ended = session
  await fetch(url, { method: 'DELETE', headers: { 'mcp-session-id': ended } })
  expect(await client.echo('again')).toMatchObject({ content: [{ text: 'again' }] })
  expect([session === ended, await paid()]).toEqual([false, 2000n])
})

test('whatever a server refuses with is read as a refusal', () => {
  const member = fc.jsonValue({ maxDepth: 2 })
  const data = fc.record({
    httpStatus: member,
    problem: member,
    challenges: member,
    x402Version: member,
    accepts: member,
  })
  const property = fc.property(fc.oneof(data, member), (data) => {
    const error = { jsonrpc: '2.0', id: 1, error: { code: 1, message: '', data } }
    const result = { jsonrpc: '2.0', id: 1, result: { isError: true, content: data, structuredContent: data } }
    for (const answer of [error, result]) expect(asHttp(answer as JSONRPCResponse).status).toBeGreaterThanOrEqual(400)
  })
  fc.assert(property, { seed: 6 })
})

test('scrip mcp lists, reports progress and pays for a host, until its budget ends', async () => {
  const { key, paid } = await shopper()
  const home = mkdtempSync(join(tmpdir(), 'scrip-test-'))
  onTestFinished(() => rmSync(home, { recursive: true, force: true }))
  const env = { SCRIP_KEY: key, SCRIP_HOME: home, NODE_OPTIONS: process.env.NODE_OPTIONS ?? '' }
  const args = [main, 'mcp', url, '--budget', '$0.003']
  const client = await connect(new StdioClientTransport({ command: process.execPath, args, env }))
  const faults: Error[] = []
  client.onerror = (error) => faults.push(error)
  expect((await client.listTools()).tools.map(({ name }) => name)).toEqual(['echo', 'wait'])
  const onprogress = vi.fn()
  const result = await client.callTool({ name: 'echo', arguments: { text: 'hosted' } }, undefined, { onprogress })
  expect([result.content, onprogress.mock.calls]).toMatchObject([[{ text: 'hosted' }], [[{ progress: 1 }]]])
  expect(await client.echo('hosted')).toMatchObject({
    isError: true,
    content: [{ text: 'This call costs $0.002, and $0.001 of the budget is left. Raise it with --budget.' }],
  })
  expect([await paid(), faults]).toEqual([2000n, []])
})
