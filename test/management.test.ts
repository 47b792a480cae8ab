import { Command } from 'commander'
import { parse } from 'csv-parse/sync'
import fc from 'fast-check'
import { Webhook } from 'standardwebhooks'
import { afterAll, beforeAll, describe, expect, inject, test, vi } from 'vitest'
import { csvLine } from '../src/api/management/csv.js'
import { type Answer, specs } from '../src/api/management/specs.js'
import { register } from '../src/cli/admin.js'
import { poster } from '../src/exchange/webhooks/post.js'
import { parseConfig } from '../src/index.js'
import type { Delivery } from '../src/ledger/webhooks.js'
import { audit } from '../src/operations/audit.js'
import { refund } from '../src/operations/refund.js'
import { startTestChain, type TestChain, type Wallet } from './support/chain.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { marketOf, newAddress, newAdminToken } from './support/market.js'
import { createDatabase } from './support/postgres.js'
import { gate, startUpstream, type TestUpstream } from './support/upstream.js'
import { officialFetch, usdc } from './support/x402.js'

const secret = `whsec_${Buffer.alloc(32, 7).toString('base64')}`
const patiently = { timeout: 15_000, interval: 30 }
const soon = <T>(read: () => T | Promise<T>) => expect.poll(read, patiently)

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

