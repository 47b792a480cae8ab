import { readFile } from 'node:fs/promises'
import type { ServerResponse } from 'node:http'
import fc from 'fast-check'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { describe, expect, test } from 'vitest'
import { type BuyerOptions, createBuyer, InputError, openVoucher, receiptOf } from '../src/client/index.js'
import { printable } from '../src/client/printable.js'
import { decodeJson, paymentChallenges } from '../src/client/wires/header-codecs.js'
import { quotesIn } from '../src/client/wires/http.js'
import { localNetwork, usdcByNetwork } from '../src/values/network.js'
import { askToPay, authorizationsIn, paymentIn, type Seen, startSite } from './support/sellers.js'

const key = generatePrivateKey()
const token = '0x1111111111111111111111111111111111111111'
const paidIn = (seen: Seen[]) => seen.filter(paymentIn)

type Step = (response: ServerResponse) => unknown
const ok: Step = (response) => response.end('ok')
const drop: Step = (response) => response.destroy()
const status =
  (code: number, headers = {}): Step =>
  (response) =>
    response.writeHead(code, headers).end()
const problem =
  (code: number, name: string, more = {}): Step =>
  (response) =>
    response
      .writeHead(code, { 'content-type': 'application/problem+json' })
      .end(JSON.stringify({ type: `urn:scrip:problem:${name}`, code: name, detail: 'No.', ...more }))

/** Asks for a payment, and answers paid requests with each of `steps` in turn, then with the last for good. */
function startSeller(steps: Step[], accepts?: object[], more?: object) {
  return startSite((seen, response) =>
    paymentIn(seen) ? (steps.length > 1 ? steps.shift() : steps[0])?.(response) : askToPay(response, accepts, more),
  )
}

describe('what the buyer signs', () => {
  test.each([
    ['an unknown token that calls itself USDC', { asset: token }],
    ["another network's USDC address", { network: 'eip155:8453' }],
    ['Permit2', { extra: { assetTransferMethod: 'permit2' } }],
    ['another scheme', { scheme: 'upto' }],
    ['a negative amount', { amount: '-1' }],
    ['a fraction', { amount: '0.001' }],
    ['a payee that is no address', { payTo: 'seller' }],
  ])('it refuses %s', async (_, terms) => {
    const seller = await startSeller([ok], [terms])
    await expect(createBuyer({ key }).fetch(seller.url)).rejects.toMatchObject({ code: 'no_payable_price' })
    expect(paidIn(seller.seen)).toEqual([])
  })

  test("the seller's decimals do not get round the cap", async () => {
    const seller = await startSeller([ok], [{ amount: '5000000', decimals: 18, extra: { decimals: 18 } }])
    await expect(createBuyer({ key }).fetch(seller.url)).rejects.toThrow('costs $5, over the cap of $1')
  })

  test('it takes the first price that is on its networks and within its cap', async () => {
    const base = { network: 'eip155:8453', asset: usdcByNetwork['eip155:8453']?.address }
    const seller = await startSeller([ok], [{ network: 7 }, base, { amount: '2000000' }, { amount: '7', own: 'term' }])
    await createBuyer({ key, networks: [localNetwork] }).fetch(seller.url)
    expect(paymentIn(seller.seen[1] as Seen)?.accepted).toMatchObject({ amount: '7', own: 'term' })
  })

  test('a listed token counts at its worth, rounded up', async () => {
    const seller = await startSeller([ok], [{ asset: token, amount: '1000000000000001' }])
    const asset = { network: localNetwork, address: token, symbol: 'T', decimals: 18, name: 'T', version: '1' } as const
    const buyer = createBuyer({ key, assets: [{ ...asset, worth: '$2' }] })
    await buyer.fetch(seller.url)
    expect(buyer.spent).toBe(2001n)
  })

  test('an authorization lasts ten minutes at most', async () => {
    const seller = await startSeller([ok], [{ maxTimeoutSeconds: 1e12 }])
    await createBuyer({ key }).fetch(seller.url)
    const validBefore = Number(paymentIn(seller.seen[1] as Seen)?.authorization.validBefore)
    expect(validBefore).toBeLessThanOrEqual(Date.now() / 1000 + 600)
  })

  test('a wallet that declines to sign costs nothing', async () => {
    const seller = await startSeller([ok])
    const account = { ...privateKeyToAccount(key), signTypedData: () => Promise.reject(new Error('Declined')) }
    const buyer = createBuyer({ account, budget: 1000n })
    await expect(buyer.fetch(seller.url)).rejects.toThrow('Declined')
    expect(buyer.remaining).toBe(1000n)
  })

  test("a caller's own payment is not joined by another", async () => {
    const site = await startSite((_, response) => askToPay(response))
    const response = await createBuyer({ key }).fetch(site.url, { headers: { 'payment-signature': 'e30=' } })
    expect([response.status, site.seen.length]).toEqual([402, 1])
  })

  test('a challenge cannot put lines of its own into the text that proves an address', async () => {
    const challenge = { nonce: 'abcdefgh\nURI: http://127.0.0.1', chainId: 1, issuedAt: '2026-01-01T00:00:00Z' }
    const site = await startSite((_, response) => problem(401, 'proof_required', { challenge })(response))
    await expect(createBuyer({ key }).vouchers(site.url)).rejects.toMatchObject({ code: 'proof_required' })
    expect(site.seen.map(({ headers }) => headers['scrip-proof'])).toEqual([undefined])
  })
})

