import { createHash, randomUUID } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import type { PrivateKeyAccount } from 'viem'
import { createSiweMessage, parseSiweMessage } from 'viem/siwe'
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { gate, startUpstream, type TestUpstream } from './support/upstream.js'
import { decodeHeader, officialFetch, signPayment, usdc } from './support/x402.js'

const [minute, hour] = [60_000, 3_600_000]
const offers = {
  three: { price: '$0.01', credits: 3, description: 'Three calls' },
  hour: { price: '$0.02', duration: '1h' },
  both: { price: '$0.03', credits: 2, duration: '1h' },
  gift: { price: 'free', credits: 20 },
  trial: { credits: 3, trial: true },
  taster: { price: '$0.005', credits: 5, trial: true },
  maps: { price: 'free', credits: 5, services: 'maps' },
}

let chain: TestChain
let upstream: TestUpstream
let exchange: TestExchange
let holder: PrivateKeyAccount
let skipped = 0

beforeAll(async () => {
  ;[chain, upstream] = await Promise.all([startTestChain(), startUpstream()])
  const routes = {
    'GET /one': { price: '$0.001', credits: 1 },
    'GET /metered': { credits: { min: 2, max: 8 } },
    'GET /cash': { price: '$0.001' },
  }
  const services = {
    api: { upstream: upstream.url, routes },
    maps: { upstream: upstream.url, routes: { 'GET /tile': { credits: 1 } } },
  }
  exchange = await startExchange(chain, { offers, config: { services } })
})
afterAll(() => Promise.all([exchange.stop(), upstream.stop()]).then(chain.stop))
beforeEach(async () => {
  // Payments are signed by the real clock.
  skip(-skipped)
  upstream.seen.length = 0
  upstream.handler = undefined
  holder = (await chain.wallet(100_000n)).account
})

function skip(ms: number): void {
  skipped += ms
  exchange.skip(ms)
}

type Headers = Record<string, string>
type Challenge = { nonce: string; chainId: number; issuedAt: string }

const bearer = (key: string) => ({ authorization: `Bearer ${key}` })
const spent = async () => 100_000n - (await chain.balanceOf(holder.address))
const acceptLine = (offer: string) => `POST /scrip/v1/offers/${offer}/accept`

/** `line` is a method and a path. */
async function ask(line: string, headers: Headers = {}, body?: string) {
  const [method, path] = line.split(' ')
  const response = await fetch(exchange.url + path, { method, headers, body })
  const json = await response.json()
  return { status: response.status, code: json.code, json, headers: Object.fromEntries(response.headers) }
}

/** The text to sign, taken from the manual itself. */
function statement(address: string, challenge: Challenge, line: string, body = '', origin = exchange.url): string {
  const manual = readFileSync(new URL('../docs/http-api.md', import.meta.url), 'utf8')
  const [METHOD, path] = line.split(' ')
  const words: Record<string, unknown> = {
    ...{ HOST: new URL(origin).host, ADDRESS: address, METHOD, URL: origin + path },
    ...{ CHAIN_ID: challenge.chainId, NONCE: challenge.nonce, ISSUED_AT: challenge.issuedAt },
    HEX_SHA256_OF_THE_BODY: createHash('sha256').update(body).digest('hex'),
  }
  const [template = ''] = /^HOST wants[^`]*(?=\n```)/m.exec(manual) ?? []
  return template.replace(/\b[A-Z][A-Z_\d]+\b/g, (word) => String(words[word] ?? word))
}

const newChallenge = async (): Promise<Challenge> => (await ask('GET /scrip/v1/vouchers')).json.challenge

async function proof(line: string, body?: string, account = holder, origin?: string) {
  const challenge = await newChallenge()
  const message = statement(account.address, challenge, line, body, origin)
  return { 'scrip-proof': `${account.address}.${challenge.nonce}.${await account.signMessage({ message })}` }
}

const asHolder = async (line: string, body?: string, account = holder) =>
  ask(line, await proof(line, body, account), body)

const pay = (offer: string, headers: Headers = {}) =>
  officialFetch(holder)(`${exchange.url}/scrip/v1/offers/${offer}/accept`, { method: 'POST', headers })

