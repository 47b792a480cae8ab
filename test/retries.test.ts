import { randomUUID } from 'node:crypto'
import { request } from 'node:http'
import { expect, onTestFinished, test } from 'vitest'
import { parseConfig, serve } from '../src/index.js'
import { openScene, price, startNode, useChain } from './faults/scene.js'
import { silentLog } from './support/exchange.js'
import { refusing } from './support/rpc-proxy.js'
import { drain, inSeconds, officialFetch, signPayment, submit } from './support/x402.js'

const chain = useChain()

test('a stream that keeps breaking is run again three times for its one charge, and then stays owed', async () => {
  const scene = await openScene(chain)
  scene.upstream.handler = (incoming, response) =>
    response.write('begun', () => setTimeout(() => incoming.socket.destroy(), 20))
  const order = await scene.order()
  const statusOfRetry = async () => {
    const response = await order.request()
    await response.arrayBuffer().catch(() => {})
    return response.status
  }
  await expect.poll(statusOfRetry).toBe(410)
  expect([scene.upstream.seen.length, await scene.revenue()]).toEqual([4, price])
  expect(await scene.query('SELECT id FROM owed')).toHaveLength(1)
})

test('work cannot be put off, by losing its answer, until after its right has ended', async () => {
  const until = new Date(Date.now() + 60_000).toISOString()
  const scene = await openScene(chain, {
    routes: { 'GET /paid/*': { price: '$0.001', conditions: [{ kind: 'timeWindow', until }] } },
  })
  scene.upstream.handler = (incoming, response) =>
    response.write('begun', () => setTimeout(() => incoming.socket.destroy(), 20))
  const order = await scene.order()
  await (await order.request()).arrayBuffer().catch(() => {})
  scene.skip(600_000)
  expect([(await order.insist()).status, scene.upstream.seen.length]).toEqual([410, 1])
})

test('a rerun that breaks off does not make a debt of a call that was served', async () => {
  const scene = await openScene(chain, { config: { limits: { storedAnswerSize: 2 } } })
  scene.upstream.handler = (_incoming, response) => response.write('begun')
  const order = await scene.order()
  await (await order.request()).body.cancel()
  scene.upstream.handler = (incoming, response) =>
    response.write('begun', () => setTimeout(() => incoming.socket.destroy(), 20))
  await expect
    .poll(() =>
      order.send().then(
        ({ status }) => status,
        () => 'broken',
      ),
    )
    .toBe(410)
  expect([scene.upstream.seen.length, await scene.query('SELECT id FROM owed')]).toEqual([4, []])
})

test('a rerun that the service fails does not count', async () => {
  const scene = await openScene(chain)
  scene.upstream.handler = (incoming, response) =>
    response.write('begun', () => setTimeout(() => incoming.socket.destroy(), 20))
  const order = await scene.order()
  await (await order.request()).arrayBuffer().catch(() => {})
  scene.upstream.handler = (_incoming, response) => response.writeHead(500).end('{}')
  for (let tries = 0; tries < 5; tries++) expect(await order.insist()).toMatchObject({ status: 500 })
  scene.upstream.handler = undefined
  expect([(await order.insist()).status, await scene.revenue()]).toEqual([200, price])
})

test.each([
  ['a short key', '1', 402],
  ['a long key', randomUUID(), 200],
])(
  'a settled payment with %s, sent from another address, is answered only if the key is long',
  async (_name, key, status) => {
    const scene = await openScene(chain, { config: { trustedProxies: ['127.0.0.1'] } })
    const { payment } = await scene.order()
    const from = (address: string) =>
      fetch(`${scene.url}/paid/a`, {
        headers: { ...payment.headers, 'idempotency-key': key, 'x-forwarded-for': address },
      })
    const first = await (await from('192.0.2.1')).text()
    expect(await (await from('192.0.2.1')).text()).toBe(first)
    expect([(await from('192.0.2.2')).status, scene.upstream.seen.length]).toEqual([status, 1])
  },
)

test('a retry gets its answer although the price has changed since', async () => {
  const scene = await openScene(chain)
  const order = await scene.order()
  const first = await order.send()
  await scene.servers[0].close()
  const services = { api: { upstream: scene.upstream.url, routes: { 'GET /paid/*': '$0.002' } } }
  const dearer = await serve(parseConfig({ ...scene.source, services }), { env: scene.env, log: silentLog })
  onTestFinished(() => dearer.close())
  expect(await order.send(dearer.url)).toEqual(first)
})

test('a rerun is refused when the first body was never read, since any body would then be served free', async () => {
  const scene = await openScene(chain)
  scene.upstream.handler = (incoming, response) =>
    response.write('begun', () => setTimeout(() => incoming.socket.destroy(), 20))
  const { payment } = await scene.order()
  const headers = { ...payment.headers, 'idempotency-key': randomUUID() }
  await new Promise((resolve) => {
    const upload = request(`${scene.url}/paid/a`, { method: 'POST', headers }, (answer) =>
      answer.on('error', resolve).resume(),
    )
    upload.on('error', resolve).write('never finished')
  })
  const retry = () => fetch(`${scene.url}/paid/a`, { method: 'POST', headers, body: 'another' })
  await expect.poll(async () => (await retry()).status).toBe(410)
  expect(scene.upstream.seen).toHaveLength(1)
})

test('a failed payment that someone submits later is booked, and listed as owed', async () => {
  const scene = await openScene(chain)
  const order = await scene.order({ validBefore: inSeconds(60) })
  const [result] = await scene.during([order], () => drain(chain, order.payer))
  expect(await result).toMatchObject({ status: 402, code: 'insufficient_funds' })
  await chain.fund(order.payer.address, price)
  await submit(chain, order.payment)
  scene.skip(100_000)
  await expect.poll(scene.paymentStates).toEqual(['settled'])
  expect([await scene.query('SELECT kind FROM journal'), (await scene.query('SELECT id FROM owed')).length]).toEqual([
    [{ kind: 'payment' }],
    1,
  ])
})

test('a deferred payment that is close to its expiry is settled before its answer', async () => {
  const scene = await openScene(chain, { routes: { 'GET /paid/*': { price: '$0.001', settle: 'deferred' } } })
  const order = await scene.order({ validBefore: inSeconds(25) })
  expect(await order.send()).toMatchObject({ status: 200, transaction: expect.stringMatching(/^0x/) })
  expect(await scene.query('SELECT deferred FROM payments')).toEqual([{ deferred: 0 }])
})

test('a node that answers with its own errors gives way to its fallback', async () => {
  const scene = await openScene(chain, { fallback: await startNode(chain) })
  scene.node.fault = refusing('internal error')
  expect([(await (await scene.order()).send()).status, await scene.revenue()]).toEqual([200, price])
})

test("a service's error says that it cost nothing, and what the voucher has left", async () => {
  const scene = await openScene(chain)
  const { account } = await chain.wallet(20_000n)
  const { key } = await (
    await officialFetch(account)(`${scene.url}/scrip/v1/offers/ten/accept`, { method: 'POST' })
  ).json()
  scene.upstream.handler = (_incoming, response) => response.writeHead(502).end()
  const send = async (headers) => Object.fromEntries((await fetch(`${scene.url}/paid/a`, { headers })).headers)
  const released = { 'scrip-released': 'true' }
  expect(await send({ authorization: `Bearer ${key}` })).toMatchObject({
    ...released,
    'scrip-credits-charged': '0',
    'scrip-credits-remaining': '10',
  })
  expect(await send((await signPayment(account, { to: scene.payTo })).headers)).toMatchObject(released)
})