describe('retries', () => {
  test('every attempt has the same payment, key and body', async () => {
    const steps = [drop, problem(409, 'attempt_in_progress'), status(429), status(503), ok]
    const seller = await startSeller(steps)
    const body = new FormData()
    body.set('file', new Blob(['data']))
    const buyer = createBuyer({ key })
    expect(await (await buyer.fetch(seller.url, { method: 'POST', body })).text()).toBe('ok')
    const [first, ...rest] = paidIn(seller.seen)
    expect(rest).toEqual(Array(4).fill(first))
    expect([first?.body, buyer.spent]).toEqual([seller.seen[0]?.body, 1000n])
  })

  test("a caller's own key is kept, and respelt only for payment-identifier", async () => {
    const seller = await startSeller([ok], [{}], { extensions: { 'payment-identifier': { info: {} } } })
    await createBuyer({ key }).fetch(seller.url, { headers: { 'idempotency-key': 'order 7' } })
    const paid = seller.seen[1] as Seen
    expect(paid.headers['idempotency-key']).toBe('order 7')
    expect(JSON.stringify(paymentIn(paid)?.extensions)).toMatch(/"id":"[\da-f]{64}"/)
  })

  test.each([
    ['a lost answer', drop],
    ["a proxy's timeout", status(504)],
    ['a pending settlement', problem(503, 'settlement_pending')],
  ])('after %s the error says that the outcome is unknown, and its key resumes the call', async (_, step) => {
    const seller = await startSeller([step, step, ok])
    const buyer = createBuyer({ key, retries: 1 })
    const error = await buyer.fetch(seller.url).catch((error) => error)
    expect(error).toMatchObject({ code: 'outcome_unknown', message: expect.stringContaining('may have been') })
    const headers = { 'idempotency-key': error.extra.idempotencyKey }
    expect((await buyer.fetch(seller.url, { headers })).status).toBe(200)
    expect(new Set(paidIn(seller.seen).map(({ headers }) => headers['idempotency-key'])).size).toBe(1)
    expect([authorizationsIn(seller.seen), buyer.spent]).toEqual([1, 1000n])
  })

  test.each([
    [520, '/'],
    [524, '/'],
    [500, '/scrip/v1/offers/ten/accept'],
    [503, '/scrip/v1/offers/ten/accept'],
  ])("a proxy's %i at %s leaves the outcome unknown", async (code, path) => {
    const seller = await startSeller([status(code)])
    const call = createBuyer({ key, retries: 0 }).fetch(seller.url + path)
    await expect(call).rejects.toMatchObject({ code: 'outcome_unknown' })
  })

  test('a bare 500 does not end the doubt that a lost answer left', async () => {
    const seller = await startSeller([drop, status(500)])
    await expect(createBuyer({ key }).fetch(seller.url)).rejects.toMatchObject({ code: 'outcome_unknown' })
  })

  test('a call whose payment has since bought another call is resumed with a new one', async () => {
    const seller = await startSeller([drop, ok])
    const buyer = createBuyer({ key, retries: 0 })
    const init = { headers: { 'idempotency-key': 'first' } }
    await expect(buyer.fetch(seller.url, init)).rejects.toMatchObject({ code: 'outcome_unknown' })
    await buyer.fetch(seller.url)
    expect(authorizationsIn(seller.seen)).toBe(1)
    await buyer.fetch(seller.url, init)
    expect(authorizationsIn(seller.seen)).toBe(2)
  })

  test('calls made at once under one key share one payment', async () => {
    const seller = await startSeller([ok])
    const buyer = createBuyer({ key })
    await Promise.all([1, 2, 3].map(() => buyer.fetch(seller.url, { headers: { 'idempotency-key': 'one' } })))
    expect([authorizationsIn(seller.seen), buyer.spent]).toEqual([1, 1000n])
  })

  test("the seller's own word that nothing was charged is returned once retries run out", async () => {
    const seller = await startSeller([drop, problem(502, 'upstream_unreachable')])
    const response = await createBuyer({ key, retries: 2 }).fetch(seller.url)
    expect([await response.json(), paidIn(seller.seen).length]).toMatchObject([{ code: 'upstream_unreachable' }, 3])
  })

  test.each(['3600', new Date(Date.now() + 3_600_000).toUTCString()])(
    'a Retry-After of an hour ends them at once (%#)',
    async (wait) => {
      const seller = await startSeller([status(429, { 'retry-after': wait }), ok])
      expect((await createBuyer({ key }).fetch(seller.url)).status).toBe(429)
    },
  )

  test('an abort ends the wait for Retry-After', async () => {
    const seller = await startSeller([status(503, { 'retry-after': '60' }), ok])
    const controller = new AbortController()
    const fetchThenAbort: typeof fetch = async (input, init) => {
      const response = await fetch(input, init)
      if (response.status === 503) setTimeout(() => controller.abort(new Error('Enough')), 600)
      return response
    }
    const call = createBuyer({ key, fetch: fetchThenAbort }).fetch(seller.url, { signal: controller.signal })
    await expect(call).rejects.toThrow('Enough')
    expect(paidIn(seller.seen)).toHaveLength(1)
  })

  test('a key that never left is not reported as a possible charge', async () => {
    const site = await startSite((_, response) => ok(response))
    const call = openVoucher(site.url, 'scrip_abc', { retries: 0 }).fetch(site.url, { headers: { expect: 'more' } })
    await expect(call).rejects.toMatchObject({ code: 'unreachable' })
    expect(site.seen).toEqual([])
  })

  test('a POST with no credential is sent once, and a GET again', async () => {
    const site = await startSite((_, response) => drop(response))
    const buyer = createBuyer({ key, retries: 1 })
    await expect(buyer.fetch(site.url, { method: 'POST' })).rejects.toMatchObject({ code: 'unreachable' })
    await expect(buyer.fetch(site.url)).rejects.toMatchObject({ code: 'unreachable' })
    expect(site.seen.map(({ method }) => method)).toEqual(['POST', 'GET', 'GET'])
  })

  test.each([
    ['goes on from a copy that begins the same', 'first half, second half', 'first half, second half'],
    ['is never spliced with a copy that differs', 'other half, second half', 'answer_cut_short'],
    ['is never ended by a copy that is shorter', 'first', 'answer_cut_short'],
  ])('a body cut short %s', async (_, copy, result) => {
    let cut = () => {}
    const receipt = { 'scrip-receipt': 'r1' }
    const seller = await startSeller([
      (response) => {
        response.writeHead(200, receipt).write('first half,')
        cut = () => response.destroy()
      },
      (response) => response.writeHead(200, receipt).end(copy),
    ])
    const response = await createBuyer({ key }).fetch(seller.url)
    const read = async () => {
      let text = ''
      for await (const chunk of response.body ?? []) {
        text += Buffer.from(chunk)
        cut()
      }
      return text
    }
    expect(await read().catch((error) => error.code)).toBe(result)
  })
})

