import { randomBytes } from 'node:crypto'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { type BuyerOptions, createBuyer, openVoucher, receiptOf } from '../src/client/index.js'
import { vouchersInMemory } from '../src/client/voucher-store.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange, type TestExchangeOptions } from './support/exchange.js'
import { startLossyProxy } from './support/sellers.js'
import { gate } from './support/upstream.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

const routes = {
  'ANY /paid/*': { price: '$0.001', credits: 1 },
  'GET /cash': { price: '$0.002' },
  'GET /members': { credits: 2 },
}

/** A buyer, and an exchange that it reaches through a proxy which can lose answers. */
async function market(options: BuyerOptions = {}, terms: TestExchangeOptions = {}) {
  const exchange = await startExchange(chain, { routes, ...terms })
  onTestFinished(() => exchange.stop())
  const proxy = await startLossyProxy(exchange.url, () => expect.poll(() => exchange.upstream.seen.length).toBe(1))
  const wallet = await chain.wallet(1_000_000n)
  const buyer = createBuyer({ key: wallet.key, ...options })
  const earned = () => chain.balanceOf(exchange.payTo)
  return { exchange, upstream: exchange.upstream, proxy, url: proxy.url, wallet, buyer, earned }
}

describe('paying', () => {
  test('a call moves its price and has a receipt', async () => {
    const { buyer, url, earned, wallet } = await market()
    const response = await buyer.fetch(`${url}/paid/a`, { method: 'POST', body: 'data' })
    expect(await response.json()).toMatchObject({ run: 1, body: 'data' })
    const transaction = expect.stringMatching(/^0x/)
    expect(receiptOf(response)).toMatchObject({
      id: expect.any(String),
      amount: 1000n,
      payer: wallet.address,
      transaction,
    })
    expect([await earned(), buyer.spent]).toEqual([1000n, 1000n])
  })

  test('failed calls leave the whole budget for one that works', async () => {
    const { buyer, url, earned, upstream } = await market({ budget: '$0.001' })
    upstream.handler = (_, response) => response.writeHead(500).end()
    for (const path of ['a', 'b']) expect((await buyer.fetch(`${url}/paid/${path}`)).status).toBe(500)
    upstream.handler = undefined
    expect((await buyer.fetch(`${url}/paid/c`, { method: 'POST' })).status).toBe(200)
    expect([await earned(), buyer.remaining]).toEqual([1000n, 0n])
  })

  test('a 402 after paying comes back with its true reason', async () => {
    const { url } = await market()
    const response = await createBuyer({ key: (await chain.wallet(999n)).key }).fetch(`${url}/paid/a`)
    expect([response.status, await response.json()]).toMatchObject([402, { code: 'insufficient_funds' }])
  })

  test("a call repeated under its caller's key gets the stored answer, even once a voucher is held", async () => {
    const { buyer, url, earned } = await market()
    const call = () => buyer.fetch(`${url}/paid/a`, { headers: { 'idempotency-key': 'order 7' } })
    await (await call()).arrayBuffer()
    await buyer.accept(url, 'trial')
    const again = await call()
    expect([await again.json(), receiptOf(again), await earned()]).toMatchObject([
      { run: 1 },
      { replayed: true },
      1000n,
    ])
  })
})

