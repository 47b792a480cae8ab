import { randomUUID } from 'node:crypto'
import fc from 'fast-check'
import { zeroAddress } from 'viem'
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest'
import { permissionOf, permissionRequest } from '../src/api/nevermined/permission.js'
import { audit } from '../src/operations/audit.js'
import { Payments } from '../src/payments/index.js'
import { itemSchema, orderSchema } from '../src/transports/outlet/listing.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { createDatabase } from './support/postgres.js'
import { usdc } from './support/x402.js'

/* The requests are those that @nevermined-io/payments 1.11.0 sends, written out by hand. */

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

const contracts = ['contractAddress', 'feeController', 'externalPriceAddress', 'templateAddress']
const free = {
  ...Object.fromEntries(contracts.map((name) => [name, zeroAddress])),
  ...{ tokenAddress: zeroAddress, amounts: [], receivers: [], isCrypto: true },
}
const creditsConfig = {
  ...{ isRedemptionAmountFixed: true, redemptionType: 4, onchainMirror: false },
  ...{ durationSecs: '0', amount: '10', minAmount: '1', maxAmount: '1' },
}
const network = 'eip155:84532'

function market(hold: string, more: () => Promise<object> = async () => ({}), nodes = 1) {
  const admin = randomUUID()
  let exchange: TestExchange
  let builder: Awaited<ReturnType<typeof member>>
  beforeAll(async () => {
    const config = { nevermined: { listen: '127.0.0.1:0', hold }, ...(await more()) }
    exchange = await startExchange(chain, { nodes, config, env: { SCRIP_ADMIN_TOKEN: admin } })
    builder = await member('builder')
  })
  afterAll(async () => {
    expect((await audit(exchange.config, { offline: true }).finally(exchange.stop)).discrepancies).toEqual([])
  })

  async function send(route: string, body?: object, key?: string, node = 0) {
    const [method, path] = route.split(' ')
    const response = await fetch(`${exchange.servers[node]?.neverminedUrl}/api/v1${path}`, {
      ...{ method, body: body && JSON.stringify(body) },
      headers: { 'content-type': 'application/json', 'nevermined-version': '1.1', authorization: `Bearer ${key}` },
    })
    return { status: response.status, ...(await response.json()) }
  }

  async function member(role = 'buyer') {
    const { key: signer, address } = await chain.wallet(100_000n)
    const init = { headers: { authorization: `Bearer ${admin}` }, body: JSON.stringify({ role, account: address }) }
    const { key } = await (await fetch(`${exchange.url}/scrip/v1/keys`, { method: 'POST', ...init })).json()
    const own = Payments.getInstance({ url: exchange.url, nvmApiKey: key, signer })
    return { address, own, send: (route: string, body?: object, node = 0) => send(route, body, key, node) }
  }

  async function sell(units?: string) {
    const paid = units && { tokenAddress: usdc, amounts: [units], receivers: [builder.address] }
    const priceConfig = { ...free, ...paid }
    const { data } = await builder.send('POST /protocol/agents/plans', {
      plan: { metadataAttributes: { name: 'Ten' }, priceConfig, creditsConfig, accessLimit: 'credits' },
      agent: { metadataAttributes: { name: 'Agent' }, agentApiAttributes: {} },
    })
    return data as { agentId: string; planId: string }
  }

  /** A buyer with a token, and the seller's requests about it. */
  async function visit(sold?: { agentId: string; planId: string }, buying?: typeof builder, delegationId?: string) {
    const { agentId, planId } = sold ?? (await sell())
    const buyer = buying ?? (await member())
    if (!sold) await buyer.send(`POST /protocol/plans/${planId}/order`)
    const accepted = { scheme: 'nvm:erc4337', network, planId, extra: { agentId } }
    const { accessToken } = await buyer.send('POST /x402/permissions', { accepted, delegationConfig: { delegationId } })
    const ask = (step: string, credits: number, { url = '/ask?q=1', node = 0, as = builder, ...rest } = {}) => {
      const accepts = [{ ...accepted, extra: { version: '1', agentId, httpVerb: 'POST' } }]
      const paymentRequired = { x402Version: 2, resource: { url }, accepts, extensions: {} }
      const body = { paymentRequired, x402AccessToken: accessToken, maxAmount: String(credits), ...rest }
      return as.send(`POST /x402/${step}`, body, node)
    }
    return {
      ...{ buyer, accessToken },
      verify: (credits: number, options?: object) => ask('verify', credits, options),
      settle: (credits: number, options?: object) => ask('settle', credits, options),
      left: async () => (await send(`GET /protocol/plans/${planId}/balance/${buyer.address}`)).balance,
    }
  }
  return { send, member, sell, visit, builder: () => builder }
}

