import { hash, randomUUID } from 'node:crypto'
import { getRequestListener } from '@hono/node-server'
import express from 'express'
import fc from 'fast-check'
import { type Context, Hono } from 'hono'
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest'
import { type Item, type Order, type Outlet, parseConfig, serve } from '../src/index.js'
import { totalOf } from '../src/transports/middleware/bill.js'
import * as forExpress from '../src/transports/middleware/express.js'
import * as forHono from '../src/transports/middleware/hono.js'
import * as forNext from '../src/transports/middleware/next.js'
import { parseMoney, toUnits } from '../src/values/money.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { silentLog, startExchange, type TestExchange } from './support/exchange.js'
import { addPermit2, newPayer, permit2Fetch } from './support/permit2.js'
import { gate, startUpstream, type TestUpstream } from './support/upstream.js'
import { officialFetch, officialPayment } from './support/x402.js'

const { paymentOf, InputError, Problem } = forNext
type Terms = forNext.Terms<object>
type Options = Partial<forNext.PaywallOptions<object>>
interface Seen {
  readonly payment: forNext.Payment
  readonly headers: Record<string, unknown>
  readonly text: string
}
type Work = (seen: Seen) => Response | Promise<Response>
type Call = (query?: string, init?: RequestInit) => Promise<Response>

let chain: TestChain
let exchange: TestExchange
let api: TestUpstream
let outlet: Outlet
let last: { item: Item; order: Order }
beforeAll(async () => {
  chain = await startTestChain()
  api = await startUpstream()
  exchange = await startExchange(chain)
  const own = exchange.servers[0]?.outlet as Outlet
  outlet = {
    begin(item, order) {
      last = { item, order }
      return own.begin(item, order)
    },
  }
})
afterAll(async () => {
  await Promise.all([api.stop(), exchange.stop()])
  await chain.stop()
})

const shared = (options: Options = {}) => ({ exchange: outlet, service: 'api', ...options })
const overHttp: Call = (query = '', init = {}) => fetch(`${api.url}/work/7${query}`, { method: 'POST', ...init })
const json = (value: unknown, headers = {}) => ({
  body: JSON.stringify(value),
  headers: { 'content-type': 'application/json', ...headers },
})

async function voucher() {
  const { account } = await chain.wallet(10_000n)
  const bought = await officialFetch(account)(`${exchange.url}/scrip/v1/offers/ten/accept`, { method: 'POST' })
  const { key, voucher } = await bought.json()
  const headers = { authorization: `Bearer ${key}` }
  const left = async () =>
    Number((await (await fetch(`${exchange.url}/scrip/v1/vouchers/${voucher.id}`, { headers })).json()).credits)
  return { account, id: voucher.id, headers, left }
}

const onExpress = (parserFirst: boolean) => (terms: Terms, work: Work, options?: Options) => {
  const parsers = [express.json(), express.text({ type: () => true })]
  const guard = forExpress.paywall(shared(options))(terms)
  const chained: express.Handler[] = parserFirst ? [...parsers, guard] : [guard, ...parsers]
  api.handler = express().all('/work/:id', ...chained, async (request, response) => {
    const { body = '', headers, rawHeaders } = request
    const text = typeof body === 'string' ? body : JSON.stringify(body)
    const answer = await work({ payment: paymentOf(request), headers: { ...headers, rawHeaders }, text })
    response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(await answer.text())
  })
  return overHttp
}

const onHono = (parserFirst: boolean) => (terms: Terms, work: Work, options?: Options) => {
  const app = new Hono().onError((_error, context) => context.text('broken', 500))
  if (parserFirst) app.use(({ req }, next) => req.text().then(next))
  app.all('/work/:id', forHono.paywall(shared(options))(terms), async (context: Context) =>
    work({ payment: paymentOf(context), headers: context.req.header(), text: await context.req.text() }),
  )
  api.handler = getRequestListener(app.fetch, { overrideGlobalObjects: false })
  return overHttp
}

function onNext(terms: Terms, work: Work, options?: Options): Call {
  const handler = forNext.paywall(shared(options))(terms, async (request: Request, _context: object) =>
    work({ payment: paymentOf(request), headers: Object.fromEntries(request.headers), text: await request.text() }),
  )
  return (query = '', init = {}) => {
    const request = new Request(`http://localhost/work/7${query}`, { method: 'POST', ...init })
    request.headers.append('x-forwarded-for', '127.0.0.1')
    return handler(request, { params: Promise.resolve({ id: '7' }) }).catch(() => new Response(null, { status: 500 }))
  }
}

