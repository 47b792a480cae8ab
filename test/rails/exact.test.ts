import { randomUUID } from 'node:crypto'
import { createWalletClient, http, type PrivateKeyAccount } from 'viem'
import { baseSepolia } from 'viem/chains'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { decodeXPaymentResponse, wrapFetchWithPayment } from 'x402-fetch'
import { audit } from '../../src/operations/audit.js'
import { gatewayMarket, type Headers } from '../promises/gateway-market.js'
import { authorizationPurse } from '../promises/purses.js'
import { keepsThePromises } from '../promises/suite.js'
import { startTestChain, type TestChain } from '../support/chain.js'
import { startExchange, type TestExchange } from '../support/exchange.js'
import { installSafe } from '../support/safe.js'
import { officialFetch, officialPayment, paymentHeader, signPayment } from '../support/x402.js'

let chain: TestChain
let safe: Awaited<ReturnType<typeof installSafe>>
let exchange: TestExchange
let paid: string
beforeAll(async () => {
  chain = await startTestChain()
  safe = await installSafe(chain)
  exchange = await startExchange(chain, { chain: { smartWallets: { factories: [safe.factory] } } })
  paid = `${exchange.url}/paid/x`
})
afterAll(async () => {
  await exchange.stop()
  await chain.stop()
})

const v1Fetch = (account: PrivateKeyAccount, send: typeof fetch = fetch) =>
  wrapFetchWithPayment(send, createWalletClient({ account, chain: baseSepolia, transport: http(chain.url) }))

/** The header that the v1 client would send in answer to a 402. */
async function v1Payment(account: PrivateKeyAccount, refusal: Response): Promise<Headers> {
  let headers: Headers = {}
  await v1Fetch(account, async (_url, init) => {
    headers = init?.headers as Headers
    return refusal
  })(refusal.url)
  return { 'x-payment': headers['X-PAYMENT'] }
}

const refusalOf = async (headers: Headers, url = paid) => (await fetch(url, { headers })).json()

keepsThePromises('the gateway, paid by x402 v1', () =>
  gatewayMarket(chain, { ...authorizationPurse(v1Payment), receiptHeader: 'x-payment-response' }, {}),
)
keepsThePromises('the gateway, paid by a Safe', () =>
  gatewayMarket(
    chain,
    authorizationPurse(officialPayment, (_chain, units) => safe.wallet(units)),
    {},
  ),
)

describe('x402 v1', () => {
  test('is paid by its own client, which reads the receipt', async () => {
    const { account } = await chain.wallet(1000n)
    const response = await v1Fetch(account)(paid)
    const receipt = decodeXPaymentResponse(response.headers.get('x-payment-response') ?? '')
    expect(receipt).toMatchObject({ success: true, network: 'base-sepolia', payer: account.address })
    expect(exchange.upstream.seen.at(-1)?.headers).not.toHaveProperty('x-payment')
    expect(await chain.balanceOf(account.address)).toBe(0n)
  })

  test('shares its claims with v2', async () => {
    const { account } = await chain.wallet(5000n)
    const { payload, headers } = await signPayment(account, { to: exchange.payTo })
    const v1 = paymentHeader({ x402Version: 1, scheme: 'exact', network: 'base-sepolia', payload: payload.payload })
    const both = await Promise.all(
      [headers, { 'x-payment': v1['payment-signature'] }].map((each) => fetch(paid, { headers: each })),
    )
    expect(both.filter(({ ok }) => ok)).toHaveLength(1)
    expect(await chain.balanceOf(account.address)).toBe(4000n)
  })

  test.each([
    [{ x402Version: 2 }, 400, 'Version 2 goes in PAYMENT-SIGNATURE'],
    [{ payload: { signature: '0x00' } }, 400, 'payload.authorization'],
    [{ network: 'base' }, 402, 'Pay on base-sepolia'],
    [{ scheme: 'upto' }, 402, 'pay with the exact scheme'],
  ])('refuses %j', async (change, status, detail) => {
    const header = paymentHeader({ x402Version: 1, scheme: 'exact', network: 'base-sepolia', payload: {}, ...change })
    const refusal = await refusalOf({ 'x-payment': header['payment-signature'] })
    expect(refusal).toMatchObject({ status, detail: expect.stringContaining(detail) })
  })

  test('can be turned off', async () => {
    const without = await startExchange(chain, { config: { rails: { x402v1: false } } })
    onTestFinished(() => without.stop())
    const headers = await v1Payment((await chain.wallet(1000n)).account, await fetch(paid))
    const refusal = await refusalOf(headers, `${without.url}/paid/x`)
    expect([refusal.code, refusal.accepts]).toEqual(['payment_required', undefined])
  })
})

describe('a smart wallet', () => {
  test('with two owners pays', async () => {
    const account = await safe.wallet(1000n, { owners: 2 })
    expect((await officialFetch(account)(paid)).status).toBe(200)
    expect(await chain.balanceOf(account.address)).toBe(0n)
  })

  test('is deployed with its first payment, by an allowed factory, however many come at once', async () => {
    const account = await safe.wallet(3000n, { deployed: false })
    const responses = await Promise.all([1, 2].map(() => officialFetch(account)(paid)))
    expect(responses.map(({ status }) => status)).toEqual([200, 200])
    expect((await officialFetch(account)(paid)).status).toBe(200)
    expect(await chain.balanceOf(account.address)).toBe(0n)
    expect(await audit(exchange.config)).toMatchObject({ ok: true })
  })

  test('is refused before any work when its factory is not allowed, or it takes too much gas', async () => {
    const account = await safe.wallet(1000n, { deployed: false })
    for (const [smartWallets, code] of [
      [{}, 'factory_not_allowed'],
      [{ factories: safe.factory, gas: 200_000 }, 'invalid_signature'],
    ] as const) {
      const strict = await startExchange(chain, { chain: { smartWallets } })
      onTestFinished(() => strict.stop())
      expect(await (await officialFetch(account)(`${strict.url}/paid/x`)).json()).toMatchObject({ status: 402, code })
      expect([strict.upstream.seen, await chain.client.getCode(account)]).toEqual([[], undefined])
    }
  })

  test("is not paid from, and its answers are not read, by a stranger's signature", async () => {
    const account = await safe.wallet(2000n)
    const key = { 'idempotency-key': randomUUID() }
    const own = await signPayment(account, { to: exchange.payTo })
    expect((await fetch(paid, { headers: { ...own.headers, ...key } })).status).toBe(200)
    const impostor = { ...(await chain.wallet(0n)).account, address: account.address }
    const { headers } = await signPayment(impostor, { to: exchange.payTo })
    expect(await refusalOf({ ...headers, ...key })).toMatchObject({ status: 402, code: 'invalid_signature' })
    expect(await chain.balanceOf(account.address)).toBe(1000n)
  })

  test('with a signature that only ends like ERC-6492 gets a 400', async () => {
    const { payload } = await signPayment((await chain.wallet(0n)).account, { to: exchange.payTo })
    const header = paymentHeader({ ...payload, payload: { ...payload.payload, signature: `0x00${'6492'.repeat(16)}` } })
    expect(await refusalOf(header)).toMatchObject({ status: 400, code: 'malformed_payment' })
  })
})