describe.each(['a payment', 'a voucher'])('on a bad network, a call with %s', (means) => {
  async function prepared(options?: BuyerOptions, way: 'proxied' | 'direct' = 'proxied') {
    const parts = await market(options)
    const { buyer, earned } = parts
    const url = way === 'direct' ? parts.exchange.url : parts.url
    const bought = means === 'a voucher' ? await buyer.accept(url, 'trial') : undefined
    async function expectOneCharge() {
      if (bought) expect((await buyer.voucher(url, bought.voucher.id).read()).credits).toBe(2n)
      expect([await earned(), buyer.spent]).toEqual(bought ? [0n, 0n] : [1000n, 1000n])
    }
    return { ...parts, url, expectOneCharge }
  }

  test.each([[['lose']], [['cut']], [['cut', 'lose', 'cut']]] as const)('survives %j', async (faults) => {
    const { buyer, url, proxy, upstream, expectOneCharge } = await prepared()
    proxy.faults.push(...faults)
    const body = randomBytes(4000).toString('hex')
    const response = await buyer.fetch(`${url}/paid/a`, { method: 'POST', body })
    expect([await response.json(), upstream.seen.length, proxy.faults]).toMatchObject([{ run: 1, body }, 1, []])
    await expectOneCharge()
  })

  test('gets the rest of a download that broke off at the seller', async () => {
    const { buyer, url, upstream, expectOneCharge } = await prepared({}, 'direct')
    const file = randomBytes(8 << 20)
    upstream.handler = (_, response) =>
      upstream.seen.length > 1
        ? response.end(file)
        : response.write(file.subarray(0, 4 << 20), () => response.destroy())
    expect(file.equals(Buffer.from(await (await buyer.fetch(`${url}/paid/a`)).arrayBuffer()))).toBe(true)
    expect(upstream.seen).toHaveLength(2)
    await expectOneCharge()
  })

  test('says so when an answer that was too large to store is cut after it left the seller', async () => {
    const { buyer, url, proxy, upstream, expectOneCharge } = await prepared()
    upstream.handler = (_, response) => response.end(randomBytes(8 << 20))
    proxy.faults.push('cut')
    const failure = { code: 'answer_cut_short', message: expect.stringContaining('410 answer_not_stored') }
    await expect((await buyer.fetch(`${url}/paid/a`)).arrayBuffer()).rejects.toMatchObject(failure)
    await expectOneCharge()
  })

  test('waits while its first attempt still runs', async () => {
    const { buyer, url, proxy, upstream, expectOneCharge } = await prepared({
      async fetch(input, init) {
        const response = await fetch(input, init)
        if (response.status === 409) slow.open()
        return response
      },
    })
    const slow = gate()
    upstream.handler = (_, response) => slow.opened.then(() => response.end('done'))
    proxy.faults.push('hang up')
    expect([await (await buyer.fetch(`${url}/paid/a`)).text(), upstream.seen.length]).toEqual(['done', 1])
    await expectOneCharge()
  })

  test('is taken up again by the key in its error', async () => {
    const { buyer, url, proxy, expectOneCharge } = await prepared({ retries: 0 })
    proxy.faults.push('lose')
    const error = await buyer.fetch(`${url}/paid/a`).catch((error) => error)
    expect(error.code).toBe('outcome_unknown')
    const response = await buyer.fetch(`${url}/paid/a`, { headers: { 'idempotency-key': error.extra.idempotencyKey } })
    expect([await response.json(), receiptOf(response)]).toMatchObject([{ run: 1 }, { replayed: true }])
    await expectOneCharge()
  })
})

