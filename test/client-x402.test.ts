import { x402Facilitator } from '@x402/core/facilitator'
import { type FacilitatorEvmSigner, toFacilitatorEvmSigner } from '@x402/evm'
import { ExactEvmScheme as ExactFacilitator } from '@x402/evm/exact/facilitator'
import { ExactEvmScheme as ExactServer } from '@x402/evm/exact/server'
import { paymentMiddleware, x402ResourceServer } from '@x402/express'
import express from 'express'
import { createWalletClient, type Hex, http, parseAbi, publicActions } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { createBuyer, receiptOf } from '../src/client/index.js'
import { localNetwork, usdcByNetwork } from '../src/values/network.js'
import { startTestChain, type TestChain } from './support/chain.js'
import {
  askToPay,
  authorizationsIn,
  listen,
  paymentIn,
  type Seen,
  startLossyProxy,
  startSite,
} from './support/sellers.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

async function gasPayer() {
  const account = privateKeyToAccount(await chain.gasKey())
  const options = { account, chain: chain.client.chain, transport: http(chain.url), pollingInterval: 10, cacheTime: 0 }
  return createWalletClient(options).extend(publicActions)
}

/** The official Express middleware, with the official facilitator in this process. */
async function startOfficialSeller() {
  const { address: payTo } = await chain.wallet(0n)
  const client = await gasPayer()
  const signer = { ...client, address: client.account.address } as unknown as FacilitatorEvmSigner & { address: Hex }
  const facilitator = new x402Facilitator().register(localNetwork, new ExactFacilitator(toFacilitatorEvmSigner(signer)))
  // Its signer collides with itself on transaction nonces, so settlements take turns.
  let turn: Promise<unknown> = Promise.resolve()
  const server = new x402ResourceServer({
    verify: (payment, terms) => facilitator.verify(payment, terms),
    settle: (payment, terms) => {
      const settled = turn.then(() => facilitator.settle(payment, terms))
      turn = settled.catch(() => {})
      return settled
    },
    getSupported: async () => facilitator.getSupported() as never,
  }).register(localNetwork, new ExactServer())

  const priced = (price: string) => ({ accepts: { scheme: 'exact', price, network: localNetwork, payTo } as const })
  const routes = {
    'GET /weather': priced('$0.001'),
    'GET /broken': priced('$0.001'),
    'GET /moved': priced('$0.001'),
    'GET /dear': priced('$1.01'),
    'POST /echo': { ...priced('$0.001'), extensions: { 'payment-identifier': { info: { required: true } } } },
  }
  const app = express().use(paymentMiddleware(routes, server))
  app.get(['/weather', '/dear', '/free'], (_, response) => response.json({ sky: 'clear' }))
  app.get('/broken', (_, response) => response.status(500).json({ error: 'broken' }))
  app.get('/moved', (request, response) => response.redirect(String(request.query.to)))
  app.post('/echo', express.raw({ type: '*/*' }), (request, response) => {
    const extensions = paymentIn(request)?.extensions
    response.json({ body: String(request.body), key: request.headers['idempotency-key'], extensions })
  })
  return { url: await listen(app), earned: () => chain.balanceOf(payTo) }
}

/** Spends an authorization on chain, as any seller can. */
async function settle(seen: Seen): Promise<void> {
  const payment = paymentIn(seen)
  if (!payment) throw new Error('The request bears no payment.')
  const { from, to, value, validAfter, validBefore, nonce } = payment.authorization
  const client = await gasPayer()
  const hash = await client.writeContract({
    address: usdcByNetwork[localNetwork].address,
    abi: parseAbi(['function transferWithAuthorization(address,address,uint256,uint256,uint256,bytes32,bytes)']),
    args: [from, to, BigInt(value), BigInt(validAfter), BigInt(validBefore), nonce, payment.signature],
    functionName: 'transferWithAuthorization',
  })
  await client.waitForTransactionReceipt({ hash })
}