describe('origins', () => {
  const credentialsIn = (seen: Seen[]) =>
    seen.flatMap(({ headers }) => Object.keys(headers)).filter((name) => /authoriz|payment|idempot|cookie/.test(name))

  test('no payment follows a redirect to another origin, or is made there', async () => {
    const other = await startSeller([ok])
    const seller = await startSeller([status(307, { location: other.url })])
    const headers = { authorization: 'Basic own', cookie: 'own', 'idempotency-key': 'own' }
    const response = await createBuyer({ key }).fetch(seller.url, { method: 'POST', body: 'data', headers })
    expect([response.status, credentialsIn(other.seen), String(other.seen[0]?.body)]).toEqual([402, [], 'data'])
    expect(seller.seen[1]?.headers.authorization).toBe('Basic own')
  })

  test('a key goes to its own origin only, and not back through another', async () => {
    const other = await startSite((_, response): unknown => status(302, { location: `${home.url}/end` })(response))
    const next: Record<string, string> = { '/': '/second', '/second': other.url }
    const home = await startSite(({ url }, response) =>
      (next[url] ? status(303, { location: next[url] }) : ok)(response),
    )
    const { fetch } = openVoucher(home.url, 'scrip_abc')
    await fetch(home.url, { method: 'POST', body: 'data' })
    await fetch(other.url, { redirect: 'manual' })
    expect(home.seen.map(({ method, url, headers }) => [method, url, headers.authorization])).toEqual([
      ['POST', '/', 'Bearer scrip_abc'],
      ['GET', '/second', 'Bearer scrip_abc'],
      ['GET', '/end', undefined],
    ])
    expect([other.seen.length, credentialsIn(other.seen)]).toEqual([2, []])
  })

  test("a failed call's authorization is not offered to another origin", async () => {
    const [first, second] = [await startSeller([status(500)]), await startSeller([ok])]
    const buyer = createBuyer({ key })
    await buyer.fetch(first.url)
    await buyer.fetch(second.url)
    expect(authorizationsIn([...first.seen, ...second.seen])).toBe(2)
  })

  test('a charged redirect that cannot be followed is reported as charged, with its location', async () => {
    const broken = await startSite((_, response) => drop(response))
    const location = `${broken.url}/file`
    const seller = await startSeller([status(302, { location, 'scrip-receipt': 'r1' })])
    await expect(createBuyer({ key, retries: 0 }).fetch(seller.url)).rejects.toMatchObject({
      code: 'bad_redirect',
      message: expect.stringContaining('was charged'),
      extra: { location, receipt: 'r1' },
    })
  })

  test('a redirect loop ends', async () => {
    const site = await startSite((_, response) => status(302, { location: '/' })(response))
    await expect(createBuyer().fetch(site.url)).rejects.toMatchObject({ code: 'bad_redirect' })
  })
})