async function obtain(offer: string) {
  const free = ['gift', 'trial', 'maps'].includes(offer)
  const { voucher, key } = free ? (await asHolder(acceptLine(offer))).json : await (await pay(offer)).json()
  return { voucher, key, path: `/scrip/v1/vouchers/${voucher.id}` }
}

const call = (key: string, path = '/one') => ask(`GET ${path}`, bearer(key))
const creditsOf = async (key: string) => (await ask('GET /scrip/v1/vouchers/current', bearer(key))).json.credits
const makeKey = async (key: string, terms: object = {}) =>
  (await ask('POST /scrip/v1/vouchers/current/keys', bearer(key), JSON.stringify(terms))).json
const receiptOf = ({ headers }: { headers: Headers }) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith('scrip-')))

describe('offers', () => {
  test('the catalogue lists every offer and route, with amounts as decimal strings', async () => {
    const { json } = await ask('GET /scrip/v1/offers')
    const token = { network: 'eip155:84532', asset: usdc, payTo: exchange.payTo, symbol: 'USDC', decimals: 6 }
    expect(json.offers).toMatchObject([
      { id: 'three', description: 'Three calls', credits: '3', duration: null, trial: false, services: null },
      { id: 'hour', description: null, credits: null, duration: 3600, prices: [{ ...token, amount: '20000' }] },
      ...[{ id: 'both' }, { id: 'gift', prices: [] }, { id: 'trial', trial: true }, { id: 'taster' }],
      { id: 'maps', services: ['maps'] },
    ])
    expect(json.services[0].routes).toEqual([
      expect.objectContaining({ path: '/one', prices: [{ ...token, amount: '1000' }] }),
      { method: 'GET', path: '/metered', description: null, prices: [], credits: { min: '2', max: '8' } },
      expect.objectContaining({ path: '/cash', credits: null }),
    ])
    expect(await ask(acceptLine('constructor'))).toMatchObject({ status: 404, code: 'offer_not_found' })
  })

  test('credits are bought at their price, counted down in each answer, and run out', async () => {
    const bought = await pay('three')
    const { voucher, key } = await bought.json()
    expect(voucher).toEqual({
      ...{ id: expect.stringMatching(/^vch_/), offer: 'three', holder: holder.address, credits: '3', granted: '3' },
      ...{ services: null, createdAt: expect.any(String), expiresAt: null, revokedAt: null },
    })
    expect([decodeHeader(bought, 'payment-response').amount, await spent()]).toEqual(['10000', 10_000n])
    expect(bought.headers.get('cache-control')).toContain('no-store')

    for (const left of ['2', '1', '0']) {
      const receipt = receiptOf(await call(key))
      const id = receipt['scrip-receipt'] ?? ''
      expect(receipt).toEqual({ 'scrip-receipt': id, 'scrip-credits-charged': '1', 'scrip-credits-remaining': left })
      expect(await exchange.query('SELECT debit FROM journal WHERE id = ?', [id])).toEqual([
        { debit: `voucher:${voucher.id}` },
      ])
    }
    const refused = await call(key)
    expect(refused.json).toMatchObject({ status: 402, code: 'insufficient_credits', prices: [{ amount: '1000' }] })
    expect([await creditsOf(key), upstream.seen.length]).toEqual(['0', 3])
  })

  test('with a payment beside the key, the payment is used and the voucher is not charged', async () => {
    const { key } = await obtain('gift')
    const { headers } = await signPayment(holder, { to: exchange.payTo })
    expect((await ask('GET /one', { ...headers, ...bearer(key) })).status).toBe(200)
    expect([await spent(), await creditsOf(key)]).toEqual([1000n, '20'])
  })

  test('time alone allows any number of calls until it ends', async () => {
    const { voucher, key } = await obtain('hour')
    expect([voucher.credits, Date.parse(voucher.expiresAt) - Date.parse(voucher.createdAt)]).toEqual([null, hour])
    skip(50 * minute)
    for (const answer of await Promise.all(Array.from({ length: 20 }, () => call(key, '/metered')))) {
      expect(receiptOf(answer)).toMatchObject({
        'scrip-credits-charged': '0',
        'scrip-credits-remaining': 'unlimited',
        'scrip-voucher-expires': voucher.expiresAt,
      })
    }
    skip(10 * minute)
    expect(await call(key)).toMatchObject({ status: 402, code: 'right_expired' })
  })

  test('credits with time end at whichever runs out first', async () => {
    const [busy, idle] = [await obtain('both'), await obtain('both')]
    for (const code of [undefined, undefined, 'insufficient_credits']) expect((await call(busy.key)).code).toBe(code)
    skip(hour)
    expect([(await call(idle.key)).code, await creditsOf(idle.key)]).toEqual(['right_expired', '2'])
  })

  test('a free offer takes a proof of the address, and nothing else', async () => {
    const { voucher, key } = await obtain('gift')
    expect(voucher).toMatchObject({ holder: holder.address, credits: '20' })
    for (const headers of [{}, bearer(key), (await signPayment(holder, { to: exchange.payTo, value: 0n })).headers]) {
      const challenge = { nonce: expect.any(String), chainId: 84532, issuedAt: expect.any(String) }
      const { json } = await ask(acceptLine('gift'), headers)
      expect(json).toMatchObject({ status: 401, code: 'proof_required', challenge })
    }
  })

  test('a priced offer is not had for a proof or a key', async () => {
    for (const headers of [await proof(acceptLine('three')), bearer((await obtain('gift')).key)]) {
      expect(await ask(acceptLine('three'), headers)).toMatchObject({ status: 402, code: 'payment_required' })
    }
  })

  test('a trial goes once to each holder, however many ask at once and however the address is spelled', async () => {
    const line = acceptLine('trial')
    const proofs = await Promise.all(Array.from({ length: 10 }, () => proof(line)))
    const answers = await Promise.all(proofs.map((headers) => ask(line, headers)))
    expect(answers.map(({ status }) => status).sort()).toEqual([200, ...Array(9).fill(409)])
    const lowerCase = { 'scrip-proof': (await proof(line))['scrip-proof'].toLowerCase() }
    expect(await ask(line, lowerCase)).toMatchObject({ status: 409, code: 'trial_used' })
    expect((await asHolder(line, undefined, (await chain.wallet(0n)).account)).status).toBe(200)
  })

  test('a paid trial is charged once, and the refusals cost nothing', async () => {
    const answers = [...(await Promise.all(Array.from({ length: 6 }, () => pay('taster')))), await pay('taster')]
    expect(answers.map(({ status }) => status).sort()).toEqual([200, ...Array(6).fill(409)])
    expect(await spent()).toBe(5000n)
  })

  test('a key works only on the services of its voucher, and on routes that take credits', async () => {
    const { voucher, key } = await obtain('maps')
    expect([voucher.services, (await call(key, '/tile')).status]).toEqual([['maps'], 200])
    expect(await call(key, '/one')).toMatchObject({ status: 403, code: 'service_not_covered' })
    expect((await call(key, '/cash')).json).toMatchObject({ code: 'payment_required', offers: [] })
    const { json } = await ask('GET /metered')
    expect(json).toMatchObject({ status: 402, code: 'voucher_required', prices: [] })
    expect(json.offers).toEqual(Object.keys(offers).filter((id) => id !== 'maps'))
    expect([upstream.seen.length, await creditsOf(key)]).toEqual([1, '4'])
  })
})

