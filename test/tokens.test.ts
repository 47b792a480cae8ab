import { execFile } from 'node:child_process'
import { generateKeyPairSync, randomUUID } from 'node:crypto'
import { Readable } from 'node:stream'
import { promisify } from 'node:util'
import express from 'express'
import fc from 'fast-check'
import { createRemoteJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify, SignJWT } from 'jose'
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest'
import { provingFetch } from '../src/index.js'
import { acceptTokens, requestToken, type Token, type TokenRequest } from '../src/transports/tokens/index.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { rawRequest } from './support/raw.js'
import { gate, type Handler, startUpstream, type TestUpstream } from './support/upstream.js'
import { decodeHeader, officialFetch } from './support/x402.js'

let chain: TestChain
let exchange: TestExchange
/** Two instances of one API, which share nothing. Buyers know it by the first's address. */
let api: TestUpstream
let twin: TestUpstream
let storyUrl: string
let handler: Handler
let runs: number

beforeAll(async () => {
  ;[chain, api, twin] = await Promise.all([startTestChain(), startUpstream(), startUpstream()])
  const vacant = await startUpstream()
  storyUrl = vacant.url
  await vacant.stop()
  const routes = {
    'ANY /paid/*': { price: '$0.001', credits: 1 },
    'GET /metered': { credits: { min: 1, max: 5 } },
    'GET /ruled': { credits: 1, parameters: { q: 'required', tier: { locked: 'basic' } } },
    'GET /closed': { credits: 1, conditions: [{ kind: 'constant', holds: false }] },
    'GET /signed': { price: 'free', conditions: [{ kind: 'holder' }] },
  }
  const services = {
    api: { upstream: api.url, direct: `${api.url}/v1`, mount: '/api', routes },
    weather: { upstream: storyUrl, direct: storyUrl, routes: { 'GET /forecast/:city': { credits: 1 } } },
    proxied: { upstream: twin.url, mount: '/proxied', routes },
  }
  exchange = await startExchange(chain, { config: { services, lease: '2s', limits: { storedAnswerSize: '64KB' } } })
  for (const server of [api, twin]) {
    const guard = acceptTokens({ exchange: exchange.url, audience: `${api.url}/v1/`, bodyLimit: 300_000 })
    server.handler = express()
      .use('/v1', guard, express.json({ limit: '1mb' }))
      .use((request, response) => {
        runs++
        return handler(request, response)
      })
  }
})
afterAll(async () => {
  await Promise.all([api.stop(), twin.stop(), exchange.stop()])
  await chain.stop()
})
beforeEach(() => {
  runs = 0
  handler = (request: express.Request, response: express.Response) =>
    response.json({ url: request.originalUrl, body: request.body, headers: request.headers })
})

async function voucher() {
  const { account } = await chain.wallet(10_000n)
  const bought = await officialFetch(account)(`${exchange.url}/scrip/v1/offers/ten/accept`, { method: 'POST' })
  const { voucher, key } = await bought.json()
  const headers = { authorization: `Bearer ${key}` }
  const url = `${exchange.url}/scrip/v1/vouchers/${voucher.id}`
  return {
    key,
    url,
    headers,
    address: account.address,
    left: async () => Number((await (await fetch(url, { headers })).json()).credits),
    token: (path = '/paid/a', more: Partial<TokenRequest> = {}) => tokenFor(path, { headers, ...more }),
  }
}

const tokenFor = (path: string, more: Partial<TokenRequest> = {}) =>
  requestToken({ exchange: exchange.url, url: `${api.url}/v1${path}`, ...more })
const call = ({ url, headers }: Token, more = {}, init: RequestInit = {}) =>
  fetch(url, { ...init, headers: { ...headers, ...more } })
const codeOf = async (response: Response) => (response.ok ? 'ok' : (await response.json()).code)
const step = (name: string, message: unknown) =>
  fetch(`${exchange.url}/scrip/v1/tokens${name}`, { method: 'POST', body: JSON.stringify(message) })
const stepped = async (name: string, message: unknown) => (await step(name, message)).json()
const rowsOf = (table: string, id: string | null) => exchange.query(`SELECT id FROM ${table} WHERE id = ?`, [id ?? ''])