describe('at the official x402 server', () => {
  test('a call moves exactly its price, and its receipt names the transaction', async () => {
    const seller = await startOfficialSeller()
    const { key, address } = await chain.wallet(10_000n)
    const buyer = createBuyer({ key: key.slice(2), budget: '$0.005' })
    const response = await buyer.fetch(`${seller.url}/weather`)

    expect([response.url, await response.json()]).toEqual([`${seller.url}/weather`, { sky: 'clear' }])
    const receipt = receiptOf(response)
    expect(receipt).toMatchObject({ network: localNetwork, payer: address, replayed: false })
    expect((await chain.client.getTransactionReceipt({ hash: receipt?.transaction as Hex })).status).toBe('success')
    expect([await seller.earned(), buyer.spent, buyer.remaining]).toEqual([1000n, 1000n, 4000n])
  })

  test('a free route costs nothing and has no receipt', async () => {
    const seller = await startOfficialSeller()
    const buyer = createBuyer()
    const response = await buyer.fetch(`${seller.url}/free`)
    expect([response.status, receiptOf(response), buyer.spent]).toEqual([200, undefined, 0n])
    await expect(buyer.fetch(`${seller.url}/weather`)).rejects.toMatchObject({ code: 'wallet_required' })
  })

  test('a price over $1 is refused until the cap is raised', async () => {
    const seller = await startOfficialSeller()
    const { account } = await chain.wallet(2_000_000n)
    await expect(createBuyer({ account }).fetch(`${seller.url}/dear`)).rejects.toThrow('$1.01, over the cap of $1.')
    expect((await createBuyer({ account, maxPerCall: '$1.01' }).fetch(`${seller.url}/dear`)).status).toBe(200)
    expect(await seller.earned()).toBe(1_010_000n)
  })

  test('20 calls at once on a budget for 3 pay 3 times', async () => {
    const seller = await startOfficialSeller()
    const buyer = createBuyer({ key: (await chain.wallet(100_000n)).key, budget: 3500n })
    const call = () =>
      buyer.fetch(`${seller.url}/weather`).then(
        ({ status }) => status,
        (error) => error.code,
      )
    const results = await Promise.all(Array.from({ length: 20 }, call))
    expect(results.sort()).toEqual([...Array(3).fill(200), ...Array(17).fill('over_budget')])
    expect([await seller.earned(), buyer.remaining]).toEqual([3000n, 500n])
  })

  test('a streamed body arrives whole, with one key as header and as payment-identifier', async () => {
    const seller = await startOfficialSeller()
    const buyer = createBuyer({ key: (await chain.wallet(10_000n)).key })
    const init = { method: 'POST', headers: { 'content-type': 'text/plain' }, duplex: 'half' } as const
    const request = new Request(`${seller.url}/echo`, { ...init, body: new Blob(['héllo']).stream() })
    const echo = (await (await buyer.fetch(request)).json()) as { key: string }
    const extensions = { 'payment-identifier': { info: { required: true, id: echo.key } } }
    expect(echo).toEqual({ body: 'héllo', key: expect.stringMatching(/^[\w-]{36}$/), extensions })
  })

  test('failed calls do not eat the budget: their authorization pays for the next call', async () => {
    const seller = await startOfficialSeller()
    const buyer = createBuyer({ key: (await chain.wallet(10_000n)).key, budget: 1000n })
    for (let call = 0; call < 3; call++) expect((await buyer.fetch(`${seller.url}/broken`)).status).toBe(500)
    expect((await buyer.fetch(`${seller.url}/weather`)).status).toBe(200)
    expect([await seller.earned(), buyer.spent]).toEqual([1000n, 1000n])
  })

  test('an empty wallet gets the 402 with its true reason, and signs once however often it tries', async () => {
    const seller = await startOfficialSeller()
    const buyer = createBuyer({ key: (await chain.wallet(1n)).key })
    for (let call = 0; call < 3; call++) {
      const response = await buyer.fetch(`${seller.url}/weather`)
      expect(response.status).toBe(402)
      expect(atob(response.headers.get('payment-required') ?? '')).toContain('insufficient_balance')
    }
    expect(buyer.spent).toBe(1000n)
  })

  test('when a settled answer is lost, the buyer says so and does not pay again', async () => {
    const seller = await startOfficialSeller()
    const proxy = await startLossyProxy(seller.url)
    const buyer = createBuyer({ key: (await chain.wallet(10_000n)).key })
    proxy.faults.push('lose')
    const failure = { code: 'outcome_unknown', message: expect.stringContaining('nonce_already_used') }
    await expect(buyer.fetch(`${proxy.url}/weather`)).rejects.toMatchObject(failure)
    expect([await seller.earned(), authorizationsIn(proxy.seen)]).toEqual([1000n, 1])
  })

  test('a failed call that was settled after all leaves the next call to a payment of its own', async () => {
    const seller = await startOfficialSeller()
    const proxy = await startLossyProxy(seller.url)
    const buyer = createBuyer({ key: (await chain.wallet(10_000n)).key })
    await buyer.fetch(`${proxy.url}/broken`)
    await settle(proxy.seen[1] as Seen)
    expect((await buyer.fetch(`${proxy.url}/weather`)).status).toBe(200)
    expect([await seller.earned(), buyer.spent]).toEqual([2000n, 2000n])
  })

  test('a paid redirect is followed with its receipt, and never paid for twice', async () => {
    const seller = await startOfficialSeller()
    const buyer = createBuyer({ key: (await chain.wallet(10_000n)).key })
    const free = await buyer.fetch(`${seller.url}/moved?to=/free`)
    expect([free.status, free.redirected, free.url]).toEqual([200, true, `${seller.url}/free`])
    expect(receiptOf(free)?.transaction).toMatch(/^0x/)
    expect((await buyer.fetch(`${seller.url}/moved?to=/weather`)).status).toBe(402)
    expect(await seller.earned()).toBe(2000n)
  })
})