describe('a proof of an address', () => {
  const list = 'GET /scrip/v1/vouchers'

  test('is an EIP-4361 message, which viem reads and writes alike', async () => {
    const challenge = await newChallenge()
    const text = statement(holder.address, challenge, list)
    const fields = {
      ...{ domain: new URL(exchange.url).host, address: holder.address, uri: `${exchange.url}/scrip/v1/vouchers` },
      ...{ version: '1' as const, chainId: 84532, nonce: challenge.nonce, issuedAt: new Date(challenge.issuedAt) },
      statement: 'Prove that you hold this address, for one GET request. This moves no money.',
      resources: [`urn:sha256:${createHash('sha256').digest('hex')}`],
    }
    expect(parseSiweMessage(text)).toEqual(fields)
    const signature = await holder.signMessage({ message: createSiweMessage(fields) })
    expect((await ask(list, { 'scrip-proof': `${holder.address}.${challenge.nonce}.${signature}` })).status).toBe(200)
  })

  test.each([list, acceptLine('gift')])('is good once for %s, even when sent ten times at once', async (line) => {
    const headers = await proof(line)
    const answers = await Promise.all(Array.from({ length: 10 }, () => ask(line, headers)))
    const refused = answers.filter(({ status }) => status !== 200)
    expect(refused).toMatchObject(Array(9).fill({ status: 401, code: 'proof_used' }))
    expect(new Set(refused.map(({ json }) => json.challenge.nonce)).size).toBe(9)
  })

  test('is bound to its route, method, query, body, host and signer', async () => {
    const { path } = await obtain('gift')
    const [make, terms] = [`POST ${path}/keys`, '{"creditLimit":"1"}']
    const other = (await chain.wallet(0n)).account
    const good = await proof(make, terms)
    const answers = [
      await ask(acceptLine('gift'), await proof(acceptLine('trial'))),
      await ask(make, await proof(`GET ${path}/keys`)),
      await ask(`${make}?a=b`, good, terms),
      await ask(make, good, '{}'),
      await ask(make, await proof(make, terms, holder, 'http://localhost:1'), terms),
      await ask(make, await proof(make, terms, { ...other, address: holder.address }), terms),
      await ask(make, { 'scrip-proof': good['scrip-proof'].replace(/\.0/, '.1') }, terms),
    ]
    expect(answers.map(({ status, code }) => [status, code])).toEqual(Array(7).fill([401, 'proof_invalid']))
    expect((await ask(make, good, terms)).status).toBe(201)
  })

  test('lasts five minutes', async () => {
    const [early, late] = [await proof(list), await proof(list)]
    skip(4 * minute)
    expect((await ask(list, early)).status).toBe(200)
    skip(minute)
    expect((await ask(list, late)).json).toMatchObject({ status: 401, code: 'proof_expired', challenge: {} })
  })

  test("opens only the signer's vouchers, and a key only its own", async () => {
    const [mine, second] = [await obtain('gift'), await obtain('gift')]
    const other = (await chain.wallet(0n)).account
    const { id } = (await ask(`GET ${mine.path}/keys`, bearer(mine.key))).json.keys[0]
    for (const line of [`GET ${mine.path}`, `POST ${mine.path}/keys`, `DELETE ${mine.path}/keys/${id}`]) {
      expect(await asHolder(line, undefined, other)).toMatchObject({ status: 404, code: 'voucher_not_found' })
      expect(await ask(line, bearer(second.key))).toMatchObject({ status: 404, code: 'voucher_not_found' })
      expect(await ask(line)).toMatchObject({ status: 401, code: 'proof_required' })
    }
    expect((await ask(`DELETE ${second.path}/keys/${id}`, bearer(second.key))).code).toBe('key_not_found')
    expect((await ask(list, bearer(mine.key))).code).toBe('proof_required')
    expect((await asHolder(`GET ${mine.path}`)).json).toEqual(mine.voucher)
  })

  test('lists vouchers 100 at a time, each once', async () => {
    const obtained = await Promise.all(Array.from({ length: 101 }, () => obtain('gift')))
    const first = (await asHolder(list)).json
    const second = (await asHolder(`${list}?after=${first.next}`)).json
    expect([first.vouchers.length, second.next]).toEqual([100, null])
    const ids = [...first.vouchers, ...second.vouchers].map(({ id }) => id)
    expect(ids).toEqual(obtained.map(({ voucher }) => voucher.id).sort())
    expect(await asHolder(`${list}?after=x`)).toMatchObject({ status: 400, code: 'malformed_request' })
  })
})