describe('input', () => {
  test.each<[object, string]>([
    [{ budget: 5 }, "budget 5: write dollars as text, such as '$0.05'"],
    [{ budget: -1n }, 'budget -1'],
    [{ maxPerCall: '0,05' }, 'maxPerCall "0,05": write $0.05'],
    [{ budgte: '$1' }, 'no option budgte'],
    [{ networks: ['base'] }, 'name one of eip155:1'],
    [{ retries: Number.POSITIVE_INFINITY }, 'from 0 to 100'],
    [{ key: key.slice(0, -1) }, '64 hexadecimal digits'],
    [{ key: 'f'.repeat(64) }, 'outside the range'],
  ])('a wrong option is named with its remedy (%#)', (options, message) => {
    expect(() => createBuyer(options as BuyerOptions)).toThrow(InputError)
    expect(() => createBuyer(options as BuyerOptions)).toThrow(message)
  })

  test("a voucher's holder may be any account, and keeps the type that callers compile against", async () => {
    const { address } = privateKeyToAccount(key)
    const solana = 'EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v'
    const blank = { credits: null, granted: null, services: null, expiresAt: null, revokedAt: null }
    async function read(holder: string): Promise<`0x${string}`> {
      const voucher = { ...blank, id: 'vch_1', offer: 'ten', holder, createdAt: '2026-01-01T00:00:00Z' }
      const site = await startSite((_, response) => response.end(JSON.stringify(voucher)))
      return (await openVoucher(site.url, 'scrip_abc').read()).holder
    }
    const holders = await Promise.all([address.toLowerCase(), solana, 'card:chk_1'].map(read))
    expect(holders).toEqual([address, solana, 'card:chk_1'])
    await expect(read('card:\u001b[2J')).rejects.toThrow('a wrong holder')
  })

  test("a wallet's key is never sent as a voucher's", () => {
    expect(() => openVoucher('http://127.0.0.1', key)).toThrow('starts with scrip_')
  })

  test("a server's text reaches a message with no control characters", async () => {
    const detail = 'Gone\u001b]0;title\u0007\u009b2J\u202e\nnext'
    const site = await startSite((_, response) => problem(404, 'offer_not_found', { detail })(response))
    await expect(createBuyer().offers(site.url)).rejects.toThrow('Gone]0;title2J next')
    const clean = (text: string) => !/\p{Cc}/u.test(printable(text))
    fc.assert(fc.property(fc.string({ unit: 'binary-ascii' }), clean), { seed: 1 })
  })

  test("MPP's challenges are read from among other schemes, whatever their values hold", () => {
    const quote = (text: string) => `"${text.replace(/[\\"]/g, '\\$&')}"`
    const property = fc.property(fc.array(fc.string()), fc.string(), (ids, realm) => {
      const listed = ids.map((id) => `payment ID=${quote(id)}, method = evm`)
      const header = ['Basic dXNlcg==', ...listed, `Bearer realm=${quote(`${realm}, Payment id=x`)}`].join(', ')
      expect(paymentChallenges(header)).toEqual(ids.map((id) => ({ id, method: 'evm' })))
    })
    fc.assert(property, { seed: 1 })
  })

  test('no header makes the readers of challenges and receipts throw', () => {
    const part = fc.jsonValue({ maxDepth: 2 })
    const terms = fc.record({ scheme: fc.constant('exact'), network: part, amount: part, asset: part, extra: part })
    const shaped = fc.record({
      x402Version: fc.constantFrom(1, 2),
      accepts: fc.array(terms),
      success: part,
      amount: part,
    })
    const encoded = fc.oneof(part, shaped).map((json) => Buffer.from(JSON.stringify(json)).toString('base64'))
    const property = fc.property(fc.oneof(fc.string(), encoded), (value) => {
      const names = ['payment-required', 'payment-response', 'scrip-receipt', 'scrip-credits-charged']
      names.push('x-payment-response', 'payment-receipt', 'www-authenticate')
      const response = new Response(null, { status: 402, headers: names.map((name) => [name, value]) })
      expect(quotesIn(response.headers, decodeJson(value)) ?? []).toEqual([])
      expect(receiptOf(response)?.id).toBe(value.trim())
    })
    fc.assert(property, { seed: 1, numRuns: 300 })
  })
})

test("the client imports nothing of Node's or of the server's", async () => {
  const files = new Set([new URL('../src/client/index.ts', import.meta.url).href])
  const packages = new Set<string>()
  for (const file of files) {
    for (const [, name = ''] of (await readFile(new URL(file), 'utf8')).matchAll(/(?<!import type .*)from '(.+)'/g)) {
      if (name.startsWith('.')) files.add(new URL(name.replace(/js$/, 'ts'), file).href)
      else packages.add(name)
    }
  }
  expect([...files].filter((file) => !/\/src\/(client|rights|values)\//.test(file))).toEqual([])
  expect([...packages].sort()).toEqual(['@x402/core/schemas', 'viem/accounts', 'viem/utils', 'zod'])
})