describe.each(['SQLite', 'two nodes on PostgreSQL'])('management on %s', (engine) => {
  const { SCRIP_ADMIN_TOKEN: token } = newAdminToken()
  const events: { type: string; data: Record<string, unknown> }[] = []
  let [exchange, receiver, buyer] = [] as unknown as [TestExchange, TestUpstream, Wallet]
  let at: ReturnType<typeof marketOf>
  let hookStatus = 204

  beforeAll(async () => {
    receiver = await startUpstream()
    receiver.handler = async (request, response) => {
      const body = Buffer.concat(await request.toArray())
      const event = new Webhook(secret).verify(body, request.headers as Record<string, string>)
      if (hookStatus === 204) events.push(event as (typeof events)[number])
      response.writeHead(hookStatus).end()
    }
    buyer = await chain.wallet(1_000_000n)
    const shared = engine !== 'SQLite' && { database: await createDatabase(inject('postgresUrl')) }
    const webhooks = { allowPrivateUrls: true, endpoints: [{ url: receiver.url, secret, lowCredits: 8 }] }
    const env = { SCRIP_ADMIN_TOKEN: token, SCRIP_REFUND_KEY: (await chain.wallet(100_000n)).key }
    const config = { cors: '*', lease: '10m', market: { allowPrivateUrls: true }, webhooks, ...shared }
    exchange = await startExchange(chain, { env, nodes: shared ? 2 : 1, config })
    at = marketOf(exchange, token)
  })
  afterAll(() => Promise.all([exchange.stop(), receiver.stop()]))

  /** Holds each answer to its route's schema. */
  async function ask<Name extends keyof typeof specs>(name: Name, rest = '', body?: object, key?: string) {
    const { method, path, response } = specs[name]
    const ids = rest.split(' ')
    const target = path.includes(':') ? path.replace(/:\w+/g, () => ids.shift() ?? '') : path + rest
    const { status, json } = await at.ask(
      token,
      `${method} /scrip${target}`,
      body,
      key ? { 'idempotency-key': key } : {},
    )
    if (status >= 400) throw new Error(json.code)
    return response.parse(json) as Answer<Name>
  }
  const pay = (path: string) => officialFetch(buyer.account)(exchange.url + path, { method: 'POST' })
  async function buy(offer: string) {
    const { voucher, key } = (await (await pay(`/scrip/v1/offers/${offer}/accept`)).json()) as {
      voucher: { id: string }
      key: string
    }
    return { id: voucher.id, call: () => at.ask(key, 'GET /paid/x') }
  }
  const total = async () => (await ask('revenue')).total
  const sent = (type: string) => events.filter((event) => event.type === type).map(({ data }) => data)

  test('every route refuses a missing token and a page of another site, and none has CORS headers', async () => {
    for (const { method, path } of Object.values(specs)) {
      const route = `${method} /scrip${path}`
      expect((await at.ask(undefined, route, undefined, { cookie: `token=${token}` })).status).toBe(401)
      const { json, headers } = await at.ask(token, route, undefined, { origin: 'https://other.example' })
      expect([json.code, headers.get('access-control-allow-origin')]).toEqual(['cross_site_request', null])
    }
    expect((await at.ask(token, 'GET %61dmin/status', undefined, { 'sec-fetch-site': 'same-site' })).status).toBe(403)
    const preflight = { origin: 'https://other.example', 'access-control-request-method': 'GET' }
    expect((await at.ask(undefined, 'OPTIONS admin/status', undefined, preflight)).status).toBe(403)
    const headers = { authorization: `Bearer ${token}`, origin: exchange.url, 'sec-fetch-site': 'same-origin' }
    const own = await fetch(`${exchange.url}/scrip/v1/admin/status`, { headers })
    expect([own.status, own.headers.get('access-control-allow-origin')]).toEqual([200, null])
  })

  test("sales, a slow call and a refund are each counted and announced once, and a builder's apart", async () => {
    const { cursor } = await ask('payments')
    const charge = (await pay('/paid/x')).headers.get('scrip-receipt') ?? ''
    const voucher = await buy('ten')
    const { planId } = await at.shop((address) => ({
      price: { kind: 'erc20', token: usdc, receivers: [{ address, amount: '20' }] },
    }))
    await buy(planId)

    const [arrived, held] = [gate(), gate()]
    exchange.upstream.handler = (_request, response) => {
      arrived.open()
      void held.opened.then(() => response.end('{}'))
    }
    const slow = voucher.call()
    await arrived.opened
    exchange.upstream.handler = undefined
    await voucher.call()
    await soon(total).toMatchObject({ calls: 2 })
    held.open()
    await slow
    await soon(total).toMatchObject({ calls: 3, credits: '2', payments: 2 })

    expect(await ask('refund', '', { charge })).toMatchObject({ outcome: 'refunded', amount: '1000' })
    expect(await ask('refund', '', { charge })).toMatchObject({ outcome: 'already_refunded' })
    await soon(total).toMatchObject({ dollars: { gross: '11000', refunded: '1000', net: '10000' } })
    expect((await ask('revenue')).others.builders.tokens).toMatchObject([{ symbol: 'USDC', gross: '20' }])
    expect(await ask('breakdown', '?by=buyer')).toMatchObject({
      ranked: true,
      rows: [{ name: buyer.address, calls: 3 }],
    })
    expect((await ask('breakdown', '?by=rail')).rows.map(({ name }) => name)).toEqual(['x402', 'voucher'])

    const polled = (await ask('payments', `?since=${cursor}`)).payments
    expect(polled.map(({ state, earner }) => `${state} ${earner}`)).toEqual([
      'settled operator',
      'settled builder',
      'refunded operator',
    ])
    const first = await ask('payments', `?limit=1&q=${buyer.address.toLowerCase()}&earner=operator`)
    expect(first.payments).toMatchObject([{ offer: 'ten' }])
    expect(await ask('payments', `?limit=1&after=${first.next}`)).toMatchObject({
      payments: [{ id: charge }],
      next: null,
    })
    const steps = (await ask('payment', charge)).timeline.map(({ step }) => step)
    expect(steps).toEqual(['held', 'sent', 'settled', 'refund_begun', 'refunded'])
    expect((await ask('refunds')).refunds).toMatchObject([{ charge, buyer: buyer.address }])
    const file = await fetch(`${exchange.url}/scrip/v1/admin/exports/payments.csv?state=refunded`, {
      headers: { authorization: `Bearer ${token}` },
    })
    expect(parse(await file.text(), { columns: true })).toMatchObject([{ id: charge, refunded: '1000' }])

    await soon(() => events.length).toBe(7)
    expect(['payment.settled', 'voucher.bought', 'refund.made'].map((type) => sent(type).length)).toEqual([3, 2, 1])
    expect(sent('credits.low')).toMatchObject([{ voucher: voucher.id, credits: '8' }])
  })

  test('a grant is made once under its key, and credits are low once for each crossing', async () => {
    const [voucher] = (await ask('vouchers', '?q=ten&state=active')).vouchers
    const fresh = await buy('ten')
    await Promise.all([1, 2, 3].map(() => fresh.call()))
    const lows = () => sent('credits.low').filter((data) => data.voucher === fresh.id).length
    await soon(lows).toBe(1)
    await fresh.call()
    await Promise.all([1, 2].map(() => ask('grantCredits', fresh.id, { credits: '3' }, 'gift')))
    await expect(ask('grantCredits', fresh.id, { credits: '4' }, 'gift')).rejects.toThrow('idempotency_key_reused')
    const { credits, keys } = await ask('voucher', fresh.id)
    expect(credits).toBe('9')
    const spend = (await fresh.call()).headers.get('scrip-receipt') ?? ''
    await soon(lows).toBe(2)

    await ask('revokeKey', `${fresh.id} ${keys[0]?.id}`)
    expect((await fresh.call()).json.code).toBe('key_revoked')
    expect((await ask('revokeVoucher', voucher?.id)).state).toBe('revoked')
    await expect(ask('grantCredits', voucher?.id, { credits: '1' })).rejects.toThrow('grant_refused')
    await refund(exchange.config, spend, { actor: 'cli:test', keys: () => ({ key: buyer.key }) })
    const log = (await ask('actions', '?limit=5')).actions.map(
      ({ by, action, outcome }) => `${by} ${action} ${outcome}`,
    )
    expect(log).toEqual([
      'cli:test refund done',
      'admin grantCredits refused',
      'admin revokeVoucher done',
      'admin revokeKey done',
      'admin grantCredits done',
    ])
  })

  test("the log has the API keys that the operator makes and revokes, and no member's own", async () => {
    const [kept, ended] = [await at.member('builder'), await at.member('buyer')]
    await at.ask(token, `DELETE keys/${ended.id}`)
    expect((await kept.ask(`DELETE keys/${kept.id}`)).status).toBe(200)
    const { actions } = await ask('actions', '?limit=3')
    expect(actions).toMatchObject([
      { action: 'revokeApiKey', by: 'admin', subject: ended.id, outcome: 'done' },
      { action: 'createApiKey', request: { role: 'buyer' }, detail: ended.id },
      { action: 'createApiKey', request: { role: 'builder' }, detail: kept.id },
    ])
    expect(JSON.stringify(actions)).not.toContain(kept.key)
  })

  test("a created offer pays for the config's services, and a retired one is sold no more", async () => {
    const terms = { name: 'Five', price: '$0.002', credits: '5' }
    const { id } = await ask('createOffer', '', terms, 'five')
    expect((await ask('createOffer', '', terms, 'five')).id).toBe(id)
    const balance = await buy(id)
    expect((await balance.call()).status).toBe(200)
    await ask('grantCredits', balance.id, { credits: '2' })
    expect(await ask('revokeVoucher', balance.id)).toMatchObject({ credits: '0', revokedAt: null })
    const again = await buy(id)
    for (const offer of [id, 'ten']) {
      await ask('retireOffer', offer)
      expect((await at.ask(undefined, `POST offers/${offer}/accept`)).json.code).toBe('offer_withdrawn')
      expect((await at.ask(undefined, 'GET offers')).json.offers).not.toContainEqual(
        expect.objectContaining({ id: offer }),
      )
    }
    expect([(await again.call()).status, (await balance.call()).status]).toEqual([200, 401])
    expect((await ask('offers')).offers.filter(({ retiredAt }) => retiredAt).length).toBe(2)
  })

  test('a delivery that fails is tried again later, and one that ended can be sent again', async () => {
    await soon(async () => (await ask('deliveries', '?state=pending')).deliveries).toEqual([])
    const id = (await ask('deliveries')).deliveries.at(-1)?.id
    const delivery = async () => (await ask('deliveries')).deliveries.find((each) => each.id === id)
    hookStatus = 500
    await ask('resend', id)
    await soon(delivery).toMatchObject({ state: 'pending', attempts: [{ status: 204 }, { status: 500 }] })
    hookStatus = 204
    exchange.skip(5000)
    await soon(delivery).toMatchObject({ state: 'delivered', attempts: [{}, {}, { status: 204 }] })
    const made = await ask('createWebhook', '', { url: `${receiver.url}/two` }, 'hook')
    expect(await ask('createWebhook', '', { url: `${receiver.url}/two` }, 'hook')).toEqual(made)
    await ask('removeWebhook', made.id)
    expect((await ask('webhooks')).webhooks).toMatchObject([{ source: 'config' }])
  })

  test('the books balance after all of that, and each audit is kept', async () => {
    const { id } = await ask('startAudit', '', {})
    await soon(async () => (await ask('status')).audit).toMatchObject({ id, state: 'balanced', checkedOnChain: 7 })
    await audit(exchange.config, { offline: true, actor: 'cli:test' })
    expect((await ask('audits')).audits).toContainEqual(expect.objectContaining({ by: 'cli:test', state: 'balanced' }))
    expect([(await ask('owed')).owed.count, (await ask('agreements')).agreements]).toEqual([0, []])
    expect(exchange.logs.filter(({ level }) => level === 'warn' || level === 'error')).toEqual([])
  })

  test.runIf(engine === 'SQLite')('the commands call the routes', async () => {
    vi.stubEnv('SCRIP_ADMIN_TOKEN', token)
    async function scrip(...words: string[]): Promise<string> {
      const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true)
      const program = new Command()
      register(program)
      await program.parseAsync(['admin', ...words, '--url', exchange.url], { from: 'user' })
      const printed = write.mock.calls.map(([chunk]) => Buffer.from(chunk).toString()).join('')
      write.mockRestore()
      return printed
    }
    const made = await scrip('create-offer', 'Week', '$1', '--duration', '7d', '--json')
    expect(JSON.parse(made)).toMatchObject({ duration: 604_800, prices: [{ amount: '1000000' }] })
    expect(await scrip('top', 'offer', '--from', '7d')).toMatch(/ten .* \$0\.02 net/)
    expect(await scrip('status')).toContain(exchange.payTo)
    expect(await scrip('revenue')).toContain('0.024 USDC')
    expect(await scrip('export-vouchers')).toContain(buyer.address)
  })
})

