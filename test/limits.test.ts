import { once } from 'node:events'
import { request as httpRequest } from 'node:http'
import { json } from 'node:stream/consumers'
import fc from 'fast-check'
import type { PrivateKeyAccount } from 'viem'
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from 'vitest'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange, type TestExchange, type TestExchangeOptions } from './support/exchange.js'
import { createDatabase } from './support/postgres.js'
import { raw, rawRequest } from './support/raw.js'
import { officialFetch, paymentHeader, signPayment } from './support/x402.js'

type Headers = Record<string, string>

let chain: TestChain
let payer: PrivateKeyAccount
beforeAll(async () => {
  chain = await startTestChain()
  payer = (await chain.wallet(10_000_000n)).account
})
afterAll(() => chain.stop())

async function open(options: TestExchangeOptions): Promise<TestExchange & { key: Headers }> {
  const exchange = await startExchange(chain, options)
  const bought = await officialFetch(payer)(`${exchange.url}/scrip/v1/offers/pass/accept`, { method: 'POST' })
  return { ...exchange, key: { authorization: `Bearer ${(await bought.json()).key}` } }
}

/** The `code` of a response, which must be a whole problem document. */
function codeOf({ status, head, body }: Awaited<ReturnType<typeof raw>>): string {
  expect(head).toMatch(/^content-type: application\/problem\+json$/im)
  const problem = JSON.parse(body)
  expect(problem).toMatchObject({ type: `urn:scrip:problem:${problem.code}`, title: expect.any(String), status })
  expect(problem.detail).toMatch(/\w+ \w+/)
  return `${status} ${problem.code}`
}

function withBody(url: string, line: string, headers: Headers, body: string) {
  const all = Object.entries({ host: 'localhost', ...headers, 'content-length': body.length })
  return raw(url, `${line} HTTP/1.1\r\n${all.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n${body}`)
}