describe('a token', () => {
  test('verifies from the JWKS alone, costs nothing yet, and does not show the key', async () => {
    const buyer = await voucher()
    const { token } = await buyer.token()
    const keys = createRemoteJWKSet(new URL('/scrip/.well-known/jwks.json', exchange.url))
    const { payload } = await jwtVerify(token, keys, { issuer: exchange.url, audience: `${api.url}/v1` })
    expect(payload).toMatchObject({ sub: buyer.address, method: 'GET', path: '/v1/paid/a', exp: payload.iat + 60 })
    expect(JSON.stringify(payload) + Buffer.from(payload.sealed, 'base64url')).not.toContain(buyer.key)
    expect(await buyer.left()).toBe(10)
  })

  test('is bought by the official x402 client, and paid for when it is used', async () => {
    const { account } = await chain.wallet(1000n)
    const token = await tokenFor('/paid/a', { fetch: officialFetch(account) })
    expect(await chain.balanceOf(account.address)).toBe(1000n)
    expect(decodeHeader(await call(token), 'payment-response')).toMatchObject({ success: true, payer: account.address })
    expect(await chain.balanceOf(account.address)).toBe(0n)
  })

  test('is good for its own method, path, query and body alone', async () => {
    const buyer = await voucher()
    const token = await buyer.token('/paid/a?n=1', { method: 'POST', body: 'x' })
    const others = [
      ['PUT', '/paid/a?n=1', 'x'],
      ['POST', '/paid/b?n=1', 'x'],
      ['POST', '/paid/a?n=2', 'x'],
      ['POST', '/paid/a?n=1&n=2', 'x'],
      ['POST', '/paid/a?n=1', 'y'],
      ['POST', '/paid/a?n=1', ''],
    ]
    for (const [method, path, body] of others) {
      expect(await codeOf(await call({ ...token, url: `${api.url}/v1${path}` }, {}, { method, body }))).toBe(
        'token_mismatch',
      )
    }
    expect([await codeOf(await call(token, {}, { method: 'POST', body: 'x' })), runs]).toEqual(['ok', 1])
  })

  test('that is missing, forged, unsigned or for another API is refused', async () => {
    const buyer = await voucher()
    const good = await buyer.token()
    const [head, , signature] = good.token.split('.')
    const [claims, header] = [decodeJwt(good.token), decodeProtectedHeader(good.token)]
    const part = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64url')
    const forged = [
      `${head}.${part({ ...claims, exp: claims.exp + 600 })}.${signature}`,
      `${part({ ...header, alg: 'none' })}.${part(claims)}.`,
      await new SignJWT(claims).setProtectedHeader(header).sign(generateKeyPairSync('ed25519').privateKey),
      'nonsense',
    ]
    const foreign = await buyer.token('', { url: `${storyUrl}/forecast/Oslo` })
    for (const token of [...forged, foreign.token]) {
      expect(await codeOf(await call(good, { 'ore-access-token': token }))).toBe('token_invalid')
    }
    for (const token of forged) expect(await codeOf(await step('/redeem', { token }))).toBe('token_invalid')
    expect([await codeOf(await fetch(good.url)), runs]).toEqual(['token_required', 0])
  })

  test("expires by the API's clock and by the exchange's", async () => {
    const buyer = await voucher()
    exchange.skip(-70_000)
    const old = await buyer.token().finally(() => exchange.skip(70_000))
    const fresh = await buyer.token()
    exchange.skip(61_000)
    const late = await call(fresh).finally(() => exchange.skip(-61_000))
    expect([await codeOf(late), await codeOf(await call(old)), runs]).toEqual(['token_expired', 'token_expired', 0])
  })

  test('sent to two instances of an API at once makes one call', async () => {
    const buyer = await voucher()
    const token = await buyer.token()
    const urls = Array.from({ length: 10 }, (_, at) => `${[api, twin][at % 2].url}/v1/paid/a`)
    const codes = await Promise.all(urls.map((url) => call({ ...token, url }).then(codeOf)))
    expect([codes.sort(), runs, await buyer.left()]).toEqual([[...Array(9).fill('already_used'), 'ok'], 1, 9])
  })

  test("carries the route's parameter rules and conditions, and only direct services have one", async () => {
    const buyer = await voucher()
    expect((await (await call(await buyer.token('/ruled?q=a b'))).json()).url).toBe('/v1/ruled?tier=basic&q=a%20b')
    const refusals = {
      '/ruled': 'parameter_required',
      '/ruled?q=1&tier=gold': 'parameter_locked',
      '/closed': 'condition_unmet',
      '/unlisted': 'route_not_found',
      '0/paid/a': 'route_not_found',
    }
    for (const [path, code] of Object.entries(refusals)) await expect(buyer.token(path)).rejects.toMatchObject({ code })
    for (const url of [`${twin.url}/paid/a`, `${storyUrl}/proxied/paid/a`]) {
      await expect(buyer.token('', { url })).rejects.toMatchObject({ code: 'route_not_found' })
    }
  })

  test('is traded for a signature, whose challenge then serves one call', async () => {
    const { account } = await chain.wallet(0n)
    let signed: Parameters<typeof fetch>
    const noting: typeof fetch = (...request) => {
      signed = request
      return fetch(...request)
    }
    const first = await tokenFor('/signed', { fetch: provingFetch({ account, fetch: noting }) })
    const second = await tokenFor('/signed', { fetch: () => fetch(...signed) })
    expect((await (await call(first)).json()).headers['scrip-payer']).toBe(account.address)
    expect(await codeOf(await call(second))).toBe('proof_used')
  })

  test('that was issued to collect an earlier answer makes no new call', async () => {
    const buyer = await voucher()
    const headers = { ...buyer.headers, 'idempotency-key': randomUUID() }
    const first = await (await call(await tokenFor('/paid/a', { headers }))).text()
    const collector = await tokenFor('/paid/a', { headers })
    expect(await codeOf(await call(collector, { 'idempotency-key': randomUUID() }))).toBe('token_invalid')
    expect([await (await call(collector)).text(), runs, await buyer.left()]).toEqual([first, 1, 9])
  })

  test('dies with the key that it was issued for', async () => {
    const buyer = await voucher()
    const { headers } = buyer
    const { id, key } = await (await fetch(`${buyer.url}/keys`, { method: 'POST', headers })).json()
    const token = await tokenFor('/paid/a', { headers: { authorization: `Bearer ${key}` } })
    await fetch(`${buyer.url}/keys/${id}`, { method: 'DELETE', headers })
    expect([await codeOf(await call(token)), runs]).toEqual(['key_revoked', 0])
  })
})