const echo: Work = ({ text }) => new Response(text)
const count = (_request: object, body: forNext.Body) => Object(body.json()).items.length

describe.each([
  ['Express, before its parsers', onExpress(false)],
  ['Express, after its parsers', onExpress(true)],
  ['Hono', onHono(false)],
  ['Hono, after the body was read', onHono(true)],
  ['a Next route handler', onNext],
])('%s', (_name, open) => {
  test('quotes for free until confirmed, and then charges the quote for that request alone', async () => {
    const work = vi.fn(echo)
    const call = open({ price: '$0.0005', quantity: count, confirm: true, quote: () => ({ skipped: 1 }) }, work)
    const { account } = await chain.wallet(10_000n)
    const [items, confirmed] = [['a', 'b', 'c'], true]
    const payment = await officialPayment(account, await call('', json({ items, confirmed })))
    for (const [query, body] of [
      ['', { items }],
      ['?confirmed=false', { items }],
      ['?confirmed=true', { items, confirmed: false }],
    ] as const) {
      const quote = await call(query, json(body, payment))
      expect([quote.status, await quote.json()]).toEqual([
        200,
        {
          ...{ confirmed_required: true, item_count: 3, cost_per_item: 0.0005, total_cost: 0.0015, currency: 'USD' },
          ...{ message: expect.stringContaining('confirmed=true'), skipped: 1 },
        },
      ])
    }
    expect((await call('?confirmed=true', json({ items }))).status).toBe(402)
    for (const other of [
      call('', json({ items: ['x', 'y', 'z'], confirmed }, payment)),
      call('?a', json({ items, confirmed }, payment)),
    ])
      expect((await (await other).json()).code).toBe('wrong_request')
    expect(work).not.toHaveBeenCalled()
    expect(await (await call('', json({ items, confirmed }, payment))).json()).toEqual({ items, confirmed })
    expect([await chain.balanceOf(account.address), last.item.path]).toEqual([8500n, '/work/:id'])
  })

  test('tells the handler who paid and nothing forged, and charges what it says the call cost', async () => {
    const { account, id, headers, left } = await voucher()
    const credits = async (_request: object, { bytes }: forNext.Body) => (bytes?.length ? { min: 1, max: 5 } : 'free')
    const call = open({ credits }, ({ payment, headers, text }) => {
      if (text === 'helper') payment.setCredits(3)
      return Response.json({ payment, headers }, { headers: { 'scrip-credits-used': '2' } })
    })
    const forged = { ...headers, 'Scrip-Payer': 'forged', scrip_voucher: 'forged', 'x-scrip-payer': 'forged' }
    const paid = await call('', { headers: forged, body: 'helper' })
    const seen = await paid.json()
    const charge = paid.headers.get('scrip-receipt')
    expect(seen.payment).toEqual({ free: false, payer: account.address, voucher: id, charge })
    expect([seen.headers['scrip-payer'], paid.headers.get('scrip-credits-used')]).toEqual([account.address, null])
    const free = await (await call('', { headers: forged })).json()
    expect(free.payment).toEqual({ free: true })
    expect(JSON.stringify([seen, free])).not.toContain('forged')
    await call('', { headers, body: 'header' })
    expect(await left()).toBe(5)
  })

  test('charges nothing for a handler that throws or hangs, a refused body or a mistake in the terms', async () => {
    const { headers, left } = await voucher()
    const status = async (terms: Terms, work: Work, init: object = { headers, body: 'text' }) =>
      (await open({ credits: 1, ...terms }, work)('', init)).status
    const work = vi.fn(echo)
    expect(await status({}, () => Promise.reject(new Error('broken')))).toBe(500)
    expect(await status({ timeout: 20 }, () => new Promise(() => {}))).toBe(504)
    expect(await status({ bodyLimit: 3 }, work)).toBe(413)
    expect(await status({ quantity: count }, work)).toBe(415)
    expect(await status({ quantity: () => Promise.reject(new Problem(422, 'too_many', 'Send fewer.')) }, work)).toBe(
      422,
    )
    for (const terms of [{ quantity: () => -1 }, { credits: () => undefined }, { price: () => Promise.reject() }])
      expect(await status(terms, work)).toBe(500)
    expect([work.mock.calls.length, await left()]).toEqual([0, 10])
  })

  test('asks HEAD to pay, answers a preflight itself, and lets a page read the challenge', async () => {
    const work = vi.fn(echo)
    const origin = 'https://shop.example'
    const call = open({ price: '$0.001', credits: 1 }, work, { cors: [origin] })
    const { status, headers } = await call('', { method: 'HEAD', headers: { origin } })
    expect([status, headers.get('access-control-allow-origin')]).toEqual([402, origin])
    expect(headers.get('access-control-expose-headers')).toContain('payment-required')
    const asks = { origin, 'access-control-request-method': 'POST', 'access-control-request-headers': 'x-payment' }
    const preflight = await call('', { method: 'OPTIONS', headers: asks })
    expect([preflight.status, preflight.headers.get('access-control-allow-headers')]).toEqual([204, 'x-payment'])
    expect(work).not.toHaveBeenCalled()
    const paid = await call('', { method: 'HEAD', headers: { origin, ...(await voucher()).headers } })
    expect(paid.headers.get('scrip-credits-remaining')).toBe('9')
    expect(paid.headers.get('access-control-expose-headers')).toContain('scrip-receipt')
  })

  test('believes only trusted proxies about the client and the protocol', async () => {
    const headers = { 'x-forwarded-for': '192.0.2.1, 192.0.2.2', 'x-forwarded-proto': 'https' }
    await open({ credits: 1 }, echo)('', { headers })
    expect(last.order).toMatchObject({ client: '127.0.0.1', url: expect.stringMatching(/^http:/) })
    await open({ credits: 1 }, echo, { trustedProxies: ['127.0.0.0/8'] })('', { headers })
    expect(last.order).toMatchObject({ client: '192.0.2.2', url: expect.stringMatching(/^https:/) })
  })
})