test('a webhook is not sent to a name that resolves to a private address', async () => {
  const dial = vi.fn()
  const { post, close } = poster({ resolve: async () => ['127.0.0.1'], dial })
  const result = await post('http://hooks.example/', secret, { id: 'msg_1', body: '{}' } as Delivery, 0)
  await close()
  expect([result.error, dial.mock.calls]).toEqual([expect.stringContaining('not public'), []])
})

test('the config refuses a weak secret without repeating it', () => {
  const webhooks = { endpoints: [{ url: 'http://127.0.0.1/', secret: 'hunter2' }] }
  const source = { payTo: newAddress(), chains: { 'eip155:84532': { rpcUrl: chain.url } }, webhooks }
  expect(() => parseConfig(source)).toThrow(/^(?!.*hunter2).*write whsec_/s)
})

test('text stays one cell of CSV, and never starts a formula', () => {
  const text = fc.string({ unit: fc.constantFrom(...'=+-@ \t\r\n",;a1') })
  const stays = fc.property(text, (typed) => {
    const [[cell = '', after] = []] = parse(csvLine([typed, 'next']))
    expect([cell.replaceAll("'", ''), after]).toEqual([typed, 'next'])
    if (!/^-\d+$/.test(cell)) expect(cell).not.toMatch(/(^|[;\t\r\n])\s*[=+\-@]/)
  })
  fc.assert(stays, { seed: 8, numRuns: 300 })
})