describe('vouchers', () => {
  test('an offer is listed, bought and used in place of paying', async () => {
    const { buyer, url, earned, wallet } = await market()
    expect(await buyer.offers(url)).toMatchObject([
      { id: 'ten', credits: 10n, prices: [{ amount: 10_000n }] },
      { id: 'pass', credits: null, duration: 86_400 },
      { id: 'trial', trial: true, prices: [] },
    ])
    const { voucher, fetch, receipt } = await buyer.accept(url, 'ten')
    expect([voucher, receipt]).toMatchObject([{ holder: wallet.address, credits: 10n }, { amount: 10_000n }])
    expect(receiptOf(await fetch(`${url}/paid/a`))).toMatchObject({ creditsCharged: 1n, creditsRemaining: 9n })
    expect(receiptOf(await buyer.fetch(`${url}/members`))).toMatchObject({ creditsCharged: 2n, creditsRemaining: 7n })
    expect([await earned(), buyer.spent]).toEqual([10_000n, 10_000n])
  })

  test('an offer is held to the cap, or to its own max, and to the budget', async () => {
    const { buyer, url } = await market({ maxPerCall: '$0.001', budget: '$0.02' })
    await expect(buyer.accept(url, 'ten')).rejects.toMatchObject({ code: 'over_cap' })
    await expect(buyer.accept(url, 'pass', { max: '$1' })).rejects.toMatchObject({ code: 'over_budget' })
    await expect(buyer.accept(url, 'none')).rejects.toMatchObject({ code: 'offer_not_found' })
    expect((await buyer.accept(url, 'ten', { max: '$0.01' })).voucher.offer).toBe('ten')
  })

  test.each([
    ['ten', 'lose'],
    ['ten', 'cut'],
    ['trial', 'lose'],
    ['trial', 'cut'],
  ] as const)('accepting %s gives one voucher when the network does "%s"', async (offer, fault) => {
    const { buyer, url, proxy } = await market()
    proxy.faults.push(fault)
    const { voucher, fetch } = await buyer.accept(url, offer)
    expect([await buyer.vouchers(url), (await fetch(`${url}/members`)).status]).toEqual([[voucher], 200])
  })

  test('a second trial is refused with the reason', async () => {
    const { buyer, url } = await market()
    await buyer.accept(url, 'trial')
    await expect(buyer.accept(url, 'trial')).rejects.toMatchObject({ status: 409, code: 'trial_used' })
  })

  test('it uses up one voucher after another, then pays, and stops trying the empty ones', async () => {
    const { buyer, url, proxy } = await market({}, { offers: { two: { price: '$0.001', credits: 2 } } })
    await buyer.accept(url, 'two')
    await buyer.accept(url, 'two')
    const left = []
    for (let call = 0; call < 5; call++) left.push(receiptOf(await buyer.fetch(`${url}/paid/a`))?.creditsRemaining)
    expect([left, buyer.spent]).toEqual([[1n, 0n, 1n, 0n, undefined], 3000n])
    proxy.seen.length = 0
    await buyer.fetch(`${url}/paid/a`)
    expect(proxy.seen.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined])
  })

  test('10 calls at once on 3 credits use them all and pay for the rest', async () => {
    const { buyer, url, earned } = await market()
    await buyer.accept(url, 'trial')
    const answers = await Promise.all(Array.from({ length: 10 }, () => buyer.fetch(`${url}/paid/a`)))
    expect([answers.map(({ status }) => status), await earned()]).toEqual([Array(10).fill(200), 7000n])
  })

  test('a pass is used before credits, until it ends', async () => {
    const { buyer, url, exchange } = await market()
    await buyer.accept(url, 'ten')
    await buyer.accept(url, 'pass')
    const onPass = receiptOf(await buyer.fetch(`${url}/paid/a`))
    expect(onPass).toMatchObject({ creditsRemaining: null, voucherExpiresAt: expect.any(Date) })
    exchange.skip(86_400_000)
    expect(receiptOf(await buyer.fetch(`${url}/paid/a`))?.creditsRemaining).toBe(9n)
  })

  test('it pays where a voucher does not reach, and keeps the voucher for where it does', async () => {
    const { upstream } = await market()
    const service = { upstream: upstream.url, routes }
    const config = { services: { api: service, other: { ...service, mount: '/other' } } }
    const offers = { mine: { price: 'free', credits: 5, services: ['api'] } }
    const { buyer, url } = await market({}, { config, offers })
    await buyer.accept(url, 'mine')
    const receipts = []
    for (const path of ['other/paid/a', 'cash', 'paid/a']) receipts.push(receiptOf(await buyer.fetch(`${url}/${path}`)))
    expect(receipts).toMatchObject([{ amount: 1000n }, { amount: 2000n }, { creditsRemaining: 4n }])
  })

  test("where only a voucher will do, the answer is the voucher's refusal", async () => {
    const { buyer, url } = await market()
    expect(await (await buyer.fetch(`${url}/members`)).json()).toMatchObject({ code: 'voucher_required' })
    await buyer.accept(url, 'trial')
    await buyer.fetch(`${url}/members`)
    expect(await (await buyer.fetch(`${url}/members`)).json()).toMatchObject({ code: 'insufficient_credits' })
  })

  test("a key is not sent to another origin, nor over the caller's own Authorization", async () => {
    const { buyer, url, exchange, upstream } = await market()
    await buyer.accept(url, 'trial')
    const elsewhere = await buyer.fetch(`${exchange.url}/paid/a`)
    const own = await buyer.fetch(`${url}/paid/a`, { headers: { authorization: 'Bearer own' } })
    expect([receiptOf(elsewhere)?.amount, receiptOf(own)?.amount]).toEqual([1000n, 1000n])
    expect(upstream.seen[1]?.headers.authorization).toBe('Bearer own')
  })

  test('a stream is read as it comes', async () => {
    const { buyer, exchange, upstream } = await market()
    const more = gate()
    upstream.handler = async (_, response) => {
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n')
      await more.opened
      response.end('data: 2\n\n')
    }
    const events = []
    for await (const chunk of (await buyer.fetch(`${exchange.url}/paid/a`)).body ?? []) {
      events.push(String(Buffer.from(chunk)))
      more.open()
    }
    expect(events).toEqual(['data: 1\n\n', 'data: 2\n\n'])
  })
})