test("a seller's digest binds an upload whose boundary changes, past the body limit", async () => {
  const fileOf = async (request: Request) => ((await request.formData()).get('file') as File).text()
  const handler = forNext.paywall(shared({ bodyLimit: 1 }))(
    { price: '$0.001', digest: async (request) => hash('sha256', await fileOf(request.clone())) },
    async (request) => new Response(await fileOf(request)),
  )
  function upload(text: string, headers = {}) {
    const body = new FormData()
    body.set('file', new Blob([text]))
    return handler(new Request('http://localhost/upload', { method: 'POST', body, headers }))
  }
  const payment = await officialPayment((await chain.wallet(1000n)).account, await upload('mine'))
  expect((await (await upload('other', payment)).json()).code).toBe('wrong_request')
  expect(await (await upload('mine', payment)).text()).toBe('mine')
})

describe("a Next route handler's stream", () => {
  function streaming() {
    const [rest, cancel] = [gate(), vi.fn()]
    const source: UnderlyingDefaultSource = {
      start: (controller) => controller.enqueue(Buffer.from('one')),
      pull: (controller) =>
        rest.opened.then(() => [controller.enqueue(Buffer.from(' two')), controller.close()]).then(),
      cancel,
    }
    const work = vi.fn(() => new Response(new ReadableStream(source)))
    return { rest, cancel, work, call: onNext({ credits: 1 }, work) }
  }

  test('is charged at its first byte, and cancelled when its caller leaves', async () => {
    const [{ headers, left }, { call, cancel }] = [await voucher(), streaming()]
    const reader = (await call('', { headers })).body?.getReader()
    expect([String((await reader?.read())?.value), await left()]).toEqual(['one', 9])
    await reader?.cancel()
    await expect.poll(() => cancel.mock.calls.length).toBe(1)
  })

  test('is read on for a retry when its caller leaves with an idempotency key', async () => {
    const [bought, { call, rest, work }] = [await voucher(), streaming()]
    const headers = { ...bought.headers, 'idempotency-key': randomUUID() }
    const caller = new AbortController()
    await (await call('', { headers, signal: caller.signal })).body?.getReader().read()
    caller.abort()
    rest.open()
    await expect.poll(async () => (await call('', { headers })).text()).toBe('one two')
    expect([work.mock.calls.length, await bought.left()]).toEqual([1, 9])
  })
})