describe('keys', () => {
  test('a holder who has lost the key finds the voucher, makes another and revokes the old one', async () => {
    const lost = (await obtain('three')).key
    await call(lost)
    const path = `/scrip/v1/vouchers/${(await asHolder('GET /scrip/v1/vouchers')).json.vouchers[0].id}/keys`
    const [old] = (await asHolder(`GET ${path}`)).json.keys
    const made = await asHolder(`POST ${path}`)
    expect((await asHolder(`DELETE ${path}/${old.id}`)).json).toEqual({ ...old, revokedAt: expect.any(String) })
    expect(await call(lost)).toMatchObject({ status: 401, code: 'key_revoked' })
    expect([made.status, (await call(made.json.key)).headers['scrip-credits-remaining']]).toEqual([201, '1'])
  })

  test("a key's limit holds for calls at once, and leaves the rest to the others", async () => {
    const { key, path } = await obtain('gift')
    const { key: limited, ...record } = await makeKey(key, { label: '<b>crawler</b> é', creditLimit: '3' })
    expect(record).toEqual({
      ...{ id: expect.any(String), label: '<b>crawler</b> é', creditLimit: '3', spent: '0' },
      ...{ createdAt: expect.any(String), expiresAt: null, revokedAt: null },
    })
    const answers = await Promise.all(Array.from({ length: 10 }, () => call(limited)))
    expect(answers.map(({ code, headers }) => code ?? headers['scrip-key-credits-remaining']).sort()).toEqual([
      ...['0', '1', '2'],
      ...Array(7).fill('key_limit_reached'),
    ])
    expect((await ask(`GET ${path}/keys`, bearer(key))).json.keys).toContainEqual({ ...record, spent: '3' })
    expect((await call(key)).headers['scrip-credits-remaining']).toBe('16')
  })

  test("a key's limit holds on a voucher that is limited by time alone", async () => {
    const { key } = await makeKey((await obtain('hour')).key, { creditLimit: 1 })
    expect([(await call(key)).status, (await call(key)).code]).toEqual([200, 'key_limit_reached'])
  })

  test('a key ends at its own expiry', async () => {
    const { key } = await obtain('gift')
    const brief = await makeKey(key, { expiresAt: new Date(Date.now() + hour).toISOString() })
    expect((await call(brief.key)).status).toBe(200)
    skip(hour)
    expect(await call(brief.key)).toMatchObject({ status: 401, code: 'key_expired' })
    expect((await call(key)).status).toBe(200)
  })

  test.each([{ creditLimit: '5' }, { expiresAt: '2999-01-01T00:00:00+02:00' }])(
    'a key with %j manages no key, but may revoke itself',
    async (terms) => {
      const { key, path } = await obtain('gift')
      const [limited, sibling] = [await makeKey(key, terms), await makeKey(key)]
      for (const line of [`GET ${path}/keys`, `POST ${path}/keys`, `DELETE ${path}/keys/${sibling.id}`]) {
        expect(await ask(line, bearer(limited.key))).toMatchObject({ status: 403, code: 'key_not_allowed' })
      }
      expect((await ask(`DELETE ${path}/keys/${limited.id}`, bearer(limited.key))).status).toBe(200)
      expect((await call(limited.key)).code).toBe('key_revoked')
    },
  )

  test('revoking a key revokes all that descend from it, and no other', async () => {
    const { key, path } = await obtain('gift')
    const [child, sibling] = [await makeKey(key), await makeKey(key)]
    const grandchild = await makeKey(child.key)
    const last = await makeKey(grandchild.key, { creditLimit: '1' })
    await ask(`DELETE ${path}/keys/${child.id}`, bearer(key))
    const answers = await Promise.all([{ key }, sibling, child, grandchild, last].map((made) => call(made.key)))
    expect(answers.map(({ status, code }) => code ?? status)).toEqual([200, 200, ...Array(3).fill('key_revoked')])
    expect((await makeKey(grandchild.key)).code).toBe('key_revoked')
  })

  test.each([
    ...[0, '0', '-1', 1.5, '1e3', 2 ** 53].map((creditLimit) => ({ creditLimit })),
    ...['tomorrow', '2999-01-01', '2999-02-30T00:00:00Z', '2001-01-01T00:00:00Z'].map((expiresAt) => ({ expiresAt })),
    ...[{ label: 'a\u0000' }, { label: 'a'.repeat(101) }, { credits: '1' }],
  ])('terms of %j are refused by name, and make no key', async (terms) => {
    const { key, path } = await obtain('gift')
    const detail = expect.stringContaining(Object.keys(terms).join())
    expect(await makeKey(key, terms)).toMatchObject({ status: 400, code: 'malformed_request', detail })
    expect((await ask(`GET ${path}/keys`, bearer(key))).json.keys).toHaveLength(1)
  })

  test('a key that was never issued is unknown', async () => {
    const { json, headers } = await call(`scrip_${'0'.repeat(48)}`)
    expect(json).toMatchObject({ status: 401, code: 'unknown_key' })
    expect(headers['www-authenticate']).toMatch(/^Bearer/)
  })

  test("no key is in the ledger's files or the logs, even when its purchase is kept for a retry", async () => {
    const once = { 'idempotency-key': randomUUID() }
    const bought = await (await pay('three', once)).json()
    expect([await (await pay('three', once)).json(), await spent()]).toEqual([bought, 10_000n])
    const gift = (await ask(acceptLine('gift'), { ...once, ...(await proof(acceptLine('gift'))) })).json
    const keys: string[] = [bought.key, gift.key, (await makeKey(bought.key)).key]
    for (const key of keys) expect((await ask('GET /one', { ...once, ...bearer(key) })).status).toBe(200)

    const folder = dirname(exchange.config.database)
    const files = readdirSync(folder).filter((name) => /\.db(-wal)?$/.test(name))
    const kept = Buffer.concat([
      ...files.map((name) => readFileSync(join(folder, name))),
      Buffer.from(JSON.stringify([exchange.logs, upstream.seen])),
    ])
    expect(kept.includes(bought.voucher.id)).toBe(true)
    for (const digits of keys.map((key) => key.slice('scrip_'.length))) {
      expect([kept.includes(digits), kept.includes(digits, 0, 'hex')]).toEqual([false, false])
    }
  })
})

