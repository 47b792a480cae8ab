import { execFile } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { promisify } from 'node:util'
import { ExactEvmScheme } from '@x402/evm'
import { wrapFetchWithPaymentFromConfig } from '@x402/fetch'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { createBuyer } from '../src/client/index.js'
import { Ed25519Sha256 } from '../src/conditions/index.js'
import {
  constant,
  contractCall,
  createProver,
  createVerifier,
  holder,
  Kinds,
  parseConfig,
  payment,
  proofHeaders,
  provingFetch,
  Right,
} from '../src/index.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange } from './support/exchange.js'
import { usdc } from './support/x402.js'

const network = 'eip155:84532'
const capability = { kind: 'constant', value: 'secret' }
let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

/** A buyer with gas too. */
async function member(units: bigint) {
  const account = privateKeyToAccount(await chain.gasKey())
  if (units > 0n) await chain.fund(account.address, units)
  return { account, rpcUrls: { [network]: chain.url }, allow: () => true }
}

async function sell(route: object, offers?: object) {
  const exchange = await startExchange(chain, { routes: { 'ANY /guarded': route, 'ANY /*': 'free' }, offers })
  onTestFinished(() => exchange.stop())
  return { ...exchange, guarded: `${exchange.url}/guarded` }
}

const codeOf = async (response: Response) => (response.ok ? 'ok' : (await response.json()).code)
const signed = (seed: Buffer, message = Buffer.alloc(0)) => {
  const fulfillment = new Ed25519Sha256()
  fulfillment.sign(message, seed)
  return fulfillment
}
const tipJar = '0x000000000000000000000000000000000000dEaD'
const tip = (to: string) => ({ address: usdc, function: 'transfer(address,uint256)', args: [to, '7'] })
const newAddress = () => privateKeyToAccount(generatePrivateKey()).address