describe('sizes', () => {
  let exchange: Awaited<ReturnType<typeof open>>
  beforeAll(async () => {
    exchange = await open({ config: { limits: { headerSize: '4KB', bodySize: '100KB' } } })
  })
  afterAll(() => exchange.stop())

  const limit = 100 * 1024
  const makeKey = 'POST /scrip/v1/vouchers/current/keys'
  const spends = async () => (await exchange.query("SELECT id FROM journal WHERE kind = 'spend'")).length

  test('headers and URLs are taken up to the limit, and refused past it with its size', async () => {
    const { url } = exchange
    expect((await rawRequest(url, 'GET /free/a', { 'x-big': 'a'.repeat(4000) })).status).toBe(200)
    const refusals = [
      await rawRequest(url, 'GET /free/a', { 'x-big': 'a'.repeat(4096) }),
      await rawRequest(url, 'GET /free/a', { 'x-big': 'a'.repeat(1_000_000) }),
      await rawRequest(url, `GET /free/${'a'.repeat(4096)}`),
      await rawRequest(url, 'GET /free/a', Object.fromEntries(Array.from({ length: 900 }, (_, n) => [`x-${n}`, 'ab']))),
    ]
    expect(refusals.map(codeOf)).toEqual(Array(4).fill('431 headers_too_large'))
    expect(refusals[0].body).toContain('4096 bytes')
  })

  test('a body declared too large is refused before it is sent, paid for or forwarded', async () => {
    const { url, key, upstream } = exchange
    expect((await withBody(url, 'POST /paid/a', key, 'a'.repeat(limit))).status).toBe(200)
    const before = upstream.seen.length
    const declared = { 'content-length': String(limit + 1) }
    const refusals = [
      await rawRequest(url, 'POST /paid/a', { ...key, ...declared }),
      await rawRequest(url, 'POST /paid/a', { ...declared, expect: '100-continue' }),
      await rawRequest(url, 'POST /free/a', declared),
      await withBody(url, 'POST /paid/a', key, 'a'.repeat(8_000_000)),
    ]
    expect(refusals.map(codeOf)).toEqual(Array(4).fill('413 body_too_large'))
    expect([refusals[0].body.includes(`${limit} bytes`), upstream.seen.length]).toEqual([true, before])
  })

  test.each([
    ['POST /paid/a', limit, 200],
    ['POST /free/a', limit, 200],
    [makeKey, 64 * 1024, 201],
  ])('a chunked body to %s is taken up to %i bytes, and refused at the next', async (line, most, status) => {
    const [method, path] = line.split(' ')
    const begin = () => httpRequest(exchange.url + path, { method, headers: exchange.key }).on('error', () => {})
    const [fitting, endless] = [begin(), begin()]
    fitting.write(' '.repeat(most))
    const [taken] = await once(fitting.end(), 'response')
    expect(taken.resume().statusCode).toBe(status)

    const before = await spends()
    endless.write(' '.repeat(most + 1))
    expect(await json((await once(endless, 'response'))[0])).toMatchObject({ status: 413, code: 'body_too_large' })
    endless.destroy()
    await expect.poll(() => exchange.query('SELECT id FROM holds UNION ALL SELECT id FROM undelivered')).toEqual([])
    expect(await spends()).toBe(before)
  })

  test("JSON is read 16 deep and no deeper, and a service's own body is not looked into", async () => {
    const { url, key, payTo } = exchange
    const nested = (depth: number) => '['.repeat(depth) + ']'.repeat(depth)
    const { payload } = await signPayment(payer, { to: payTo })
    const pay = (depth: number) =>
      rawRequest(url, 'GET /paid/a', paymentHeader({ ...payload, extra: JSON.parse(nested(depth - 1)) }))
    const refusals = [await pay(17), await withBody(url, makeKey, key, nested(30_000))]
    expect(refusals.map(codeOf)).toEqual(['400 malformed_payment', '400 malformed_request'])
    for (const { body } of refusals) expect(body).toContain('nested more than 16 deep')
    expect((await pay(16)).status).toBe(200)
    expect((await withBody(url, 'POST /paid/a', key, nested(30_000))).status).toBe(200)
  })

  test('an Idempotency-Key has 1 to 255 characters', async () => {
    const call = (length: number) =>
      rawRequest(exchange.url, 'GET /paid/a', { ...exchange.key, 'idempotency-key': 'k'.repeat(length) })
    expect([await call(0), await call(256)].map(codeOf)).toEqual(Array(2).fill('400 malformed_request'))
    expect((await call(255)).status).toBe(200)
  })
})