describe("Nevermined's wire", () => {
  const { send, member, sell, visit, builder } = market('1m')

  test('registers, lists and changes plans and agents', async () => {
    const { send: own, address } = await member('builder')
    const plan = { metadataAttributes: { name: 'Pack' }, priceConfig: free, creditsConfig, nonce: '81985529216486895' }
    const { planId } = await own('POST /protocol/plans', { ...plan, isTrialPlan: false, accessLimit: 'credits' })
    expect((await own('POST /protocol/plans', plan)).planId).toBe(planId)
    const agent = {
      metadataAttributes: { name: 'Tasks', tags: ['test'] },
      agentApiAttributes: { endpoints: [{ POST: 'https://example.com/api/v1/agents/:agentId/tasks' }] },
    }
    const { agentId } = (await own('POST /protocol/agents', { ...agent, plans: [planId] })).data
    const paging = '?page=1&offset=100&sortBy=created&sortOrder=desc'
    expect(await own(`GET /protocol/plans${paging}`)).toMatchObject({ total: 1, offset: 100, plans: [{ id: planId }] })
    expect((await own(`GET /protocol/agents${paging}`)).agents).toMatchObject([{ id: agentId }])
    expect(await send(`GET /protocol/plans/${planId}`)).toMatchObject({ registry: { price: { isCrypto: true } } })
    expect((await send(`GET /protocol/plans/${planId}/agents?page=1&pageSize=10`)).agents).toHaveLength(1)
    expect((await send(`GET /protocol/agents/${agentId}/plans`)).plans).toMatchObject([{ planId, name: 'Pack' }])

    await own(`PUT /protocol/agents/${agentId}`, { ...agent, metadataAttributes: { name: 'Renamed' } })
    await own(`DELETE /protocol/agents/${agentId}/plan/${planId}`)
    expect(await send(`GET /protocol/agents/${agentId}`)).toMatchObject({ name: 'Renamed', registry: { plans: [] } })
    expect((await builder().send(`POST /protocol/agents/${agentId}/plan/${planId}`)).status).toBe(403)
    expect((await own(`POST /protocol/agents/${agentId}/plan/${planId}`)).success).toBe(true)

    const gift = { planId, amount: '7', creditsReceiver: address }
    expect((await builder().send('POST /protocol/plans/mint', gift)).status).toBe(403)
    await own('POST /protocol/plans/mint', gift)
    const balance = await send(`GET /protocol/plans/${planId}/balance/${address.toLowerCase()}`)
    expect(balance).toMatchObject({ planName: 'Pack', holderAddress: address, balance: '7', isSubscriber: true })
  })

  test('orders by a delegation, and tops up from it', async () => {
    const [sold, buyer] = [await sell('10000'), await member()]
    const order = () => buyer.send(`POST /protocol/plans/${sold.planId}/order`)
    expect(await order()).toMatchObject({ status: 402, code: 'delegation_required' })
    await buyer.own.delegation.fund(100_000n)
    const terms = { provider: 'erc4337', spendingLimitCents: 2, durationSecs: 600, currency: 'usdc' }
    const { delegationId } = await buyer.send('POST /delegation/create', terms)
    expect(await order()).toMatchObject({ success: true, txHash: expect.stringMatching(/^0x/) })
    const { settle } = await visit(sold, buyer, delegationId)
    expect([(await settle(8)).remainingBalance, (await settle(8)).remainingBalance]).toEqual(['2', '4'])
    expect((await settle(8)).success).toBe(false)
    expect((await buyer.send('GET /delegation')).delegations).toMatchObject([{ delegationId, amountSpentCents: '2' }])
    expect(await chain.balanceOf(buyer.address)).toBe(80_000n)
  })

  test('admits two calls of 4 on 10 credits, and charges each once', async () => {
    const { verify, settle, left, buyer } = await visit()
    const held = [await verify(4), await verify(4)]
    const third = verify(4)
    expect(held).toMatchObject([{ isValid: true, payer: buyer.address, network }, { isValid: true }])
    const settled = await Promise.all([...held, ...held].map(({ agentRequestId }) => settle(4, { agentRequestId })))
    expect(settled.slice(2)).toEqual(settled.slice(0, 2))
    expect(await third).toMatchObject({ status: 200, isValid: false, invalidReason: 'insufficient_credits' })
    expect(await left()).toBe('2')
  })

  test('takes the real price of an MCP call that verified 1, with the token spelt again, and not its repeat', async () => {
    const { verify, settle, left, accessToken } = await visit()
    const tool = { url: 'mcp://weather/tools/today?city=Oslo' }
    const x402AccessToken = Buffer.from(accessToken, 'base64').toString('base64url')
    await verify(1, tool)
    const settled = await settle(4, { ...tool, x402AccessToken })
    expect(settled).toMatchObject({ success: true, creditsRedeemed: '4', remainingBalance: '6' })
    const http = { url: 'http://localhost:3002/mcp' }
    expect(await settle(4, http)).toEqual(settled)
    expect(await settle(5, http)).toMatchObject({ success: false, errorReason: 'settle_repeated' })
    await verify(1, http)
    expect((await settle(6, http)).remainingBalance).toBe('0')
    expect(await left()).toBe('0')
  })

  test('refuses with a reason what it does not serve, and whoever may not ask', async () => {
    const { verify, settle, buyer, left } = await visit()
    for (const route of ['GET /payment-methods', 'POST /mpp/verify', 'POST /protocol/agents/simulate/start']) {
      expect(await buyer.send(route)).toMatchObject({ status: 501, message: expect.stringContaining('Scrip') })
    }
    expect(await send('GET /protocol/plans', undefined, 'guess')).toMatchObject({
      status: 401,
      code: 'api_key_required',
    })
    for (const as of [buyer, await member('builder')]) expect((await settle(1, { as })).status).toBe(403)
    expect((await settle(-1)).status).toBe(400)
    expect((await settle(1, { marginPercent: 0.2 })).status).toBe(400)
    expect(await verify(1, { x402AccessToken: 'nonsense' })).toMatchObject({ status: 200, isValid: false })
    expect(await left()).toBe('10')
  })
})