describe('a condition in the config', () => {
  test('that is constant or out of its time refuses even a payment, free of charge', async () => {
    for (const condition of [
      { kind: 'constant', holds: false },
      { kind: 'timeWindow', from: '2999-01-01T00:00:00Z' },
    ]) {
      const { guarded, upstream, payTo } = await sell({ price: '$0.001', conditions: [condition] })
      const response = await createBuyer({ key: (await chain.wallet(1000n)).key }).fetch(guarded)
      expect([response.status, upstream.seen, await chain.balanceOf(payTo)]).toEqual([403, [], 0n])
    }
  })

  test('on an allowance is met by approving, under the official client, and only where the buyer allows it', async () => {
    const { guarded, payTo } = await sell({
      price: '$0.001',
      conditions: [{ kind: 'paymentApproval', amount: '$0.005' }],
    })
    const buyer = await member(7000n)
    const paying = (options: object) =>
      wrapFetchWithPaymentFromConfig(provingFetch(options), {
        schemes: [{ network, client: new ExactEvmScheme(buyer.account) }],
      })
    await expect(paying({ ...buyer, allow: undefined })(guarded)).rejects.toMatchObject({
      code: 'transaction_not_allowed',
    })
    const codes = []
    for (let call = 0; call < 4; call++) codes.push(await codeOf(await paying(buyer)(guarded)))
    expect(codes).toEqual(['ok', 'ok', 'ok', 'condition_unmet'])
    expect([await chain.balanceOf(payTo), await chain.client.getTransactionCount(buyer.account)]).toEqual([3000n, 1])
  })

  test('that reads a contract admits a caller who signs and has the result, by any spelling of the route', async () => {
    const read = {
      kind: 'contractCall',
      address: usdc,
      function: 'balanceOf(address) view returns (uint256)',
      args: ['$caller'],
    }
    const { guarded, url, upstream } = await sell({ price: 'free', conditions: [{ ...read, expect: { atLeast: 10 } }] })
    const [rich, poor] = [await member(10n), await member(9n)]
    expect(await codeOf(await fetch(guarded))).toBe('proof_required')
    expect(await codeOf(await fetch(`${url}/GUARDED`))).toBe('ambiguous_path')
    expect(await codeOf(await provingFetch(poor)(guarded))).toBe('condition_unmet')
    expect(await codeOf(await provingFetch(rich)(guarded))).toBe('ok')
    expect(upstream.seen.map(({ headers }) => headers['scrip-payer'])).toEqual([rich.account.address])
  })

  test("that is executed takes the caller's own transaction, once, and keeps it through a failed call", async () => {
    const jar = newAddress()
    const { guarded, upstream } = await sell({ price: 'free', conditions: [{ kind: 'contractCall', ...tip(jar) }] })
    const [buyer, stranger] = [await member(100n), await member(0n)]
    let proofs = ''
    const send = provingFetch({
      ...buyer,
      fetch(url, init) {
        proofs = init.headers['scrip-proofs'] ?? proofs
        return fetch(url, init)
      },
    })
    upstream.handler = (_request, response) => response.writeHead(500).end()
    expect((await send(guarded)).status).toBe(500)
    upstream.handler = undefined
    const presentedBy = async ({ account }) => {
      const { challenge } = await (await fetch(guarded)).json()
      const request = { method: 'GET', url: new URL(guarded), body: new Uint8Array() }
      const signature = await holder().prove(createProver({ account, challenge, request }))
      return codeOf(await fetch(guarded, { headers: { ...proofHeaders([signature]), 'scrip-proofs': proofs } }))
    }
    expect(await presentedBy(stranger)).toBe('condition_unmet')
    expect([await codeOf(await send(guarded)), await chain.balanceOf(jar)]).toEqual(['ok', 7n])
    expect(await presentedBy(buyer)).toBe('already_used')
    expect([await codeOf(await send(guarded)), await chain.balanceOf(jar)]).toEqual(['ok', 14n])
  })

  test('that is a signature is good for one request, once, beside a voucher', async () => {
    const seed = randomBytes(32)
    const conditions = [{ kind: 'cryptoCondition', uri: signed(seed).getConditionUri() }]
    const { guarded, url } = await sell({ credits: 1, conditions }, { ten: { price: '$0.01', credits: 10 } })
    const { key } = await createBuyer({ key: (await chain.wallet(10_000n)).key }).accept(url, 'ten')
    const authorization = `Bearer ${key}`
    const { challenge, code } = await (await fetch(guarded, { headers: { authorization } })).json()
    const text = await (
      await fetch(`${url}/scrip/v1/vouchers/current/instrument`, { headers: { authorization } })
    ).text()
    const request = { method: 'POST', url: new URL(guarded), body: Buffer.from('a') }
    const exercise = async (seed: Buffer) => {
      const prover = createProver({
        voucherKey: key,
        challenge,
        request,
        fulfil: (_uri, message) => signed(seed, message),
      })
      return proofHeaders(await new Kinds().deserialise(text).exercise({ path: '/guarded' }, prover))
    }
    const post = async (headers, body: string, query = '') =>
      codeOf(await fetch(guarded + query, { method: 'POST', headers, body }))
    const [good, forged] = [await exercise(seed), await exercise(randomBytes(32))]
    expect([code, await post(forged, 'a'), await post(good, 'b'), await post(good, 'a', '?x')]).toEqual([
      'condition_unproved',
      ...Array(3).fill('condition_unmet'),
    ])
    expect([await post(good, 'a'), await post(good, 'a')]).toEqual(['ok', 'proof_used'])
  })

  test('on an offer decides who may buy it', async () => {
    const [invited, other] = [await chain.wallet(10_000n), await chain.wallet(10_000n)]
    const { url, payTo } = await sell(
      { credits: 1 },
      { ten: { price: '$0.01', credits: 10, conditions: [{ kind: 'holder', address: invited.address }] } },
    )
    await expect(createBuyer({ key: other.key }).accept(url, 'ten')).rejects.toMatchObject({ code: 'not_holder' })
    await createBuyer({ key: invited.key }).accept(url, 'ten')
    expect(await chain.balanceOf(payTo)).toBe(10_000n)
  })

  const head = `payTo: ${tipJar}\nchains:\n  ${network}: { rpcUrl: "http://127.0.0.1:1" }\n`
  const withCondition = (lines: string) =>
    `${head}offers:\n  a:\n    price: free\n    credits: 1\n    conditions:\n      - ${lines}\n`

  test.each([
    ['{ kind: constnt }', /:9 kind "constnt".*constant/],
    ['{ kind: payment }', /:9 .*price and credits/],
    ['kind: paymentApproval\n        amount: 0,5', /:10 amount.*\$0\.5/],
    ['{ kind: cryptoCondition, uri: nonsense }', /:9 uri/],
    [`{ kind: contractCall, address: ${usdc}, function: "f(uint8)", args: [256] }`, /:9 .*fits/],
    ['{ kind: agreementFulfilled, document: x }', /:9 .*scrip deploy/],
  ])('such as %s is refused with its line and remedy', (lines, fault) => {
    expect(() => parseConfig(withCondition(lines))).toThrow(fault)
  })

  test("may be of the program's own kind", () => {
    const kinds = new Kinds().condition('open', ({ today }) => constant(today === 'yes'))
    const [offer] = parseConfig(withCondition('{ kind: open, today: yes }'), { kinds }).offers
    expect(JSON.stringify(offer.conditions)).toBe('[{"kind":"constant","holds":true}]')
  })

  test('is as the manual shows it', () => {
    const [, yaml] = /```yaml\n(.*?)```/s.exec(readFileSync('docs/rights.md', 'utf8'))
    const { routes } = parseConfig(head + yaml).services[0]
    expect(routes.flatMap(({ conditions }) => conditions.map(({ kind }) => kind))).toEqual([
      'contractCall',
      'paymentApproval',
      'timeWindow',
    ])
  })
})