describe('the middleware', () => {
  test('leaves a body to later parsers however it arrives, up to its limit', async () => {
    const buyer = await voucher()
    const post = async (body: string, chunked: boolean) => {
      const sent = chunked ? Readable.from((body.match(/.{1,9000}/g) ?? []).map((text) => Buffer.from(text))) : body
      const token = await buyer.token('/paid/a', { method: 'POST', body })
      return (
        await call(token, { 'content-type': 'application/json' }, { method: 'POST', body: sent, duplex: 'half' })
      ).json()
    }
    for (const chunked of [false, true]) {
      for (const text of ['short', 'x'.repeat(200_000)]) {
        expect((await post(JSON.stringify({ text }), chunked)).body).toEqual({ text })
      }
      expect((await post('x'.repeat(300_001), chunked)).code).toBe('body_too_large')
    }
  })

  test('tells the handler who is calling, and drops what a caller says of that', async () => {
    const buyer = await voucher()
    const claimed = { 'scrip-payer': 'me', scrip_voucher: 'mine', 'x-http-method-override': 'DELETE' }
    const { headers } = await (await call(await buyer.token(), claimed)).json()
    expect(headers['scrip-payer']).toBe(buyer.address)
    expect(Object.keys(headers).filter((name) => /scrip|^x-|^ore/.test(name))).toEqual(['scrip-payer', 'scrip-voucher'])
  })

  test('charges what the handler says that it used, and no cache may keep the answer', async () => {
    const buyer = await voucher()
    handler = (_request, response) => response.writeHead(200, { 'Scrip-Credits-Used': 3, expires: '0' }).end()
    const { headers } = await call(await buyer.token('/metered'))
    const names = ['scrip-credits-charged', 'scrip-credits-used', 'cache-control', 'expires']
    expect([...names.map((name) => headers.get(name)), await buyer.left()]).toEqual([
      '3',
      null,
      'private, no-store',
      null,
      7,
    ])
    await expect.poll(() => rowsOf('holds', headers.get('scrip-receipt'))).toEqual([])
    expect(await rowsOf('owed', headers.get('scrip-receipt'))).toEqual([])
  })

  test('gives back the credit and the token of a call whose handler throws', async () => {
    const buyer = await voucher()
    const [token, good] = [await buyer.token(), handler]
    handler = () => Promise.reject(new Error('broken'))
    const { status, headers } = await call(token)
    expect([status, headers.get('scrip-released'), await buyer.left()]).toEqual([500, 'true', 10])
    handler = good
    expect([await codeOf(await call(token)), await buyer.left()]).toEqual(['ok', 9])
  })

  test('answers for a node:http handler that throws, and lets it write afterwards', async () => {
    const buyer = await voucher()
    const [token, plain] = await Promise.all([buyer.token(), startUpstream()])
    const guard = acceptTokens({ exchange: exchange.url, audience: `${api.url}/v1` })
    const late = new Promise((resolve) => {
      plain.handler = async (request, response) => {
        await guard(request, response, () => {
          response.setHeader('x-secret', 'unpaid')
          throw new Error('broken on purpose')
        })
        resolve(Promise.resolve().then(() => response.setHeader('x-late', '1').end('late')))
      }
    })
    const { status, head } = await rawRequest(plain.url, 'GET /v1/paid/a', token.headers)
    await late.finally(() => plain.stop())
    expect([status, head.includes('x-secret'), await codeOf(await call(token)), await buyer.left()]).toEqual([
      502,
      false,
      'ok',
      9,
    ])
  })

  test('pipes a long answer through, which is then too large to be had again', async () => {
    const buyer = await voucher()
    const [token, keyed] = [await buyer.token(), { 'idempotency-key': randomUUID() }]
    handler = (_request, response) => Readable.from(Array(64).fill(Buffer.alloc(65_536))).pipe(response)
    expect((await (await call(token, keyed)).arrayBuffer()).byteLength).toBe(64 * 65_536)
    await expect.poll(() => call(token, keyed).then(codeOf)).toBe('answer_not_stored')
    expect([runs, await buyer.left()]).toEqual([1, 9])
  })

  test('lists a stream that broke off as owed, and does its work again free', async () => {
    const buyer = await voucher()
    const [token, keyed, good, cut] = [await buyer.token(), { 'idempotency-key': randomUUID() }, handler, gate()]
    handler = (_request, response) => {
      response.write('begun')
      return cut.opened.then(() => response.destroy())
    }
    const receipt = (await call(token, keyed)).headers.get('scrip-receipt')
    cut.open()
    await expect.poll(() => rowsOf('owed', receipt)).toHaveLength(1)
    handler = good
    const again = await call(token, keyed)
    expect([again.status, again.headers.get('scrip-receipt'), runs, await buyer.left()]).toEqual([200, receipt, 2, 9])
    await expect.poll(() => rowsOf('owed', receipt)).toEqual([])
  })

  test('refuses when its exchange is away, and names an option that is wrong', async () => {
    const token = await (await voucher()).token()
    const [lone, away] = await Promise.all([startUpstream(), startUpstream()])
    const guard = acceptTokens({ exchange: away.url, audience: `${api.url}/v1` })
    away.handler = (request) => request.socket.destroy()
    lone.handler = (request, response) => guard(request, response, () => response.end('free'))
    const { status, body } = await rawRequest(lone.url, 'GET /v1/paid/a', token.headers)
    await Promise.all([lone.stop(), away.stop()])
    expect([status, JSON.parse(body).code]).toEqual([503, 'exchange_unavailable'])
    expect(() => acceptTokens({ exchange: 'localhost:4020', audience: api.url })).toThrow(
      'exchange is "localhost:4020"',
    )
  })
})