describe('credits of {min: 2, max: 8}', () => {
  const reporting = (cost: string | string[] | undefined, status = 200, after?: Promise<void>) => {
    upstream.handler = async (_, response) => {
      await after
      response.writeHead(status, cost === undefined ? {} : { 'scrip-credits-used': cost }).end('{}')
    }
  }

  test.each<[string | string[] | undefined, number]>([
    ...Object.entries({ '5': 5, '2': 2, '8': 8, '0': 2, '9': 8, '005': 5, ['9'.repeat(40)]: 8 }),
    ...[undefined, '', 'five', '-5', '5.5', '5e0', '0x5', ['5', '6']].map((cost): [typeof cost, 2] => [cost, 2]),
  ])('a reported cost of %j is charged as %i', async (cost, charged) => {
    const { key } = await obtain('gift')
    reporting(cost)
    expect(receiptOf(await call(key, '/metered'))).toEqual({
      'scrip-receipt': expect.any(String),
      'scrip-credits-charged': String(charged),
      'scrip-credits-remaining': String(20 - charged),
    })
  })

  test('a failure costs nothing, whatever it reports', async () => {
    const { key } = await obtain('gift')
    reporting('5', 500)
    const released = { 'scrip-released': 'true', 'scrip-credits-charged': '0', 'scrip-credits-remaining': '20' }
    expect([receiptOf(await call(key, '/metered')), await creditsOf(key)]).toEqual([released, '20'])
  })

  test('the maximum is held while a call runs, and the rest is given back', async () => {
    const [{ key }, service] = [await obtain('gift'), gate()]
    reporting('3', 200, service.opened)
    const running = [call(key, '/metered'), call(key, '/metered')]
    await expect.poll(() => upstream.seen.length).toBe(2)
    expect((await call(key, '/metered')).code).toBe('insufficient_credits')
    service.open()
    await Promise.all(running)
    expect((await call(key, '/metered')).headers['scrip-credits-remaining']).toBe('11')
  })
})