describe('Express', () => {
  test('gives no length to a stream that ended while it was charged, so a retry finds it stored', async () => {
    api.handler = express().use(forExpress.paywall(shared())({ credits: 1 }), async (_request, response) => {
      response.write('one')
      await Promise.resolve()
      response.end(' two')
    })
    const headers = { ...(await voucher()).headers, 'idempotency-key': randomUUID() }
    const first = await overHttp('', { headers })
    expect([first.headers.get('content-length'), await first.text()]).toEqual([null, 'one two'])
    expect(await (await overHttp('', { headers })).text()).toBe('one two')
  })

  test('refuses to charge one request twice', async () => {
    const paid = forExpress.paywall(shared())
    api.handler = express().use(paid({ credits: 1 }), paid({ credits: 1 }), (_request, response) => response.end())
    const { headers, left } = await voucher()
    expect([(await overHttp('', { headers })).status, await left()]).toEqual([500, 10])
  })

  test("passes on the buyers' routes and no others", async () => {
    api.handler = express().use(forExpress.paywall(shared({ exchange: { url: exchange.url, outlet } })).buyerRoutes())
    const paths = ['v1/offers', 'health', 'metrics', '.well-known/jwks.json']
    const answers = await Promise.all(paths.map((path) => fetch(`${api.url}/scrip/${path}`)))
    expect(answers.map(({ status }) => status)).toEqual([200, 404, 404, 404])
    const market = ['GET plans', 'GET agents?q=a', 'POST plans/ten/order', 'POST access-tokens', 'GET account']
    const sellers = ['POST plans', 'POST plans/ten/grants', 'PUT agents/a', 'POST keys', 'POST charges']
    const statusOf = async ([method, path]: string[]) => (await fetch(`${api.url}/scrip/v1/${path}`, { method })).status
    const statuses = await Promise.all([...market, ...sellers].map((route) => statusOf(route.split(' '))))
    expect(statuses).toEqual([200, 200, 401, 401, 401, 404, 404, 404, 404, 404])
  })

  test("shares the exchange's port, and charges the cost that the handler names", async () => {
    const config = parseConfig({ ...exchange.source, database: `${Object(exchange.source).database}.2` })
    const app = (own: Outlet) => {
      const paid = forExpress.paywall<express.Request>({ exchange: own, service: 'api' })
      return express().get(
        '/:max',
        paid({ price: ({ params }) => ({ max: `$${params.max}` }) }),
        (request, response) => {
          paymentOf(request).setCost('$0.002')
          response.json(request.params.max)
        },
      )
    }
    await addPermit2(chain)
    const env = { ...exchange.env, SCRIP_SIGNER_KEY: await chain.gasKey() }
    const server = await serve(config, { env, log: silentLog, app })
    try {
      const payer = await newPayer(chain, { units: 5000n })
      const answer = await permit2Fetch(payer)(`${server.url}/0.005`)
      expect([await answer.json(), await chain.balanceOf(payer.address)]).toEqual(['0.005', 3000n])
    } finally {
      await server.close({ grace: 200 })
    }
  })
})

test('mistakes in the options and the terms are thrown before any request', () => {
  const paid = forExpress.paywall(shared())
  expect(() => paid({ price: '0,002' })).toThrow('write $0.002')
  for (const terms of [{}, { credits: 1.5 }, { credits: 1, bodyLimit: -1 }])
    expect(() => paid(terms)).toThrow(InputError)
  for (const options of [
    { publicUrl: 'shop' },
    { trustedProxies: ['near'] },
    { exchange: { url: api.url, apiKey: '' } },
  ])
    expect(() => forExpress.paywall(shared(options))).toThrow(InputError)
  expect(() => paid.buyerRoutes()).toThrow(InputError)
  expect(() => paymentOf(new Request(api.url))).toThrow(InputError)
})

test('a total is exactly the price times the quantity', () => {
  const exact = fc.property(fc.bigInt(1n, 10n ** 9n), fc.integer({ min: 1, max: 1_000_000 }), (units, quantity) => {
    const price = `$${units / 1_000_000n}.${String(units % 1_000_000n).padStart(6, '0')}`
    const total = String(totalOf({ price, credits: undefined, quantity })?.price)
    expect(toUnits(parseMoney(total), { decimals: 6, symbol: 'USDC' })).toBe(units * BigInt(quantity))
  })
  fc.assert(exact, { seed: 6 })
})