describe('a buyer who redeems a token itself', () => {
  test('keeps it from the API, and a call that nobody reports is released', async () => {
    const buyer = await voucher()
    const token = await buyer.token()
    const { handle } = await stepped('/redeem', { token: token.token })
    expect(await codeOf(await call(token))).toBe('already_used')
    exchange.skip(33_000)
    try {
      expect(await codeOf(await step('/report', { handle, status: 200 }))).toBe('hold_expired')
      await expect.poll(() => call(token).then(codeOf)).toBe('ok')
    } finally {
      exchange.skip(-33_000)
    }
    expect([runs, await buyer.left()]).toEqual([1, 9])
  })

  test('can use each handle once, and for its own step', async () => {
    const buyer = await voucher()
    const { handle } = await stepped('/redeem', { token: (await buyer.token()).token })
    expect(await codeOf(await step('/end', { handle, outcome: 'lost' }))).toBe('handle_invalid')
    const reports = await Promise.all([1, 2, 3].map(() => stepped('/report', { handle, status: 200 })))
    expect([reports.map(({ code }) => code).sort(), await buyer.left()]).toEqual([
      ['hold_expired', 'hold_expired', undefined],
      9,
    ])
    const leaving = reports.find(({ code }) => !code).handle
    const extended = await stepped('/end', { handle: leaving, outcome: 'flowing' })
    expect(await codeOf(await step('/end', { handle: leaving, outcome: 'lost' }))).toBe('hold_expired')
    expect(await codeOf(await step('/end', { handle: extended.handle, outcome: 'delivered' }))).toBe('ok')
  })

  test('cannot report the least cost and have the work done as a rerun', async () => {
    const buyer = await voucher()
    const [token, idempotencyKey] = [await buyer.token('/metered'), randomUUID()]
    const working = await stepped('/redeem', { token: token.token, idempotencyKey })
    const { handle } = await stepped('/report', { handle: working.handle, status: 200, creditsUsed: '1' })
    await step('/end', { handle, outcome: 'lost' })
    const keyed = { 'idempotency-key': idempotencyKey }
    await expect.poll(() => call(token, keyed).then(codeOf)).toBe('answer_not_stored')
    const proxied = await fetch(`${exchange.url}/api/metered`, { headers: { ...buyer.headers, ...keyed } })
    expect([await codeOf(proxied), runs]).toEqual(['idempotency_key_reused', 0])
  })

  test('cannot have the API send headers that a proxy would act on', async () => {
    const [token, idempotencyKey] = [await (await voucher()).token(), randomUUID()]
    const { handle } = await stepped('/redeem', { token: token.token, idempotencyKey })
    const headers = { 'content-type': 'text/plain', 'content-length': '1', 'x-accel-redirect': '/private' }
    await step('/report', { handle, status: 200, headers, body: btoa('my own') })
    const replay = await call(token, { 'idempotency-key': idempotencyKey })
    const seen = Object.keys(headers).map((name) => replay.headers.get(name))
    expect([await replay.text(), ...seen, runs]).toEqual(['my own', 'text/plain', '6', null, 0])
  })
})

