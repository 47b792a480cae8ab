import { createHash, randomBytes, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { type ClientRequest, request as httpRequest, type IncomingMessage, type ServerResponse } from 'node:http'
import { connect } from 'node:net'
import { Readable } from 'node:stream'
import { buffer, json, text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { brotliCompressSync, gzipSync } from 'node:zlib'
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest'
import { startTestChain, type TestChain } from './support/chain.js'
import { prepareShop } from './support/cli.js'
import { startExchange, type TestExchange, type TestExchangeOptions } from './support/exchange.js'
import { raw, rawRequest } from './support/raw.js'
import { gate, startUpstream, type TestUpstream } from './support/upstream.js'
import { officialFetch, signPayment } from './support/x402.js'

type Headers = Record<string, string | string[]>

const megabyte = 2 ** 20
const block = randomBytes(megabyte)
const offers = { ten: { price: '$0.01', credits: 10 } }

let chain: TestChain
let upstream: TestUpstream
let exchange: TestExchange
let buyer: Awaited<ReturnType<typeof buy>>

beforeAll(async () => {
  ;[chain, upstream] = await Promise.all([startTestChain(), startUpstream()])
  const routes = { 'ANY /paid/*': { price: '$0.001', credits: 1 }, 'ANY /free/*': 'free' }
  const all = { 'ANY /*': { credits: 1 } }
  const headers = { Authorization: 'Bearer sellers-own', 'X-Api-Key': 'sellers-key' }
  const services = {
    api: { upstream: upstream.url, routes, timeout: '10m' },
    mounted: { upstream: `${upstream.url}/base/v2`, mount: '/shop/maps', routes: all, headers },
    hasty: { upstream: upstream.url, mount: '/hasty', routes: all, timeout: '2s', idleTimeout: '2s' },
  }
  const limits = { bodySize: '100MB', storedAnswerSize: '64KB' }
  exchange = await startExchange(chain, { offers, config: { services, limits } })
})
afterAll(() => Promise.all([exchange.stop(), upstream.stop()]).then(chain.stop))
beforeEach(async () => {
  upstream.seen.length = 0
  upstream.handler = undefined
  buyer = await buy(exchange.url)
})
afterEach(async () => {
  await settled()
  expect(exchange.logs.splice(0).filter(({ level }) => level === 'error')).toEqual([])
})

async function buy(url: string) {
  const { account } = await chain.wallet(20_000n)
  const bought = await officialFetch(account)(`${url}/scrip/v1/offers/ten/accept`, { method: 'POST' })
  const { voucher, key } = await bought.json()
  return { account, voucher: voucher.id, headers: { authorization: `Bearer ${key}` } }
}

async function ownExchange(options: TestExchangeOptions) {
  const own = await startExchange(chain, { offers, ...options })
  onTestFinished(() => own.stop())
  return own
}

/** Waits until no call holds anything. */
const settled = (on = exchange) =>
  expect.poll(() => on.query('SELECT id FROM holds UNION ALL SELECT id FROM undelivered')).toEqual([])

async function books() {
  await settled()
  const account = `voucher:${buyer.voucher}`
  const charges = await exchange.query('SELECT id FROM journal WHERE debit = ?', [account])
  const owed = await exchange.query('SELECT id FROM owed JOIN journal USING (id) WHERE debit = ?', [account])
  return { runs: upstream.seen.length, charges: charges.length, owed: owed.length }
}

/** A request with the buyer's key, on a connection of its own. Unlike `fetch`, it decodes and follows nothing. */
function begin(line: string, headers: Headers = {}): ClientRequest {
  const [method, path] = line.split(' ')
  const all = { connection: 'keep-alive', ...buyer.headers, ...headers }
  const request = httpRequest(exchange.url, { method, path, headers: all, agent: false }).on('error', () => {})
  onTestFinished(() => void request.destroy())
  return request
}

const responseTo = async (request: ClientRequest): Promise<IncomingMessage> => (await once(request, 'response'))[0]

async function send(line: string, headers?: Headers, body?: string | Buffer) {
  const response = await responseTo(begin(line, headers).end(body))
  return { status: response.statusCode, headers: response.headers, body: await buffer(response) }
}

/** The upstream's side of the next request, for the test to play. */
function nextCall(): Promise<{ request: IncomingMessage; response: ServerResponse; closed: Promise<unknown> }> {
  return new Promise((resolve) => {
    upstream.handler = (request, response) => {
      upstream.handler = undefined
      resolve({ request, response, closed: once(response, 'close') })
    }
  })
}

function answerWith(status: number, headers: Headers, body?: string | Buffer): void {
  upstream.handler = (_, response) => response.writeHead(status, headers).end(body)
}

async function digestOf(source: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<string> {
  const hash = createHash('sha256')
  for await (const chunk of source) hash.update(chunk)
  return hash.digest('hex')
}

/** A source of `count` megabytes that tells how many were taken from it. */
function megabytes(count: number) {
  let taken = 0
  function* blocks() {
    for (; taken < count; taken++) yield block
  }
  return {
    stream: Readable.from(blocks(), { objectMode: false }),
    digest: digestOf(Array(count).fill(block)),
    async takenOnceStill(): Promise<number> {
      for (let before = -1; before !== taken; await sleep(200)) before = taken
      return taken
    },
  }
}

describe('requests', () => {
  test.each(['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'PROPFIND', 'SEARCH'])(
    '%s arrives with its query and body, and is charged',
    async (method) => {
      const url = '/paid/a%20b/c?x=%2F..%2f&y=a+b&x'
      const { body } = await send(`${method} ${url}`, { 'content-length': '5' }, 'héll')
      expect(JSON.parse(String(body))).toEqual({ run: 1, method, url, body: 'héll' })
      expect(await books()).toEqual({ runs: 1, charges: 1, owed: 0 })
    },
  )

  test.each([
    ['/shop/maps/tiles/1?z=2', '/base/v2/tiles/1?z=2'],
    ['/shop/maps', '/base/v2'],
    ['/shop/maps/', '/base/v2/'],
    ['/shop/maps?z=2', '/base/v2?z=2'],
    ['/shop/m%61ps/caf%C3%A9', '/base/v2/caf%C3%A9'],
    ['/hasty', '/'],
  ])("%s loses its mount and gains the upstream's base path", async (path, arrived) => {
    await send(`GET ${path}`)
    expect(upstream.seen).toMatchObject([{ url: arrived }])
  })

  test.each([
    ['chunked', {}],
    ['of a declared length', { 'content-length': String(64 * megabyte) }],
  ])('a big upload, %s, is streamed at the pace of the upstream', async (_kind, headers) => {
    const [call, upload, request] = [nextCall(), megabytes(64), begin('PUT /paid/a', headers)]
    const answer = responseTo(request)
    upload.stream.pipe(request)
    const service = await call
    expect(await upload.takenOnceStill()).toBeLessThan(64)
    service.response.end(await digestOf(service.request))
    expect(await text(await answer)).toBe(await upload.digest)
  })

  test('Expect: 100-continue is met only for a call that is paid for', async () => {
    const headers = { expect: '100-continue', 'content-length': '5' }
    expect((await rawRequest(exchange.url, 'PUT /paid/a', headers)).status).toBe(402)
    const request = begin('PUT /paid/a', headers)
    await once(request, 'continue')
    expect(await json(await responseTo(request.end('hello')))).toMatchObject({ run: 1, body: 'hello' })
  })

  test.each([
    [200, 1],
    [413, 0],
  ])('an upstream that answers %i before the upload has ended is heard', async (status, charges) => {
    answerWith(status, {}, 'enough')
    const request = begin('POST /paid/a')
    request.write(block)
    const response = await responseTo(request)
    expect([response.statusCode, await text(response)]).toEqual([status, 'enough'])
    expect(await books()).toEqual({ runs: 1, charges, owed: 0 })
  })

  test('an offer to upgrade, as curl --http2 and Java send it, is declined and the body still arrives', async () => {
    const upgrade = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' }
    expect(JSON.parse(String((await send('POST /paid/a', upgrade, 'hello')).body))).toMatchObject({ body: 'hello' })
    expect(Object.keys(upstream.seen[0].headers).join()).not.toMatch(/upgrade|http2/)
  })

  test('an HTTP/1.0 caller is served, and is sent no 100 Continue', async () => {
    const head = `POST /paid/a HTTP/1.0\r\nauthorization: ${buyer.headers.authorization}\r\nexpect: 100-continue`
    const { status, body } = await raw(exchange.url, `${head}\r\ncontent-length: 2\r\n\r\nhi`)
    expect([status, body]).toEqual([200, expect.stringContaining('"body":"hi"')])
  })
})

describe('answers', () => {
  test.each(['/paid/a', '/free/a'])('each server-sent event of %s arrives before the next is sent', async (path) => {
    const [call, answer] = [nextCall(), responseTo(begin(`GET ${path}`).end())]
    const { response } = await call
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 0\n\n')
    const events = (await answer).setEncoding('utf8')[Symbol.asyncIterator]()
    for (let count = 0; count < 3; response.write(`data: ${++count}\n\n`)) {
      expect((await events.next()).value).toBe(`data: ${count}\n\n`)
    }
    response.end()
    expect(await text(events)).toBe('data: 3\n\n')
  })

  test.each([
    ['gzip', gzipSync],
    ['br', brotliCompressSync],
  ])('%s passes byte for byte, both ways and from the store', async (encoding, compress) => {
    const bytes = compress('forecast '.repeat(10_000))
    const coded = { 'content-encoding': encoding }
    upstream.handler = (request, response) => request.pipe(response.writeHead(200, coded))
    const headers = { ...coded, 'accept-encoding': encoding, 'idempotency-key': randomUUID() }
    for (const _try of ['first', 'retry']) {
      expect(await send('POST /paid/a', headers, bytes)).toMatchObject({ headers: coded, body: bytes })
    }
    expect(upstream.seen).toMatchObject([{ headers: { ...coded, 'accept-encoding': encoding } }])
  })

  test('a big download is streamed at the pace of the caller', async () => {
    const download = megabytes(64)
    upstream.handler = (_, response) => download.stream.pipe(response.setHeader('content-length', 64 * megabyte))
    const response = await responseTo(begin('GET /paid/a').end())
    expect(await download.takenOnceStill()).toBeLessThan(64)
    expect(await digestOf(response)).toBe(await download.digest)
    expect(await books()).toEqual({ runs: 1, charges: 1, owed: 0 })
  })

  test.each<[string, number, Headers]>([
    ['HEAD', 200, { 'content-length': '1234' }],
    ['HEAD', 200, { 'content-length': '123456789' }],
    ['DELETE', 204, {}],
    ['GET', 304, { etag: '"a"' }],
    ['GET', 304, { etag: '"a"', 'content-length': '1234' }],
    ['GET', 200, { 'content-length': '0' }],
  ])('%s answered %i with %j and no body is passed on, charged and kept', async (method, status, headers) => {
    answerWith(status, headers)
    const key = { 'idempotency-key': randomUUID() }
    for (const path of ['/paid/a', '/paid/a', '/free/a']) {
      const answer = await send(`${method} ${path}`, key)
      expect({ ...answer, body: String(answer.body) }).toMatchObject({ status, headers, body: '' })
    }
    expect(await books()).toEqual({ runs: 2, charges: 1, owed: 0 })
  })

  test("an upstream's error passes as it is, free of charge", async () => {
    answerWith(429, { 'retry-after': '7', 'content-type': 'text/plain' }, 'slow down')
    const { status, headers, body } = await send('GET /paid/a')
    expect([status, headers['retry-after'], String(body)]).toEqual([429, '7', 'slow down'])
    expect(await books()).toEqual({ runs: 1, charges: 0, owed: 0 })
  })

  test('early hints are not taken for the answer', async () => {
    upstream.handler = (_, response) =>
      response.writeEarlyHints({ link: '</a.css>; rel=preload' }, () => response.writeHead(500).end())
    expect([(await send('GET /paid/a')).status, (await books()).charges]).toEqual([500, 0])
  })

  test.each([
    ['UPSTREAM/base/v2/next?a=b', '/shop/maps/next?a=b'],
    ['/base/v2/next', '/shop/maps/next'],
    ['/base/v2', '/shop/maps'],
    ...['/base/v22', 'next', 'https://files.invalid/base/v2/a', '//files.invalid/a'].map((same) => [same, same]),
  ])('a redirect to %s is not followed, and reaches the caller as %s', async (location, seen) => {
    answerWith(302, { location: location.replace('UPSTREAM', upstream.url) })
    expect(await send('GET /shop/maps/a')).toMatchObject({ status: 302, headers: { location: seen } })
    expect(upstream.seen).toHaveLength(1)
  })

  test("a redirect to the upstream's bare origin comes back through the gateway", async () => {
    answerWith(302, { location: upstream.url })
    expect((await send('GET /paid/a')).headers.location).toBe('/')
  })

  test.each(['/paid/a', '/free/a'])('several cookies from %s stay apart, on a retry too', async (path) => {
    const cookies = ['a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'b=2; HttpOnly']
    answerWith(200, { 'set-cookie': cookies }, 'ok')
    const key = { 'idempotency-key': randomUUID() }
    for (const _try of ['first', 'retry'])
      expect((await send(`GET ${path}`, key)).headers['set-cookie']).toEqual(cookies)
  })

  test.each([
    ['/paid/a', 'content-length: 2\r\n', 'ok'],
    ['/paid/a', 'transfer-encoding: chunked\r\n', '2\r\nok\r\n'],
    ['/free/a', 'content-length: 2\r\n', 'ok'],
    ['/free/a', 'content-length: 2\r\n', ''],
  ])('header bytes past ASCII cross unchanged: %s, %j, %j', async (path, framing, body) => {
    const bytes = `${Buffer.from('résumé 履歴書').toString('latin1')} \xe9\xff`
    const headers = { 'x-name': bytes, 'content-disposition': `attachment; filename="${bytes}"` }
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`)
    const [call, answer] = [nextCall(), responseTo(begin(`GET ${path}`, headers).end(Buffer.alloc(0)))]
    const { request } = await call
    request.socket.write(`HTTP/1.1 200 OK\r\nconnection: close\r\n${framing}${lines.join('')}\r\n${body}`, 'latin1')
    expect(request.headers).toMatchObject(headers)
    expect((await answer).headers).toMatchObject(headers)
    request.socket.destroy()
  })
})

describe('an upstream that fails', () => {
  const problemOf = async (path: string) => JSON.parse(String((await send(`GET ${path}`)).body))

  test.each([
    ['sends nothing', () => {}],
    ['sends only its head', (response: ServerResponse) => response.flushHeaders()],
  ])('and %s is given up on, free of charge', async (_case, act) => {
    const [call, problem] = [nextCall(), problemOf('/hasty/a')]
    const { response, closed } = await call
    act(response)
    expect(await problem).toMatchObject({ status: 504, code: 'upstream_timeout' })
    await closed
    expect(await books()).toEqual({ runs: 1, charges: 0, owed: 0 })
  })

  test.each([
    ['falls silent', () => {}],
    ['dies', (response: ServerResponse) => response.destroy()],
  ])('and %s within a stream leaves it visibly broken, and the charge owed', async (_case, act) => {
    const [call, answer] = [nextCall(), responseTo(begin('GET /hasty/a').end())]
    const { response } = await call
    response.write('begun')
    const rest = text(await answer)
    act(response)
    await expect(rest).rejects.toThrow('aborted')
    expect(await books()).toEqual({ runs: 1, charges: 1, owed: 1 })
  })

  test.each(['nonsense\r\n\r\n', 'HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n'])(
    'with %j is a 502',
    async (bytes) => {
      upstream.handler = ({ socket }) => socket.end(bytes)
      expect(await problemOf('/paid/a')).toMatchObject({ status: 502, code: 'upstream_unreachable' })
      expect((await books()).charges).toBe(0)
    },
  )

  test('to listen is a 502 that does not tell where it is, and costs nothing', async () => {
    const own = await ownExchange({})
    await own.upstream.stop()
    const response = await officialFetch(buyer.account)(`${own.url}/paid/a`, { method: 'POST', body: block })
    const problem = await response.json()
    expect(problem).toMatchObject({ status: 502, code: 'upstream_unreachable' })
    expect(problem.detail).not.toContain('127.0.0.1')
    expect(await chain.balanceOf(own.payTo)).toBe(0n)
  })
})

describe('a caller who hangs up', () => {
  let key: Headers
  beforeEach(() => {
    key = { 'idempotency-key': randomUUID() }
  })

  /** Hangs up, and waits until the gateway has done so too. */
  async function hangUp(request: ClientRequest): Promise<void> {
    const { socket } = request
    if (socket) await once(socket.end().resume(), 'close')
  }

  test.each([false, true])('during its upload aborts the upstream and pays nothing (key: %s)', async (keyed) => {
    const [call, request] = [nextCall(), begin('POST /paid/a', keyed ? key : {})]
    request.write('half')
    const service = await call
    request.destroy()
    await expect(text(service.request)).rejects.toThrow('aborted')
    expect(await books()).toEqual({ runs: 1, charges: 0, owed: 0 })
    expect((await send('POST /paid/a', key, 'half and half')).status).toBe(200)
  })

  test.each(['/paid/a', '/free/a'])('before the answer of %s aborts the upstream and pays nothing', async (path) => {
    const [call, request] = [nextCall(), begin(`GET ${path}`).end()]
    const { closed } = await call
    request.destroy()
    await closed
    expect(await books()).toEqual({ runs: 1, charges: 0, owed: 0 })
  })

  test('before the answer, with a key, pays when its retry collects that answer', async () => {
    const [call, request] = [nextCall(), begin('GET /paid/a', key).end()]
    const { response } = await call
    await hangUp(request)
    response.end('done once')
    expect(await books()).toEqual({ runs: 1, charges: 0, owed: 0 })
    expect(String((await send('GET /paid/a', key)).body)).toBe('done once')
    expect(await books()).toEqual({ runs: 1, charges: 1, owed: 0 })
  })

  test('while its payment is being mined is owed the answer, which its retry collects', async () => {
    const paid = { ...key, ...(await signPayment(buyer.account, { to: exchange.payTo })).headers }
    const owed = () => exchange.query('SELECT id FROM owed JOIN payments USING (id)')
    await chain.client.setAutomine(false)
    onTestFinished(() => chain.client.setAutomine(true))
    const request = begin('GET /paid/a', paid).end()
    await expect.poll(async () => (await chain.client.getTxpoolStatus()).pending).toBe(1)
    await hangUp(request)
    await chain.client.mine({ blocks: 1 })
    await expect.poll(owed).toHaveLength(1)

    expect(await send('GET /paid/a', paid)).toMatchObject({ status: 200, headers: { 'idempotent-replayed': 'true' } })
    await expect.poll(owed).toEqual([])
    expect([upstream.seen.length, await chain.balanceOf(buyer.account.address)]).toEqual([1, 9000n])
  })

  async function leaveStream(headers: Headers, first: string | Buffer = 'begun') {
    const [call, request] = [nextCall(), begin('GET /paid/a', headers).end()]
    const service = await call
    const answer = responseTo(request)
    service.response.write(first)
    await once(await answer, 'data')
    await hangUp(request)
    return service
  }

  test('within a stream aborts the upstream, has paid, and is owed nothing', async () => {
    await (await leaveStream({})).closed
    expect(await books()).toEqual({ runs: 1, charges: 1, owed: 0 })
  })

  test('within a stream, with a key, gets all of it from the store', async () => {
    ;(await leaveStream(key)).response.end(' and ended')
    await settled()
    expect(String((await send('GET /paid/a', key)).body)).toBe('begun and ended')
    expect(await books()).toEqual({ runs: 1, charges: 1, owed: 0 })
  })

  test('within a stream too big to store gets it run again free, three times', async () => {
    for (let tries = 0; tries < 4; tries++) {
      const { response, closed } = await leaveStream(key, block)
      response.write(block)
      await closed
      await settled()
    }
    expect(JSON.parse(String((await send('GET /paid/a', key)).body))).toMatchObject({ code: 'answer_not_stored' })
    expect(await books()).toEqual({ runs: 4, charges: 1, owed: 0 })
  })

  test('only after all of an answer too big to store gets a 410 with its receipt on a retry', async () => {
    answerWith(200, {}, block)
    const first = await send('GET /paid/a', key)
    await settled()
    const problem = JSON.parse(String((await send('GET /paid/a', key)).body))
    expect(first.body.equals(block)).toBe(true)
    expect(problem).toMatchObject({ status: 410, receipt: { id: first.headers['scrip-receipt'] } })
    expect(await books()).toEqual({ runs: 1, charges: 1, owed: 0 })
  })

  test('on a stream that the upstream broke is owed it, until a retry has had it run again free', async () => {
    upstream.handler = (_, response) => response.write('begun', () => response.destroy())
    await expect(send('GET /paid/a', key)).rejects.toThrow()
    expect(await books()).toEqual({ runs: 1, charges: 1, owed: 1 })
    upstream.handler = undefined
    expect(await send('GET /paid/a', key)).toMatchObject({ status: 200, headers: { 'scrip-credits-remaining': '9' } })
    await expect.poll(books).toEqual({ runs: 2, charges: 1, owed: 0 })
  })
})

describe('pipelined requests', () => {
  function pipelined(url: string, { authorization }: Headers, paths: string[]) {
    const socket = connect(Number(new URL(url).port), '127.0.0.1')
    const requests = paths.map((path) => `GET ${path} HTTP/1.1\r\nhost: a\r\nauthorization: ${authorization}\r\n\r\n`)
    socket.write(requests.join(''))
    onTestFinished(() => void socket.destroy())
    return socket
  }

  test('are answered in order', async () => {
    let received = ''
    const socket = pipelined(exchange.url, buyer.headers, ['/paid/1', '/free/2', '/unlisted', '/paid/3'])
    socket.on('data', (chunk) => {
      received += chunk
    })
    await expect.poll(() => received).toMatch(/\/paid\/1.*\/free\/2.*route_not_found.*\/paid\/3/s)
    expect(await books()).toEqual({ runs: 3, charges: 2, owed: 0 })
  })

  test('are refused past 64 that wait', async () => {
    const received = await text(pipelined(exchange.url, buyer.headers, Array(100).fill('/free/a')))
    expect(received.match(/(?<=HTTP\/1\.1 )\d+/g)).toEqual([...Array(65).fill('200'), '429'])
    expect([received.includes('too_many_pipelined'), upstream.seen.length]).toEqual([true, 65])
  })

  test('whose client leaves cost nothing, and keep no hold, no upstream call and no shutdown waiting', async () => {
    const own = await ownExchange({ service: { timeout: '10m' } })
    let open = 0
    own.upstream.handler = ({ url = '' }, response) => {
      open++
      response.on('close', () => open--)
      if (url.endsWith('whole')) response.end('whole')
      if (url.endsWith('stream')) response.write(block)
    }
    const behind = ['/paid/whole', '/paid/stream', '/paid/hang', '/free/stream', '/scrip/v1/offers', '/unlisted']
    const socket = pipelined(own.url, (await buy(own.url)).headers, ['/free/whole', '/paid/hang', ...behind])
    await expect.poll(() => own.upstream.seen.map(({ url }) => url)).toContain('/paid/hang')
    socket.destroy()

    await settled(own)
    await expect.poll(() => open).toBe(0)
    expect(await own.query('SELECT credits FROM vouchers')).toEqual([{ credits: '10' }])
    // A request that still counted as in flight would keep this waiting past the test's own limit.
    await own.servers[0].close({ grace: 600_000 })
  })
})

describe('headers', () => {
  const forged = [
    ...['scrip-payer', 'Scrip_Payer', 'scrip.payer', 'x-scrip-payer', 'scrip-voucher', 'scrip-anything'],
    ...['x-forwarded-for', 'X_Forwarded_Host', 'x-forwarded-proto', 'x-forwarded-prefix', 'forwarded', 'x-real-ip'],
    ...['x-http-method-override', 'x-original-url', 'x-rewrite-url', 'proxy-authorization', 'te', 'x-this-hop'],
  ]
  const forgeries = {
    ...Object.fromEntries(forged.map((name) => [name, 'forged'])),
    connection: 'X-This-Hop, scrip-payer',
  }

  test('the upstream learns the verified payer, and sees no credential and nothing forged', async () => {
    const { headers: signed } = await signPayment(buyer.account, { to: exchange.payTo })
    const payment = { ...signed, 'x-payment': 'unread' }
    const sent = { ...forgeries, cookie: 'a=1', 'x-trace': 'kept' }
    for (const [path, credential] of [['/paid/a'], ['/paid/a', payment], ['/free/a', payment]] as const) {
      await send(`GET ${path}`, { ...sent, ...credential })
    }
    const always = {
      ...{ host: new URL(upstream.url).host, connection: 'keep-alive', cookie: 'a=1', 'x-trace': 'kept' },
      ...{ 'x-forwarded-for': '127.0.0.1', 'x-forwarded-host': new URL(exchange.url).host },
      'x-forwarded-proto': 'http',
    }
    const payer = { ...always, 'scrip-payer': buyer.account.address }
    expect(upstream.seen.map(({ headers }) => headers)).toEqual([
      { ...payer, 'scrip-voucher': buyer.voucher },
      payer,
      always,
    ])
  })

  test("an Authorization that is not Scrip's goes through untouched", async () => {
    const { headers } = await signPayment(buyer.account, { to: exchange.payTo })
    const values = ['Basic YTpi', 'Bearer their_transcrip_token']
    await send('GET /paid/a', { ...headers, authorization: values[0] })
    await send('GET /free/a', { authorization: values[1] })
    await send('GET /free/a', { authorization: buyer.headers.authorization.replace('Bearer', 'Token') })
    expect(upstream.seen.map((seen) => seen.headers.authorization)).toEqual([...values, undefined])
  })

  test("configured headers replace the caller's, in any spelling, for their own service only", async () => {
    await send('GET /shop/maps/a', { 'x-api-key': 'forged', X_Api_Key: 'forged', connection: 'x-api-key' })
    await send('GET /paid/a')
    const [mounted, other] = upstream.seen.map(({ headers }) => headers)
    expect(mounted).toMatchObject({ authorization: 'Bearer sellers-own', 'x-api-key': 'sellers-key' })
    expect(JSON.stringify([mounted, other]).match(/forged|sellers/g)).toEqual(['sellers', 'sellers'])
  })

  test('two buyers who chose the same Idempotency-Key look different to the upstream', async () => {
    for (const { headers } of [buyer, await buy(exchange.url)]) {
      await send('POST /paid/a', { ...headers, 'idempotency-key': '1' })
    }
    const [one, other] = upstream.seen.map(({ headers }) => headers['idempotency-key'])
    expect(new Set([one, other, '1', undefined]).size).toBe(4)
  })

  test('an upstream cannot write a receipt or a challenge', async () => {
    const names = ['scrip-receipt', 'scrip-credits-remaining', 'payment-response', 'payment-required']
    answerWith(200, Object.fromEntries([...names, 'idempotent-replayed'].map((name) => [name, 'forged'])))
    for (const path of ['/paid/a', '/free/a']) {
      expect(Object.values((await send(`GET ${path}`)).headers)).not.toContain('forged')
    }
  })

  test('no cache may keep a paid answer or a refusal, and a free one is as the upstream says', async () => {
    const shared = { 'cdn-cache-control': 'max-age=60', 'surrogate-control': 'max-age=60', expires: 'max-age=60' }
    const cacheable = { ...shared, 'cache-control': 'public, max-age=60' }
    answerWith(200, cacheable)
    const { headers } = await send('GET /paid/a')
    expect([headers['cache-control'], JSON.stringify(headers).includes('max-age')]).toEqual([
      'private, no-store',
      false,
    ])
    expect((await send('GET /paid/a', { authorization: '' })).headers['cache-control']).toBe('no-store')
    expect((await send('GET /free/a')).headers).toMatchObject(cacheable)
  })
})

describe('CORS', () => {
  const origin = 'https://app.invalid'
  const preflight = {
    origin,
    'access-control-request-method': 'PUT',
    'access-control-request-headers': 'authorization',
  }

  test('a preflight is answered free, without the upstream', async () => {
    expect(await send('OPTIONS /paid/a', preflight)).toMatchObject({
      status: 204,
      headers: {
        'access-control-allow-origin': '*',
        'access-control-allow-methods': 'PUT',
        'access-control-allow-headers': 'authorization',
      },
    })
    expect(await books()).toEqual({ runs: 0, charges: 0, owed: 0 })
  })

  test("every kind of answer can be read by a page, and the upstream's own rules are dropped", async () => {
    answerWith(200, {
      'access-control-allow-origin': origin,
      'access-control-allow-credentials': 'true',
      vary: 'Accept',
    })
    for (const path of ['/paid/a', '/free/a', '/unlisted', '/scrip/v1/offers', '/scrip/v1/vouchers']) {
      const { headers } = await send(`GET ${path}`, { origin })
      expect(headers['access-control-allow-origin']).toBe('*')
      expect(headers['access-control-expose-headers']).toMatch(/payment-required.*scrip-credits-remaining/)
      expect(headers['access-control-allow-credentials']).toBeUndefined()
    }
    expect((await send('GET /free/a')).headers.vary).toBe('Accept, Origin')
  })

  test.each([
    [[origin], origin],
    [['https://other.invalid'], null],
    [false, null],
  ])('with cors: %j, the origin that is allowed is %s', async (cors, allowed) => {
    const { url } = await ownExchange({ config: { cors } })
    for (const init of [{ method: 'OPTIONS', headers: preflight }, { headers: { origin } }]) {
      expect((await fetch(`${url}/paid/a`, init)).headers.get('access-control-allow-origin')).toBe(allowed)
    }
  })
})

describe('shutting down', () => {
  test('on SIGTERM, scrip serve takes no more calls, finishes and settles the one in flight, and exits', async () => {
    const [shop, service] = [await prepareShop(chain), gate()]
    const server = await shop.serve()
    shop.upstream.handler = (_, response) => service.opened.then(() => response.end('finished'))
    const call = officialFetch(buyer.account)(`${server.url}/paid/a`)
    await expect.poll(() => shop.upstream.seen.length).toBe(1)
    const ended = server.stop('SIGTERM')
    await expect.poll(() => rawRequest(server.url, 'GET /scrip/health').catch(({ code }) => code)).toBe('ECONNREFUSED')
    service.open()

    const response = await call
    expect([await response.text(), await chain.balanceOf(shop.payTo)]).toEqual(['finished', 1000n])
    expect(response.headers.get('connection')).toBe('close')
    expect(await ended).toMatchObject({ code: 0, stderr: expect.stringMatching(/"stopped"}\n$/) })
  })

  test('what outlasts the grace is cut off, and only what was charged is owed', async () => {
    const own = await ownExchange({ service: { timeout: '10m' } })
    const { headers } = await buy(own.url)
    own.upstream.handler = ({ url }, response) => url === '/paid/stream' && response.write('begun')
    const stream = await fetch(`${own.url}/paid/stream`, { headers })
    const hang = async (more = {}) => (await fetch(`${own.url}/paid/hang`, { headers: { ...headers, ...more } })).json()
    const calls = Promise.all([stream.text().catch(() => 'broken'), hang(), hang({ 'idempotency-key': randomUUID() })])
    await expect.poll(() => own.upstream.seen.length).toBe(3)
    await own.servers[0].close({ grace: 0 })

    expect(await calls).toMatchObject(['broken', ...Array(2).fill({ status: 503, code: 'shutting_down' })])
    expect(await own.query('SELECT credits FROM vouchers')).toEqual([{ credits: '9' }])
    expect(await own.query('SELECT id FROM owed')).toEqual([{ id: stream.headers.get('scrip-receipt') }])
    expect(await own.query('SELECT id FROM holds UNION ALL SELECT id FROM undelivered')).toEqual([])
  })
})