test('parameter rules are applied before the upstream sees the query', async () => {
  const { guarded, upstream } = await sell({
    price: 'free',
    parameters: { q: 'required', depth: { locked: 1 }, lang: { default: 'en' } },
  })
  const codes = []
  for (const query of ['', '?q=a&depth=2', '?q=a']) codes.push(await codeOf(await fetch(guarded + query)))
  expect([codes, upstream.seen.map(({ url }) => url)]).toEqual([
    ['parameter_required', 'parameter_locked', 'ok'],
    ['/guarded?depth=1&lang=en&q=a'],
  ])
})

describe('an exercise', () => {
  test.each([1, 2, 3])('that stops at its save number %i resumes without paying twice', async (stopAt) => {
    const [buyer, jar] = [await member(100n), newAddress()]
    const price = { network, asset: usdc, amount: 1n, payTo: jar }
    const right = new Right({ capability, conditions: [contractCall({ network, ...tip(jar) }), payment([price])] })
    let [continuation, saves, payments] = [undefined, 0, 0]
    const payer = { ...buyer.account, signTypedData: (data) => ++payments && buyer.account.signTypedData(data) }
    const save = (text: string) => {
      continuation = text
      if (++saves === stopAt) throw new Error('power cut')
    }
    const exercise = () => right.exercise(createProver({ ...buyer, payer }), { resume: continuation, save })
    await expect(exercise()).rejects.toThrow('power cut')
    expect(await exercise()).toEqual(await exercise())
    expect([await chain.balanceOf(jar), payments]).toEqual([7n, 1])
    await expect(new Right({ capability }).exercise({}, { resume: continuation })).rejects.toThrow('another right')
  })

  test('whose transaction was mined before it could be saved does not send another', async () => {
    const [buyer, jar] = [await member(100n), newAddress()]
    const right = new Right({ capability, conditions: [holder(), contractCall({ network, ...tip(jar) })] })
    const verifier = createVerifier(buyer)
    const request = { method: 'GET', url: new URL('http://127.0.0.1/secret'), body: new Uint8Array() }
    const prover = () => createProver({ ...buyer, challenge: verifier.challenge(), request })
    const saved = []
    await right.exercise(prover(), { save: (text) => saved.push(text) })
    const verify = async () => verifier.verify(right, await right.exercise(prover(), { resume: saved[0] }), request)
    expect(await verify()).toMatchObject({ ok: true, holder: buyer.account.address })
    expect(await verify()).toMatchObject({ ok: false, problem: { code: 'already_used' } })
    expect(await chain.balanceOf(jar)).toBe(7n)
  })

  test("of a service's serialised right can be paid by someone else", async () => {
    const { url, guarded, upstream } = await sell({ price: '$0.001' })
    const prices = new Kinds().deserialise(await (await fetch(`${url}/scrip/v1/services/api/instrument`)).text())
    const { account: payer } = await chain.wallet(1000n)
    await expect(prices.exercise({ path: '/guarded' }, createProver({ payer, max: 999n }))).rejects.toMatchObject({
      code: 'over_cap',
    })
    const headers = proofHeaders(
      await prices.exercise({ path: '/guarded' }, createProver({ ...(await member(0n)), payer })),
    )
    expect([await codeOf(await fetch(guarded, { headers })), upstream.seen[0].headers['scrip-payer']]).toEqual([
      'ok',
      payer.address,
    ])
  })
})

test("the custom condition example and the manual's run against the built package", async () => {
  const node = async (...args: string[]) => (await promisify(execFile)(process.execPath, args)).stdout
  const [, code] = /```js\n(.*?)```/s.exec(readFileSync('docs/rights.md', 'utf8'))
  expect(await Promise.all([node('examples/custom-condition.mjs'), node('--input-type=module', '-e', code)])).toEqual([
    'first use: true\nsecond use: already_used\nsurvives a round trip: true\nwithout the kind: unknown_kind\n',
    'true\n',
  ])
})