test("the verifier's routes refuse any made-up message as the sender's fault", async () => {
  const value = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom('GET', `${api.url}/v1/paid/%`, 'lost', 200))
  const shapes = {
    '': ['method', 'url'],
    '/redeem': ['token'],
    '/report': ['handle', 'status'],
    '/end': ['handle', 'outcome'],
  }
  const property = fc.asyncProperty(
    fc.constantFrom(...Object.entries(shapes)),
    value,
    value,
    async ([name, keys], ...values) => {
      const { status } = await stepped(name, Object.fromEntries(keys.map((key, at) => [key, values[at]])))
      expect([400, 401, 404]).toContain(status)
    },
  )
  await fc.assert(property, { seed: 1, numRuns: 100 })
})

test('the example tells the story from offer to call', async () => {
  const { key } = await chain.wallet(10_000n)
  const env = {
    ...process.env,
    SCRIP_URL: exchange.url,
    API_URL: storyUrl,
    SCRIP_KEY: key,
  }
  const story = promisify(execFile)(process.execPath, ['examples/voucher-story.mjs'], { env })
  const { stdout } = await story
  expect(stdout).toBe(
    'offer: ten\nvoucher: 10 credits\nproofs: holder\ncall: Sunny, 9 credits left\nagain: already_used\n',
  )
})