describe("Nevermined's wire on two nodes", () => {
  const { visit } = market('300ms', async () => ({ database: await createDatabase(inject('postgresUrl')) }), 2)

  test('lets no stray verify starve a buyer, and settles once at another node', async () => {
    const { verify, settle, left } = await visit()
    expect((await verify(10)).isValid).toBe(true)
    const { agentRequestId } = await verify(10, { node: 1 })
    const settled = await settle(6, { agentRequestId })
    expect(settled).toMatchObject({ success: true, remainingBalance: '4' })
    expect(await settle(6, { agentRequestId, node: 1 })).toEqual(settled)
    expect(await left()).toBe('4')
  })

  test('never overdraws for settles that name no verify', async () => {
    const { settle, left } = await visit()
    const settled = await Promise.all([0, 1, 0, 1, 0, 1].map((node) => settle(4, { node })))
    expect([settled.filter(({ success }) => success).length, await left()]).toEqual([2, '2'])
  })
})

test('any token, URL and verb make an item that the outlet can read', () => {
  const text = fc.string({ unit: 'binary', maxLength: 600 })
  const claims = fc.record({ planId: fc.jsonValue(), extra: fc.record({ agentId: fc.oneof(text, fc.jsonValue()) }) })
  const token = fc.oneof(
    text,
    claims.map((accepted) => Buffer.from(JSON.stringify({ accepted })).toString('base64')),
  )
  const property = fc.property(token, text, text, (x402AccessToken, url, httpVerb) => {
    const paymentRequired = { resource: { url }, accepts: [{ planId: 'ten', extra: { httpVerb } }] }
    const request = permissionRequest.safeParse({ paymentRequired, x402AccessToken }).data
    if (!request) return
    const { item, order } = permissionOf(request)
    expect([itemSchema.parse(item(1n)).plan, orderSchema.safeParse(order('id')).success]).toEqual(['ten', true])
  })
  fc.assert(property, { seed: 7, numRuns: 200 })
})