describe('unpaid requests, limited to 5 a minute', () => {
  const wrongKey = { authorization: 'Bearer scrip_wrong' }
  const from = (address: string) => ({ 'x-forwarded-for': address })

  async function limited(options: TestExchangeOptions = {}) {
    const exchange = await open({ ...options, config: { limits: { unpaidPerMinute: 5 }, ...options.config } })
    onTestFinished(() => exchange.stop())
    // To the start of a window, so that none ends during the test.
    exchange.skip(60_000 - (Date.now() % 60_000))
    let turn = 0
    const call = (headers: Headers = {}, path = '/paid/a') =>
      rawRequest(exchange.urls[turn++ % exchange.urls.length], `GET ${path}`, headers)
    async function statuses(count: number, headers: (index: number) => Headers = () => ({}), path?: string) {
      const found: number[] = []
      for (let index = 0; index < count; index++) found.push((await call(headers(index), path)).status)
      return found
    }
    return { ...exchange, call, statuses }
  }
  const fiveOf = (status: number) => [...Array(5).fill(status), 429, 429]

  test('are refused past the limit, with the time to wait, until the minute is over', async () => {
    const { call, statuses, skip } = await limited()
    expect(await statuses(7)).toEqual(fiveOf(402))
    const refusal = await call()
    expect(codeOf(refusal)).toBe('429 rate_limited')
    const wait = Number(/^retry-after: (\d+)/im.exec(refusal.head)?.[1])
    expect(wait).toBeLessThanOrEqual(60)
    skip(wait * 1000)
    expect((await call()).status).toBe(402)
  })

  test('never keep out a key, a payment, a free route or the health check', async () => {
    const { call, statuses, key, payTo } = await limited()
    expect(await statuses(7, undefined, '/unlisted')).toEqual(fiveOf(404))
    expect((await call((await signPayment(payer, { to: payTo })).headers)).status).toBe(200)
    expect(await statuses(7, () => wrongKey)).toEqual(fiveOf(401))
    for (const path of ['/paid/a', '/scrip/v1/vouchers/current']) expect((await call(key, path)).status).toBe(200)
    for (const path of ['/free/a', '/scrip/health']) expect((await call({}, path)).status).toBe(200)
  })

  test('do not include the challenges that a payment follows', async () => {
    const { url } = await limited()
    for (let calls = 0; calls < 8; calls++) expect((await officialFetch(payer)(`${url}/paid/a`)).status).toBe(200)
  })

  test('include payments for calls that fail, so one signature buys no endless work', async () => {
    const { statuses, upstream, payTo } = await limited()
    const { headers } = await signPayment(payer, { to: payTo })
    upstream.handler = (_, response) => response.writeHead(400).end()
    expect(await statuses(8, () => headers)).toEqual([400, ...fiveOf(400)])
    expect(upstream.seen).toHaveLength(6)
  })

  test("count wrong keys on Scrip's own routes as failures, which leaves the challenges alone", async () => {
    const { call, statuses } = await limited()
    expect(await statuses(7, () => wrongKey, '/scrip/v1/vouchers/current')).toEqual(fiveOf(401))
    expect((await call()).status).toBe(402)
  })

  test('are counted together by two nodes on PostgreSQL', async () => {
    const database = await createDatabase(inject('postgresUrl'))
    const { statuses, key } = await limited({ nodes: 2, config: { database } })
    expect(await statuses(7)).toEqual(fiveOf(402))
    expect(await statuses(2, () => key)).toEqual([200, 200])
  })

  test('are not escaped with an X-Forwarded-For that no trusted proxy wrote', async () => {
    const { statuses } = await limited()
    expect(await statuses(7, (index) => from(`192.0.2.${index}`))).toEqual(fiveOf(402))
  })

  test('are counted for each client behind a trusted proxy, and for each IPv6 /64', async () => {
    const { call, statuses, upstream } = await limited({ config: { trustedProxies: ['127.0.0.1', '198.51.100.0/24'] } })
    expect(await statuses(7, (index) => from(`203.0.113.${index}, 192.0.2.1, 198.51.100.7`))).toEqual(fiveOf(402))
    expect(await statuses(7, (index) => from(`2001:db8::${index}`))).toEqual(fiveOf(402))
    for (const other of ['192.0.2.2', '2001:db8:0:1::1']) expect((await call(from(other))).status).toBe(402)
    await call({ ...from('203.0.113.1, 192.0.2.1'), 'x-forwarded-proto': 'https' }, '/free/a')
    expect(upstream.seen).toMatchObject([{ headers: { 'x-forwarded-for': '192.0.2.1', 'x-forwarded-proto': 'https' } }])
  })
})