describe('a holder', () => {
  test('makes a limited key that works with no wallet, up to its limit, until it is revoked', async () => {
    const { buyer, url } = await market()
    const access = buyer.voucher(url, (await buyer.accept(url, 'ten')).voucher.id)
    const expiresAt = new Date(Date.now() + 60_000)
    const { id, key } = await access.createKey({ label: 'crawler', creditLimit: 1n, expiresAt })
    const crawler = openVoucher(url, key)
    const call = async () => (await crawler.fetch(`${url}/paid/a`)).json()

    expect(receiptOf(await crawler.fetch(`${url}/paid/a`))?.keyCreditsRemaining).toBe(0n)
    expect([await call(), await crawler.read()]).toMatchObject([{ code: 'key_limit_reached' }, { credits: 9n }])
    await expect(crawler.createKey()).rejects.toMatchObject({ code: 'key_not_allowed' })
    expect(await access.keys()).toContainEqual(expect.objectContaining({ id, label: 'crawler', spent: 1n, expiresAt }))
    expect((await access.revokeKey(id)).revokedAt).toBeInstanceOf(Date)
    expect(await call()).toMatchObject({ code: 'key_revoked' })
  })

  test('recovers a lost key, which nobody else can', async () => {
    const { buyer, url, wallet } = await market()
    const { voucher } = await buyer.accept(url, 'ten')
    const stranger = createBuyer({ key: (await chain.wallet(0n)).key })
    await expect(stranger.recover(url, voucher.id)).rejects.toMatchObject({ code: expect.stringMatching(/not_/) })

    const vouchers = vouchersInMemory()
    const afresh = createBuyer({ account: wallet.account, vouchers })
    await afresh.recover(url, voucher.id)
    const { key } = await afresh.recover(url, voucher.id)
    expect(receiptOf(await afresh.fetch(`${url}/paid/a`))?.creditsRemaining).toBe(9n)
    expect(await vouchers.list(wallet.address)).toMatchObject([{ key }])
  })

  test('is told how to get a voucher back when its key cannot be stored', async () => {
    const vouchers = { ...vouchersInMemory(), save: () => Promise.reject(new Error('disk full')) }
    const { buyer, url } = await market({ vouchers })
    const error = await buyer.accept(url, 'ten').catch((error) => error)
    expect(error).toMatchObject({ code: 'key_not_stored', message: expect.stringContaining('disk full') })
    expect(await buyer.vouchers(url)).toMatchObject([{ id: error.extra.voucher }])
  })

  test('reads again after a lost answer, but never makes a key twice', async () => {
    const { buyer, url, proxy } = await market()
    const { voucher, key } = await buyer.accept(url, 'trial')
    for (const [index, access] of [buyer.voucher(url, voucher.id), openVoucher(url, key)].entries()) {
      proxy.faults.push('lose')
      await expect(access.createKey()).rejects.toMatchObject({ code: 'outcome_unknown' })
      proxy.faults.push('lose')
      expect(await access.keys()).toHaveLength(index + 2)
    }
  })

  test('lists vouchers across pages', async () => {
    const { buyer, url } = await market({}, { offers: { gift: { price: 'free', credits: 1 } } })
    for (let count = 0; count < 101; count++) await buyer.accept(url, 'gift')
    expect(new Set((await buyer.vouchers(url)).map(({ id }) => id)).size).toBe(101)
  })
})