describe('the budget', () => {
  test.each([402, 500])('holds against a seller that answers %i and settles anyway', async (status) => {
    const site = await startSite(async (seen, response) => {
      if (!paymentIn(seen)) return askToPay(response)
      const fresh = await settle(seen).then(
        () => true,
        () => false,
      )
      if (!fresh) return askToPay(response, [{}], { error: 'payment_used' })
      return status === 402 ? askToPay(response, [{}], { error: 'insufficient_funds' }) : response.writeHead(500).end()
    })
    const { key, address } = await chain.wallet(100_000n)
    const buyer = createBuyer({ key, budget: 3000n, rpcUrl: chain.url })
    const results = []
    for (let call = 0; call < 6; call++)
      results.push(
        await buyer.fetch(site.url).then(
          (r) => r.status,
          (e) => e.code,
        ),
      )
    expect(results).toEqual([status, status, status, 'over_budget', 'over_budget', 'over_budget'])
    expect([await chain.balanceOf(address), buyer.spent]).toEqual([97_000n, 3000n])
  })

  test('gets back what the chain shows to have expired unused, and nothing else', async () => {
    const site = await startSite((seen, response) =>
      paymentIn(seen) ? response.writeHead(500).end() : askToPay(response, [{ amount: seen.url.slice(1) }]),
    )
    const buyer = createBuyer({ key: (await chain.wallet(100_000n)).key, budget: 3000n, rpcUrl: chain.url })
    await buyer.fetch(`${site.url}/1000`)
    await buyer.fetch(`${site.url}/2000`)
    await settle(site.seen[1] as Seen)
    await buyer.reconcile()
    await expect(buyer.fetch(`${site.url}/1500`)).rejects.toMatchObject({ code: 'over_budget' })

    const id = await chain.client.snapshot()
    try {
      await chain.client.increaseTime({ seconds: 700 })
      await chain.client.mine({ blocks: 1 })
      expect((await buyer.fetch(`${site.url}/1500`)).status).toBe(500)
      expect(buyer.spent).toBe(2500n)
    } finally {
      await chain.client.revert({ id })
    }
  })

  test('stays spent when the node cannot be read, and the refusal hides the path of its URL', async () => {
    const node = await startSite((_, response) => response.writeHead(500).end())
    const site = await startSite((seen, response) =>
      paymentIn(seen) ? response.writeHead(500).end() : askToPay(response, [{ amount: seen.url.slice(1) }]),
    )
    const buyer = createBuyer({ key: (await chain.wallet(0n)).key, budget: 1000n, rpcUrl: `${node.url}/secret` })
    await buyer.fetch(`${site.url}/1000`)
    const error = await buyer.fetch(`${site.url}/1`).catch((error) => error)
    expect(error).toMatchObject({ code: 'over_budget', message: expect.stringContaining('gave no answer') })
    expect(error.message).not.toContain('secret')
  })
})
