import { generateKeyPairSync, randomUUID } from 'node:crypto'
import { x402Facilitator } from '@x402/core/facilitator'
import { HTTPFacilitatorClient } from '@x402/core/server'
import { toFacilitatorEvmSigner } from '@x402/evm'
import { ExactEvmScheme as OfficialSettler } from '@x402/evm/exact/facilitator'
import { ExactEvmScheme } from '@x402/evm/exact/server'
import { paymentMiddleware, x402ResourceServer } from '@x402/express'
import express from 'express'
import fc from 'fast-check'
import { jwtVerify } from 'jose'
import { createWalletClient, http, publicActions } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { readRequest } from '../src/exchange/facilitator/request.js'
import { audit } from '../src/operations/audit.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange, type TestExchange, type TestExchangeOptions } from './support/exchange.js'
import { listen, startSite } from './support/sellers.js'
import { gate } from './support/upstream.js'
import { decodeHeader, drain, officialFetch, officialPayment, signPayment, usdc } from './support/x402.js'

const network = 'eip155:84532'
const stranger = '0x90F79bf6EB2c4f870365E785982E1f101E93b906'
let chain: TestChain
let ours: TestExchange

const alone = (facilitator: object) => ({ config: { facilitator, services: undefined, offers: undefined } })

beforeAll(async () => {
  chain = await startTestChain()
  ours = await startExchange(chain, alone({}))
})
afterAll(async () => {
  await ours.stop()
  await chain.stop()
})

async function startOwn(options: TestExchangeOptions): Promise<TestExchange> {
  const exchange = await startExchange(chain, options)
  onTestFinished(() => exchange.stop())
  return exchange
}

const text = (body: unknown) => JSON.stringify(body, (_name, value) => (typeof value === 'bigint' ? `${value}` : value))

async function ask(route: string, body: unknown, headers = {}, { url } = ours) {
  const response = await fetch(`${url}/scrip/facilitator/${route}`, { method: 'POST', headers, body: text(body) })
  return { status: response.status, ...(await response.json()) }
}

async function request(to = ours.payTo, funds = 5000n) {
  const { account } = await chain.wallet(funds)
  const { payload } = await signPayment(account, { to })
  return { account, body: { x402Version: 2, paymentPayload: payload, paymentRequirements: payload.accepted } }
}