describe.each(['SQLite', 'PostgreSQL'])('malformed input, on %s,', (engine) => {
  let exchange: Awaited<ReturnType<typeof open>>
  beforeAll(async () => {
    const database = engine === 'PostgreSQL' && { database: await createDatabase(inject('postgresUrl')) }
    exchange = await open({ config: { limits: { unpaidPerMinute: 1_000_000 }, ...database } })
  })
  afterAll(() => exchange.stop())

  const settings = { seed: 402, numRuns: 300 }
  const bytes = (max = 255) =>
    fc.array(fc.integer({ min: 0, max }), { maxLength: 24 }).map((codes) => String.fromCharCode(...codes))
  const hex = (length: number) =>
    fc.string({ unit: fc.constantFrom(...'0123456789abcdefF'), minLength: length, maxLength: length })
  const awkward = fc.constantFrom(
    ...['', '.', '..', '%', '%00', '%2f', '%zz', '%c0%80', '%ed%a0%80', '\\', '#', '?', '\xff', '\0', "'", '0x', '-1'],
    ...['__proto__', 'constructor', 'current', `vch_${'0'.repeat(25)}`, '9'.repeat(78), `0x${'f'.repeat(130)}`],
  )
  const word = fc.oneof(awkward, bytes(), fc.string())
  const oneLine = word.map((text) => text.replace(/[\r\n]/g, ''))
  const value = fc.oneof(word, fc.jsonValue({ maxDepth: 2 }))
  const lines = ['GET /paid/a', 'POST /scrip/v1/offers/ten/accept', 'POST /scrip/v1/offers/trial/accept']

  /** Every answer is a 4xx problem document, or, where `mayPass`, a success. */
  async function refuses(answer: ReturnType<typeof raw>, mayPass = false): Promise<void> {
    const response = await answer
    if (!mayPass || response.status >= 300) expect(codeOf(response)).toMatch(/^4/)
  }

  test.each([
    ['what is not HTTP', '\x16\x03\x01\x02\x00\x01\r\n\r\n'],
    ["HTTP/2's preface", 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'],
    ['no Host', 'GET /free/a HTTP/1.1\r\n\r\n'],
    ['two Hosts', 'GET /free/a HTTP/1.1\r\nhost: a\r\nhost: b\r\n\r\n'],
    ['a Host with a path', 'GET /free/a HTTP/1.1\r\nhost: a/b\r\n\r\n'],
    ['a target of *', 'OPTIONS * HTTP/1.1\r\nhost: a\r\n\r\n'],
    ['CONNECT', 'CONNECT localhost:0 HTTP/1.1\r\nhost: a\r\n\r\n'],
    ['an unknown Expect', 'GET /free/a HTTP/1.1\r\nhost: a\r\nexpect: much\r\n\r\n'],
    ['two lengths', 'POST /free/a HTTP/1.1\r\nhost: a\r\ncontent-length: 1\r\ntransfer-encoding: chunked\r\n\r\n'],
    ['a broken chunk', 'POST /free/a HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\nzz\r\n'],
    [
      'a coding that is not undone',
      'POST /free/a HTTP/1.1\r\nhost: a\r\ntransfer-encoding: gzip, chunked\r\n\r\n0\r\n\r\n',
    ],
  ])('such as %s, is a malformed request', async (_case, text) => {
    expect(codeOf(await raw(exchange.url, text))).toMatch(/^4\d\d malformed_request$/)
  })

  test('in the method, the target or the headers gets a problem document', async () => {
    const method = fc.constantFrom('GET', 'POST', 'DELETE', 'OPTIONS', 'TRACE', 'PURGE', 'get', '')
    const pattern = fc.constantFrom(
      ...['@', '/@', '/paid/@?@', '/scrip/@', '/scrip/v1/offers/@/accept', '/scrip/v1/vouchers?after=@'],
      ...['/scrip/v1/vouchers/@', '/scrip/v1/vouchers/@/keys', '/scrip/v1/vouchers/current/keys/@'],
    )
    const name = fc.constantFrom('host', 'origin', 'connection', 'upgrade', 'x-forwarded-for', 'idempotency-key', 'a b')
    const headers = fc.dictionary(name, oneLine, { maxKeys: 2 })
    const property = fc.asyncProperty(
      method,
      pattern,
      oneLine,
      headers,
      fc.boolean(),
      (verb, path, text, more, keyed) =>
        refuses(
          rawRequest(exchange.url, `${verb} ${path.split('@').join(text)}`, { ...more, ...(keyed && exchange.key) }),
          keyed,
        ),
    )
    await fc.assert(property, settings)
  })

  test('in a credential gets a problem document, and reaches no upstream', async () => {
    const { challenge } = await (await fetch(`${exchange.url}/scrip/v1/vouchers`)).json()
    const nonce = fc.oneof(fc.constant(challenge.nonce), hex(64), hex(5), oneLine)
    const proof = fc.tuple(hex(40), nonce, hex(130)).map(([who, once, signature]) => `0x${who}.${once}.0x${signature}`)
    const credential = fc.oneof(
      fc.record({ 'payment-signature': fc.oneof(oneLine, bytes().map(btoa)) }),
      fc.jsonValue().map((payload) => paymentHeader({ x402Version: 2, accepted: payload, payload })),
      fc.record({ authorization: oneLine.map((text) => `Bearer scrip_${text}`) }),
      fc.record({ 'scrip-proof': fc.oneof(oneLine, proof, proof) }),
    )
    const before = exchange.upstream.seen.length
    const line = fc.constantFrom(...lines, 'GET /scrip/v1/vouchers')
    await fc.assert(
      fc.asyncProperty(line, credential, (target, headers) => refuses(rawRequest(exchange.url, target, headers))),
      settings,
    )
    expect(exchange.upstream.seen).toHaveLength(before)
  })

  test('in any one field of a good payment gets a problem document', async () => {
    const { account } = await chain.wallet(0n)
    const { headers, authorization } = await signPayment(account, { to: exchange.payTo })
    const fields = ['x402Version', 'accepted', 'scheme', 'network', 'asset', 'payload', 'signature', 'authorization']
    const field = fc.constantFrom(...fields, ...Object.keys(authorization))
    const property = fc.asyncProperty(fc.constantFrom(...lines), field, value, (target, name, wrong) => {
      const payload = JSON.parse(atob(headers['payment-signature']), (key, right) => (key === name ? wrong : right))
      return refuses(rawRequest(exchange.url, target, paymentHeader(payload)))
    })
    await fc.assert(property, settings)
  })

  test('in the times of a well-signed payment gets a problem document', async () => {
    const { account } = await chain.wallet(0n)
    const time = fc.constantFrom(0n, 2n ** 53n, 2n ** 64n, 2n ** 256n - 1n)
    const property = fc.asyncProperty(time, time, async (validAfter, validBefore) => {
      const { headers } = await signPayment(account, { to: exchange.payTo, validAfter, validBefore })
      await refuses(rawRequest(exchange.url, 'GET /paid/a', headers))
    })
    await fc.assert(property, { ...settings, numRuns: 40 })
  })

  test("in a key's terms gets a problem document", async () => {
    const extreme = fc.constantFrom('9'.repeat(30), '9999-12-31T23:59:59.999999-23:59', '\ud800', 1e308)
    const terms = fc.dictionary(
      fc.constantFrom('label', 'creditLimit', 'expiresAt', '__proto__'),
      fc.oneof(value, extreme),
    )
    const body = fc.oneof(
      bytes(),
      terms.map((given) => Buffer.from(JSON.stringify(given)).toString('latin1')),
    )
    const property = fc.asyncProperty(body, (text) =>
      refuses(withBody(exchange.url, 'POST /scrip/v1/vouchers/current/keys', exchange.key, text), true),
    )
    await fc.assert(property, settings)
  })

  test('leaves no error in the log, no hold, and an exchange that still sells', async () => {
    expect(exchange.logs.filter(({ level }) => level === 'error')).toEqual([])
    await expect.poll(() => exchange.query('SELECT id FROM holds UNION ALL SELECT id FROM undelivered')).toEqual([])
    expect((await officialFetch(payer)(`${exchange.url}/paid/a`)).status).toBe(200)
  })
})