describe('the facilitator', () => {
  async function officialSeller() {
    const client = new HTTPFacilitatorClient({ url: `${ours.url}/scrip/facilitator` })
    const routes = {
      'GET /paid': { accepts: { scheme: 'exact', network, price: '$0.001', payTo: ours.payTo } },
    } as const
    const app = express()
      .use(paymentMiddleware(routes, new x402ResourceServer(client).register(network, new ExactEvmScheme())))
      .get('/paid', (_request, response) => void response.json({ paid: true }))
    return `${await listen(app)}/paid`
  }

  test('settles 32 concurrent payments for the official Express middleware, in shared transactions', async () => {
    const url = await officialSeller()
    const { account } = await chain.wallet(32_000n)
    const responses = await Promise.all(Array.from({ length: 32 }, () => officialFetch(account)(url)))
    expect(responses.map(({ status }) => status)).toEqual(Array(32).fill(200))
    expect(await chain.balanceOf(account.address)).toBe(0n)
    const transactions = new Set(responses.map((response) => decodeHeader(response, 'payment-response').transaction))
    expect(transactions.size).toBeLessThan(32)
    expect(await audit(ours.config)).toMatchObject({ ok: true, owed: [] })
  })

  test('lets that middleware answer once for one payment sent 20 times at once', async () => {
    const url = await officialSeller()
    const { account } = await chain.wallet(20_000n)
    const headers = await officialPayment(account, await fetch(url))
    const responses = await Promise.all(Array.from({ length: 20 }, () => fetch(url, { headers })))
    expect(responses.filter(({ ok }) => ok)).toHaveLength(1)
    expect(await chain.balanceOf(account.address)).toBe(19_000n)
  })

  test('lists both versions, and its signer', async () => {
    const supported = await new HTTPFacilitatorClient({ url: `${ours.url}/scrip/facilitator` }).getSupported()
    expect(supported.kinds).toEqual([
      { x402Version: 2, scheme: 'exact', network },
      { x402Version: 1, scheme: 'exact', network: 'base-sepolia' },
    ])
    expect(supported.signers).toEqual({ 'eip155:*': [privateKeyToAccount(ours.env.SCRIP_SIGNER_KEY).address] })
  })

  test('gives every repeat of a settlement the one transaction, in either version', async () => {
    const { account, body } = await request()
    const v1 = {
      x402Version: 1,
      paymentPayload: {
        x402Version: 1,
        scheme: 'exact',
        network: 'base-sepolia',
        payload: body.paymentPayload.payload,
      },
      paymentRequirements: {
        scheme: 'exact',
        network: 'base-sepolia',
        maxAmountRequired: '1000',
        asset: usdc,
        payTo: ours.payTo,
      },
    }
    expect(await ask('verify', v1)).toEqual({ status: 200, isValid: true, payer: account.address })
    const [first, ...others] = await Promise.all([body, body, body].map((each) => ask('settle', each)))
    expect(first).toMatchObject({
      success: true,
      network,
      payer: account.address,
      transaction: expect.stringMatching(/^0x/),
    })
    expect(others).toEqual([first, first])
    expect(await ask('settle', v1)).toEqual({ ...first, network: 'base-sepolia' })
    expect(await ask('verify', body)).toMatchObject({
      isValid: false,
      invalidReason: 'invalid_exact_evm_nonce_already_used',
    })
    expect(await chain.balanceOf(account.address)).toBe(4000n)
  })

  test('repeats a success for a seller that does not verify only under its idempotency key', async () => {
    const { body } = await request()
    const upfront = { ...body, paymentRequirements: { ...body.paymentRequirements, extra: { paymentFlow: 'upfront' } } }
    expect(await ask('settle', upfront)).toMatchObject({ success: true })
    expect(await ask('settle', upfront)).toMatchObject({ success: false, errorReason: 'duplicate_settlement' })
    const other = { ...(await request()).body, paymentRequirements: upfront.paymentRequirements }
    const headers = { 'idempotency-key': randomUUID() }
    const first = await ask('settle', other, headers)
    expect([first.success, await ask('settle', other, headers)]).toEqual([true, first])
    expect(await ask('settle', other, { 'idempotency-key': 'another' })).toMatchObject({ success: false })
  })

  test('says that a settlement is pending, with its transaction, and then once that it succeeded', async () => {
    const slow = await startOwn({ ...alone({}), chain: { settleTimeout: '500ms' } })
    const { body } = await request(slow.payTo)
    await Promise.all([body, body].map((each) => ask('verify', each, {}, slow)))
    await chain.rpc('evm_setAutomine', [false])
    onTestFinished(() => chain.rpc('evm_setAutomine', [true]))
    let pending = await ask('settle', body, {}, slow)
    while (pending.errorReason === 'chain_unavailable') pending = await ask('settle', body, {}, slow)
    expect(pending).toMatchObject({
      success: false,
      errorReason: 'settlement_pending',
      transaction: expect.stringMatching(/^0x/),
    })
    await chain.rpc('evm_setAutomine', [true])
    await chain.rpc('evm_mine')
    expect(await ask('settle', body, {}, slow)).toMatchObject({ success: true })
    expect(await ask('settle', body, {}, slow)).toMatchObject({ errorReason: 'duplicate_settlement' })
  })

  test.each([
    ['another payee', { payTo: stranger }, 'payee_not_allowed'],
    ['another asset', { asset: stranger }, 'asset_not_allowed'],
    ['another amount', { amount: '2000' }, 'invalid_exact_evm_payload_authorization_value_mismatch'],
    ['no amount', { amount: '0' }, 'invalid_payment_requirements'],
    ['less than is worth its gas', { amount: '99' }, 'invalid_payment_requirements'],
    ['another network', { network: 'eip155:1' }, 'invalid_network'],
    ['another scheme', { scheme: 'upto' }, 'invalid_scheme'],
  ])('refuses requirements with %s, and sends nothing', async (_name, change, reason) => {
    const { account, body } = await request('payTo' in change ? stranger : ours.payTo)
    const changed = { ...body, paymentRequirements: { ...body.paymentRequirements, ...change } }
    expect(await ask('verify', changed)).toMatchObject({ status: 200, isValid: false, invalidReason: reason })
    expect(await ask('settle', changed)).toMatchObject({
      status: 200,
      success: false,
      errorReason: reason,
      transaction: '',
    })
    expect(await chain.balanceOf(account.address)).toBe(5000n)
  })

  test('refuses a payer who is short, and a body that cannot be read', async () => {
    const { body } = await request(ours.payTo, 999n)
    expect(await ask('verify', body)).toMatchObject({ isValid: false, invalidReason: 'insufficient_funds' })
    expect(await ask('settle', body)).toMatchObject({ success: false, errorReason: 'insufficient_funds' })
    expect(await ask('verify', { ...body, paymentRequirements: null })).toMatchObject({
      status: 400,
      invalidReason: 'invalid_payload',
    })
    const endless = { method: 'POST', body: text(body).replace('"signature"', '"more":1e999,"signature"') }
    expect((await fetch(`${ours.url}/scrip/facilitator/settle`, endless)).status).toBe(400)
    expect(await ask('settle', 'x'.repeat(70_000))).toMatchObject({ status: 413, success: false })
  })

  test('reads any request, or refuses it with a 4xx', async () => {
    const good = JSON.parse(text((await request()).body))
    const part = fc.constantFrom('paymentPayload', 'paymentRequirements')
    const member = fc.constantFrom(
      'x402Version',
      'accepted',
      'payload',
      'extensions',
      'amount',
      'payTo',
      'extra',
      'scheme',
    )
    const property = fc.property(part, member, fc.jsonValue(), (outer, inner, value) => {
      try {
        expect(readRequest(text({ ...good, [outer]: { ...good[outer], [inner]: value } })).amount).toBeTypeOf('bigint')
      } catch (error) {
        expect([400, 402]).toContain((error as { status?: number }).status)
      }
    })
    fc.assert(property, { seed: 5, numRuns: 300 })
  })

  test('with keys, serves only their holders, each up to a limit, and settles for the listed payees', async () => {
    const keys = [randomUUID(), randomUUID()]
    const guarded = await startOwn(alone({ keys, payees: [stranger], perMinute: 2 }))
    guarded.skip(60_000 - (Date.now() % 60_000))
    const [first, second] = keys.map((key) => ({ authorization: `Bearer ${key}` }))
    const { body } = await request(stranger)
    expect(await ask('settle', body, {}, guarded)).toMatchObject({ status: 401, code: 'api_key_required' })
    expect(await ask('verify', (await request(guarded.payTo)).body, first, guarded)).toMatchObject({
      invalidReason: 'payee_not_allowed',
    })
    expect(await ask('verify', body, first, guarded)).toMatchObject({ isValid: true })
    expect(await ask('settle', body, first, guarded)).toMatchObject({ status: 429, code: 'rate_limited' })
    expect(await ask('settle', body, second, guarded)).toMatchObject({ success: true })
  })
})

describe("a gateway on someone else's facilitator", () => {
  /** The official facilitator. `lose` drops its next answers to /settle, after it has acted. */
  async function officialFacilitator() {
    const account = privateKeyToAccount(await chain.gasKey())
    const node = createWalletClient({
      account,
      chain: chain.client.chain,
      transport: http(chain.url),
      pollingInterval: 10,
    }).extend(publicActions)
    const signer = toFacilitatorEvmSigner({ ...node, address: account.address })
    const official = new x402Facilitator().register(network, new OfficialSettler(signer))
    const faults = { lose: 0, down: false }
    const site = await startSite(async ({ url, body }, response) => {
      if (faults.down) return response.writeHead(503).end()
      if (url === '/supported') return response.end(text(official.getSupported()))
      const { paymentPayload, paymentRequirements } = JSON.parse(body.toString())
      const result = await official[url === '/verify' ? 'verify' : 'settle'](paymentPayload, paymentRequirements)
      return url === '/settle' && faults.lose-- > 0 ? response.destroy() : response.end(text(result))
    })
    return { ...site, faults }
  }

  const through = (facilitator: unknown) =>
    startOwn({ config: { chains: { [network]: { facilitator } } }, env: { SCRIP_SIGNER_KEY: '' } })

  test('needs no key or node, and keeps a payer to their funds and a payment to one call', async () => {
    const { url, seen } = await officialFacilitator()
    const gateway = await through({ url, headers: { Authorization: 'Bearer secret' } })
    const { account } = await chain.wallet(3000n)
    const paid = `${gateway.url}/paid/x`
    const refusal = await fetch(paid)
    const payments = await Promise.all(Array.from({ length: 5 }, () => officialPayment(account, refusal)))
    const responses = await Promise.all([...payments, ...payments].map((headers) => fetch(paid, { headers })))
    expect([responses.filter(({ ok }) => ok).length, gateway.upstream.seen.length]).toEqual([3, 3])
    expect(await chain.balanceOf(gateway.payTo)).toBe(3000n)
    expect(new Set(seen.map(({ headers }) => headers.authorization))).toEqual(new Set(['Bearer secret']))
    expect((await fetch(`${gateway.url}/scrip/health`)).status).toBe(200)
  })

  test('answers, and charges once, when the word of a settlement is lost', async () => {
    const { url, faults } = await officialFacilitator()
    const gateway = await through(url)
    const { account } = await chain.wallet(3000n)
    faults.lose = 1
    expect((await officialFetch(account)(`${gateway.url}/paid/x`)).status).toBe(200)
    expect([await chain.balanceOf(gateway.payTo), gateway.upstream.seen.length]).toEqual([1000n, 1])
  })

  test('withholds the answer of a payment that fails, and does no work while the facilitator is down', async () => {
    const { url, faults } = await officialFacilitator()
    const gateway = await through(url)
    const { account } = await chain.wallet(1000n)
    const paid = `${gateway.url}/paid/x`
    const headers = await officialPayment(account, await fetch(paid))
    faults.down = true
    expect(await (await fetch(paid, { headers })).json()).toMatchObject({
      status: 503,
      code: 'facilitator_unavailable',
    })
    expect(gateway.upstream.seen).toEqual([])
    faults.down = false
    gateway.upstream.handler = (_request, response) => drain(chain, account).then(() => response.end('secret'))
    expect(await (await fetch(paid, { headers })).json()).toMatchObject({ status: 402, code: 'insufficient_funds' })
  })

  test('works with our own facilitator, and says why it cannot start without the key', async () => {
    const key = randomUUID()
    const url = `${(await startOwn(alone({ keys: key, payees: 'any' }))).url}/scrip/facilitator`
    await expect(through(url)).rejects.toThrow(/status 401.*Check its url, and its headers/)
    const gateway = await through({ url, headers: { 'x-api-key': key } })
    const response = await officialFetch((await chain.wallet(10_000n)).account)(
      `${gateway.url}/scrip/v1/offers/ten/accept`,
      { method: 'POST' },
    )
    expect(await response.json()).toMatchObject({ voucher: { credits: '10' } })
    expect(await chain.balanceOf(gateway.payTo)).toBe(10_000n)
  })

  test('gives no answer to a payer who spends the nonce on a smaller payment at our own facilitator', async () => {
    const facilitator = await startOwn(alone({ payees: 'any' }))
    const gateway = await through(`${facilitator.url}/scrip/facilitator`)
    const { account } = await chain.wallet(5000n)
    const { headers, authorization } = await signPayment(account, { to: gateway.payTo })
    const { payload } = await signPayment(account, { to: gateway.payTo, nonce: authorization.nonce, value: 100n })
    const sentAt = ({ query }: TestExchange) =>
      expect.poll(() => query('SELECT state FROM payments')).toEqual([{ state: 'sent' }])
    const service = gate()
    gateway.upstream.handler = (_request, response) => service.opened.then(() => response.end('secret'))
    const answer = fetch(`${gateway.url}/paid/x`, { headers })
    await expect.poll(() => gateway.upstream.seen.length).toBe(1)
    await chain.rpc('evm_setAutomine', [false])
    onTestFinished(() => chain.rpc('evm_setAutomine', [true]))
    const smaller = ask('settle', { paymentPayload: payload, paymentRequirements: payload.accepted }, {}, facilitator)
    await sentAt(facilitator)
    service.open()
    await sentAt(gateway)
    await chain.rpc('evm_setAutomine', [true])
    await chain.rpc('evm_mine')
    expect(await smaller).toMatchObject({ success: true })
    expect([(await answer).status, await chain.balanceOf(gateway.payTo)]).toEqual([402, 100n])
  })

  test.each(['ed25519', 'ec'] as const)('signs a token for each request with a CDP key in %s', async (type) => {
    const { url, seen } = await officialFacilitator()
    const { publicKey, privateKey } = generateKeyPairSync(type as 'ec', { namedCurve: 'P-256' })
    const { d = '', x = '' } = privateKey.export({ format: 'jwk' })
    const pair = Buffer.concat([d, x].map((half) => Buffer.from(half, 'base64url'))).toString('base64')
    const keySecret = type === 'ec' ? privateKey.export({ type: 'sec1', format: 'pem' }) : pair
    await through({ url, cdp: { keyId: 'the-key', keySecret } })
    const { payload } = await jwtVerify(String(seen[0]?.headers.authorization).slice(7), publicKey)
    expect(payload).toMatchObject({ iss: 'cdp', sub: 'the-key', uris: [`GET ${new URL(url).host}/supported`] })
  })
})
