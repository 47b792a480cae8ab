import { randomUUID } from 'node:crypto'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import { build } from 'esbuild'
import fc from 'fast-check'
import { parseEther } from 'viem'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { z } from 'zod'
import { planTerms } from '../src/api/nevermined/terms.js'
import { audit } from '../src/operations/audit.js'
import { Payments as BrowserPayments } from '../src/payments/browser.js'
import {
  buildPaymentRequired,
  EnvironmentName,
  ONE_DAY_DURATION,
  type PaymentOptions,
  Payments,
  PaymentsError,
  type PlanMetadata,
} from '../src/payments/index.js'
import { type CardShop, openCardShop } from './support/card-shop.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { deployOn } from './support/contracts.js'
import { usdc as ERC20_ADDRESS } from './support/x402.js'

const adminToken = randomUUID()
let chain: TestChain
let shop: CardShop
let builder: Payments
let builderAddress: `0x${string}`

beforeAll(async () => {
  chain = await startTestChain()
  shop = await openCardShop(chain, {
    env: { SCRIP_ADMIN_TOKEN: adminToken },
    chain: { contracts: await deployOn(chain) },
    config: { market: { allowPrivateUrls: true } },
  })
  ;({ payments: builder, address: builderAddress } = await member('builder'))
})
afterAll(async () => {
  await shop.stop()
  await chain.stop()
})

async function member(role = 'buyer', options: Partial<PaymentOptions> = {}) {
  const { key: signer, address } = await chain.wallet(1_000_000n)
  const headers = { authorization: `Bearer ${adminToken}` }
  const { json } = await shop.ask('/scrip/v1/keys', { headers, body: JSON.stringify({ role, account: address }) })
  const connection = { url: shop.exchange.url, rpcUrl: chain.url, signer, ...options }
  const payments = Payments.getInstance({
    nvmApiKey: json.key,
    environment: 'sandbox' as EnvironmentName,
    ...connection,
  })
  return { payments, address, paid: async () => 1_000_000n - (await chain.balanceOf(address)) }
}

function sell(
  credits = builder.plans.getFixedCreditsConfig(10n),
  price?: Parameters<typeof builder.plans.registerPlan>[1],
) {
  const priced = price ?? builder.plans.getERC20PriceConfig(20_000n, ERC20_ADDRESS, builderAddress)
  return builder.agents.registerAgentAndPlan({ name: 'Agent' }, {}, { name: 'Plan' }, priced, credits)
}

describe("the examples of Nevermined's manual", () => {
  const planMetadata: PlanMetadata = { name: 'E2E test Payments Plan' }
  let creditsPlanId: string
  let expirablePlanId: string

  test('register a plan of credits, and one of time', async () => {
    const { plans } = builder
    const priceConfig = plans.getERC20PriceConfig(20n, ERC20_ADDRESS, builderAddress)
    ;({ planId: creditsPlanId } = await plans.registerCreditsPlan(
      planMetadata,
      priceConfig,
      plans.getFixedCreditsConfig(100n),
    ))
    const dearer = plans.getERC20PriceConfig(50n, ERC20_ADDRESS, builderAddress)
    const oneDay = plans.getExpirableDurationConfig(plans.ONE_DAY_DURATION)
    ;({ planId: expirablePlanId } = await plans.registerTimePlan(planMetadata, dearer, oneDay))
    expect(await plans.getPlan(creditsPlanId)).toMatchObject({ credits: '100', duration: null, owner: builderAddress })
    expect(await plans.getPlan(expirablePlanId)).toMatchObject({ credits: null, duration: 86_400 })
  })

  test('register trials, which an account orders once', async () => {
    const { plans } = builder
    const [metadata, free] = [{ name: 'Free Trial Plan' }, plans.getFreePriceConfig()]
    const credits = await plans.registerCreditsTrialPlan(metadata, free, plans.getFixedCreditsConfig(10n))
    const time = await plans.registerTimeTrialPlan(metadata, free, plans.getExpirableDurationConfig(ONE_DAY_DURATION))
    const { payments } = await member('buyer', { signer: undefined })
    expect(`${(await payments.plans.orderPlan(credits.planId)).balance}`).toBe('10 credits')
    expect(`${(await payments.plans.orderPlan(time.planId)).balance}`).toMatch(/^unlimited calls until 2\d{3}-/)
    await expect(payments.plans.orderPlan(credits.planId)).rejects.toMatchObject({ code: 'trial_used' })
  })

  test('register an agent with its plans, or with a new one', async () => {
    const endpoints = [
      { POST: 'https://example.com/api/v1/agents/:agentId/tasks' },
      { GET: 'https://example.com/api/v1/agents/:agentId/tasks/invoke' },
    ]
    const { agents, plans } = builder
    const paymentPlans = [creditsPlanId, expirablePlanId]
    const first = await agents.registerAgent(
      { name: 'E2E Payments Agent', tags: ['test'] },
      { endpoints },
      paymentPlans,
    )
    expect((await agents.getAgent(first.agentId)).plans).toEqual(paymentPlans)

    const { agentId, planId, txHash } = await agents.registerAgentAndPlan(
      { name: 'My AI Payments Agent', tags: ['ai', 'assistant'] },
      { endpoints: endpoints.slice(0, 1) },
      { name: 'Basic Plan' },
      plans.getERC20PriceConfig(20n, ERC20_ADDRESS, builderAddress),
      plans.getExpirableDurationConfig(ONE_DAY_DURATION),
      'time',
    )
    expect(txHash).toBe('')
    expect((await agents.searchAgents({ tag: 'assistant' })).agents).toMatchObject([{ id: agentId, plans: [planId] }])
    expect((await plans.searchPlans({ text: 'basic plan' })).plans).toMatchObject([{ id: planId, duration: 86_400 }])
    await agents.addPlanToAgent(creditsPlanId, agentId)
    await agents.removePlanFromAgent(planId, agentId)
    expect((await agents.getAgentPlans(agentId)).plans).toMatchObject([{ id: creditsPlanId }])
  })

  test('order a plan, read its balance, and query its agent', async () => {
    const endpoints = [{ POST: `${shop.exchange.upstream.url}/tasks` }]
    const { agentId } = await builder.agents.registerAgent({ name: 'Tasks' }, { endpoints }, [creditsPlanId])
    const { payments, paid } = await member()
    expect(await payments.plans.orderPlan(creditsPlanId)).toMatchObject({
      success: true,
      txHash: expect.stringMatching(/^0x/),
    })
    expect(await paid()).toBe(20n)
    const balance = await payments.plans.getPlanBalance(creditsPlanId)
    expect(`Balance: ${balance}`).toBe('Balance: 100 credits')
    expect(JSON.parse(JSON.stringify(balance))).toMatchObject({ balance: '100', isSubscriber: true })

    const { accessToken, id } = await payments.x402.getX402AccessToken(creditsPlanId, agentId)
    const agentURL = `${shop.exchange.url}${(await payments.agents.getAgent(agentId)).gateway}/tasks`
    const headers = { Accept: 'application/json', 'Content-Type': 'application/json', 'payment-signature': accessToken }
    expect((await fetch(new URL(agentURL), { method: 'POST', headers })).status).toBe(200)
    expect((await payments.plans.getPlanBalance(creditsPlanId)).balance).toBe(99n)
    await payments.x402.revokeAccessToken(id)
    expect((await fetch(new URL(agentURL), { method: 'POST', headers })).ok).toBe(false)
  })

  test('add the payment extension to an agent card', () => {
    const card = { capabilities: { streaming: true, pushNotifications: true }, url: 'https://example.com/a2a/' }
    const params = { paymentType: 'dynamic', credits: 1, planId: creditsPlanId, agentId: 'agent' } as const
    const extension = {
      uri: 'urn:nevermined:payment',
      description: 'Dynamic cost per request',
      required: false,
      params,
    }
    expect(builder.a2a.buildPaymentAgentCard(card, params)).toMatchObject({
      capabilities: { streaming: true, extensions: expect.arrayContaining([extension]) },
    })
  })

  test('sell and buy MCP tools, resources and prompts, at fixed and dynamic credits', async () => {
    const { agentId, planId } = await sell(builder.plans.getFixedCreditsConfig(100n))
    const { mcp } = builder
    const schema = z.object({ city: z.string().describe('City name') })
    const say = (text: string) => ({ content: [{ type: 'text' as const, text }] })
    mcp.registerTool(
      'weather.today',
      { title: "Today's Weather", description: 'Get weather for a city', inputSchema: schema },
      async ({ city }) => say(`Weather for ${city}: Sunny, 25C`),
      { credits: 1n },
    )
    mcp.registerResource(
      'Weather Data',
      'weather://today',
      { title: "Today's Weather", description: 'JSON weather data', mimeType: 'application/json' },
      async (uri) => ({ contents: [{ uri: uri.href, text: '{...}', mimeType: 'application/json' }] }),
      { credits: 5n },
    )
    mcp.registerPrompt(
      'weather.ensureCity',
      { title: 'Ensure city', description: 'Guide to call weather.today', argsSchema: schema },
      () => ({ messages: [{ role: 'user', content: { type: 'text', text: '...' } }] }),
      { credits: (ctx) => (ctx.result.length > 100 ? 2n : 1n) },
    )
    const inputSchema = z.object({ premium: z.boolean().optional(), size: z.number().default(0) })
    const fill = async ({ size }: { size: number }) => say('x'.repeat(size))
    mcp.registerTool('input', { inputSchema }, fill, { credits: (ctx) => (ctx.args.premium ? 5n : 1n) })
    mcp.registerTool('result', { inputSchema }, fill, { credits: (ctx) => (ctx.result.length > 1000 ? 3n : 1n) })
    mcp.registerTool('tiers', { inputSchema }, fill, {
      credits: (ctx) => {
        const size = JSON.stringify(ctx.result).length
        return size > 1000 ? 5n : size > 500 ? 3n : 1n
      },
    })
    const { info, stop } = await mcp.start({ port: 0, agentId, serverName: 'weather-mcp', version: '0.1.0' })
    onTestFinished(stop)

    const { payments } = await member()
    let { balance: left } = (await payments.plans.orderPlan(planId)).balance
    const { accessToken } = await payments.x402.getX402AccessToken(planId, agentId)
    const requestInit = { headers: { Authorization: `Bearer ${accessToken}` } }
    const client = new Client({ name: 'my-client', version: '1' })
    await client.connect(new StreamableHTTPClientTransport(new URL(`${info.baseUrl}/mcp`), { requestInit }))
    onTestFinished(() => client.close())
    async function cost(call: Promise<unknown>) {
      const before = await call.then(() => left)
      left = (await payments.plans.getPlanBalance(planId)).balance
      return before - left
    }

    const weather = client.callTool({ name: 'weather.today', arguments: { city: 'London' } })
    expect(await cost(weather)).toBe(1n)
    expect(await weather).toMatchObject(say('Weather for London: Sunny, 25C'))
    expect(await cost(client.readResource({ uri: 'weather://today' }))).toBe(5n)
    expect(await cost(client.getPrompt({ name: 'weather.ensureCity', arguments: { city: 'Oslo' } }))).toBe(1n)
    expect(await cost(client.callTool({ name: 'input', arguments: { premium: true } }))).toBe(5n)
    expect(await cost(client.callTool({ name: 'result', arguments: { size: 1001 } }))).toBe(3n)
    expect(await cost(client.callTool({ name: 'tiers', arguments: { size: 600 } }))).toBe(3n)
  })
})

describe('an order', () => {
  test('pays once for each idempotency key', async () => {
    const { planId } = await sell()
    const { payments, paid } = await member()
    const order = (idempotencyKey: string) => payments.plans.orderPlan(planId, { idempotencyKey })
    const key = randomUUID()
    expect((await order(key)).orderId).toBe((await order(key)).orderId)
    expect([(await order(randomUUID())).balance.balance, await paid()]).toEqual([20n, 40_000n])
  })

  test('signs for no more than the listed price, and for nobody else', async () => {
    const { planId } = await sell()
    const { payments, address, paid } = await member()
    await expect(payments.plans.orderPlan(planId, { maxAmount: 19_999n })).rejects.toMatchObject({ code: 'over_cap' })
    const listed = await payments.plans.getPlan(planId)
    const { fetch } = globalThis
    for (const share of [
      { address: builderAddress, amount: '19999' },
      { address, amount: '20000' },
    ]) {
      const shown = { ...listed, price: { ...listed.price, receivers: [share] } }
      vi.stubGlobal('fetch', async (url: string, init: RequestInit) =>
        url.endsWith(`/plans/${planId}`) ? Response.json(shown) : fetch(url, init),
      )
      await expect(payments.plans.orderPlan(planId)).rejects.toBeInstanceOf(PaymentsError)
    }
    expect(await paid()).toBe(0n)
  })

  test('says that it needs a wallet, or is paid by a delegation', async () => {
    const { planId } = await sell()
    const walletless = (await member('buyer', { signer: undefined })).payments
    await expect(walletless.plans.orderPlan(planId)).rejects.toMatchObject({ code: 'wallet_required' })
    const { payments, paid } = await member()
    const terms = { provider: 'erc4337', currency: 'usdc', spendingLimitCents: 3, durationSecs: 600 } as const
    const { delegationId } = await payments.delegation.createDelegation(terms)
    expect((await payments.plans.orderPlan(planId, { delegationId })).balance.balance).toBe(10n)
    await expect(payments.plans.orderPlan(planId, { delegationId })).rejects.toBeInstanceOf(PaymentsError)
    expect(await paid()).toBe(20_000n)
  })

  test('is paid in the native coin', async () => {
    const { address: receiver } = await chain.wallet(0n)
    const { planId } = await sell(undefined, builder.plans.getNativeTokenPriceConfig(1234n, receiver))
    const { payments, address } = await member()
    await chain.client.setBalance({ address, value: parseEther('1') })
    expect((await payments.plans.orderPlan(planId)).balance.balance).toBe(10n)
    expect(await chain.client.getBalance({ address: receiver })).toBe(1234n)
  })

  test('is paid by card', async () => {
    const { planId } = await sell(undefined, builder.plans.getFiatPriceConfig(2_000_000n, builderAddress))
    const { plans } = (await member()).payments
    await expect(plans.orderPlan(planId)).rejects.toMatchObject({ code: 'card_required' })
    const session = shop.stripe.at((await plans.orderFiatPlan(planId)).result.checkoutLink)
    expect(session.amount_total).toBe(200)
    await shop.deliver(shop.stripe.pay(session))
    expect((await plans.getPlanBalance(planId)).balance).toBe(10n)
  })
})

describe('the facilitator', () => {
  async function subscriber(credits?: Parameters<typeof sell>[0]) {
    const { agentId, planId } = await sell(credits, builder.plans.getFreePriceConfig())
    const { payments, address } = await member()
    await payments.plans.orderPlan(planId)
    const { accessToken: x402AccessToken } = await payments.x402.getX402AccessToken(planId, agentId)
    const paymentRequired = buildPaymentRequired(planId, { agentId, endpoint: '/ask?q=1', httpVerb: 'POST' })
    const left = async () => (await payments.plans.getPlanBalance(planId)).balance
    return { asked: { paymentRequired, x402AccessToken }, address, agentId, left }
  }

  test('holds at verify, so that 10 credits admit two calls of 4', async () => {
    const { facilitator } = builder
    const { asked, address, left } = await subscriber()
    const verify = () => facilitator.verifyPermissions({ ...asked, maxAmount: 4n })
    const results = await Promise.all([verify(), verify(), verify()])
    expect(results).toMatchObject([{ payer: address }, { isValid: true }, { invalidReason: 'insufficient_credits' }])
    const [first, second] = results
    const settle = () => facilitator.settlePermissions({ ...asked, ...first, maxAmount: 3n })
    const settled = await settle()
    expect(settled).toMatchObject({ success: true, creditsRedeemed: '3', remainingBalance: '7' })
    expect(await settle()).toEqual(settled)
    expect([await facilitator.releasePermissions(second), await facilitator.releasePermissions(second)]).toEqual([
      true,
      false,
    ])
    expect((await facilitator.settlePermissions({ ...asked, maxAmount: 8n })).errorReason).toBe('insufficient_credits')
    expect(await facilitator.settlePermissions({ ...asked, maxAmount: 7n })).toMatchObject({ success: true })
    expect(await left()).toBe(0n)
  })

  test('charges what the plan says when no amount is named', async () => {
    const { asked, left } = await subscriber(builder.plans.getDynamicCreditsConfig(10n, 2n, 6n))
    const { agentRequestId } = await builder.facilitator.verifyPermissions(asked)
    expect((await builder.facilitator.verifyPermissions(asked)).isValid).toBe(false)
    await builder.facilitator.settlePermissions({ ...asked, agentRequestId })
    expect(await left()).toBe(8n)
  })

  test('settles once for more than it held, and only at an endpoint of the agent', async () => {
    const { facilitator, agents } = builder
    const { asked, agentId, left } = await subscriber()
    const { agentRequestId } = await facilitator.verifyPermissions({ ...asked, maxAmount: 1n })
    const settle = () => facilitator.settlePermissions({ ...asked, agentRequestId, maxAmount: 9n })
    expect([(await settle()).success, (await settle()).success, await left()]).toEqual([true, true, 1n])
    await agents.updateAgentMetadata(agentId, { name: 'Agent' }, { endpoints: [{ POST: 'https://example.com/other' }] })
    expect((await facilitator.verifyPermissions(asked)).invalidReason).toBe('endpoint_not_listed')
    await agents.updateAgentMetadata(agentId, { name: 'Agent' }, { openEndpoints: ['https://example.com/ask'] })
    expect(await facilitator.settlePermissions(asked)).toMatchObject({ success: true, creditsRedeemed: '0' })
  })

  test("takes no token's word that an endpoint is open", async () => {
    const { asked, agentId } = await subscriber()
    await builder.agents.updateAgentMetadata(agentId, { name: 'Docs' }, { openEndpoints: ['/*'] })
    const planId = asked.paymentRequired.accepts[0]?.planId ?? ''
    const unpaid = {
      paymentRequired: buildPaymentRequired(planId, { endpoint: '/ask' }),
      x402AccessToken: btoa(JSON.stringify({ accepted: { planId, extra: { agentId } } })),
    }
    expect((await builder.facilitator.verifyPermissions(unpaid)).invalidReason).toBe('service_not_covered')
    expect((await builder.facilitator.settlePermissions(unpaid)).errorReason).toBe('service_not_covered')
  })

  test("refuses another plan's token and a broken one, and throws for another builder", async () => {
    const [{ asked }, other] = [await subscriber(), await subscriber()]
    for (const x402AccessToken of [other.asked.x402AccessToken, 'nonsense\n', '', btoa('{"x402Version":2}')]) {
      expect((await builder.facilitator.verifyPermissions({ ...asked, x402AccessToken })).isValid).toBe(false)
    }
    const { facilitator } = (await member('builder')).payments
    await expect(facilitator.settlePermissions(asked)).rejects.toBeInstanceOf(PaymentsError)
    expect((await audit(shop.exchange.config, { offline: true })).discrepancies).toEqual([])
  })
})

describe('the SDK', () => {
  test("throws one class, with the exchange's code and remedy", async () => {
    const { plans } = (await member()).payments
    const refused = plans.registerPlan({ name: 'Mine' }, plans.getFreePriceConfig(), plans.getFixedCreditsConfig(1n))
    await expect(refused).rejects.toBeInstanceOf(PaymentsError)
    await expect(refused).rejects.toMatchObject({
      code: 'role_required',
      status: 403,
      message: expect.stringContaining('Ask the operator'),
    })
    await expect(plans.getPlan(undefined as never)).rejects.toMatchObject({ code: 'invalid_input' })
    await expect(sell(undefined, plans.getFiatPriceConfig(200n, builderAddress))).rejects.toThrow('$2 is 2000000')
    expect(() => plans.getDynamicCreditsConfig(10n, 5n, 1n)).toThrow(PaymentsError)
    expect(() => plans.getERC20PriceConfig(1n, undefined as never, builderAddress)).toThrow('tokenAddress')
  })

  test('takes sandbox for the local exchange, and has no other default', async () => {
    const fetch = vi.fn(async (_url: string) => Response.json({}, { status: 400 }))
    vi.stubGlobal('fetch', fetch)
    const { plans } = Payments.getInstance({ nvmApiKey: 'live:key', environment: EnvironmentName.sandbox })
    await expect(plans.getPlan('ten')).rejects.toMatchObject({ code: 'unexpected_answer' })
    expect(fetch.mock.calls.map(([url]) => url)).toEqual(['http://127.0.0.1:4020/scrip/v1/plans/ten'])
    for (const environment of ['live', 'custom', 'staging_live', undefined] as EnvironmentName[]) {
      expect(() => Payments.getInstance({ nvmApiKey: 'key', environment })).toThrow(PaymentsError)
    }
  })

  test('logs a page in only with the state that it sent', () => {
    const options = { returnUrl: 'http://localhost:8080', environment: 'sandbox' } as const
    expect(Payments.getBrowserInstance(options).isLoggedIn).toBe(false)
    const stored = new Map<string, string>()
    const location = { href: 'http://localhost:8080/', assign: vi.fn() }
    vi.stubGlobal('window', {
      location,
      history: { replaceState: (_: unknown, __: string, href: string) => Object.assign(location, { href }) },
      sessionStorage: {
        getItem: (name: string) => stored.get(name) ?? null,
        setItem: stored.set.bind(stored),
        removeItem: stored.delete.bind(stored),
      },
    })
    const arrive = (hash: string) => {
      location.href = `http://localhost:8080/${hash}`
      return BrowserPayments.getBrowserInstance(options)
    }
    arrive('').connect()
    const { origin, pathname, searchParams } = new URL(location.assign.mock.calls[0]?.[0])
    expect([origin + pathname, searchParams.get('returnUrl')]).toEqual([
      'http://127.0.0.1:4020/scrip/login',
      location.href,
    ])
    expect(arrive('#nvmApiKey=theirs&state=guess').isLoggedIn).toBe(false)
    expect(arrive(`#nvmApiKey=mine&state=${searchParams.get('state')}`).isLoggedIn).toBe(true)
    expect(location.href).toBe('http://localhost:8080/')
    expect(arrive('').isLoggedIn).toBe(true)
    arrive('').logout()
    expect(arrive('').isLoggedIn).toBe(false)
  })

  test("loads neither the server nor a protocol's SDK, and nothing of Node's in a browser", async () => {
    const bundle = { bundle: true, write: false, metafile: true, format: 'esm', logLevel: 'silent' } as const
    const { metafile } = await build({
      ...bundle,
      entryPoints: ['src/payments/index.ts'],
      platform: 'node',
      packages: 'external',
    })
    const loaded = new Set(['src/payments/index.ts'])
    for (const file of loaded) {
      for (const { path, kind } of metafile.inputs[file]?.imports ?? []) if (kind !== 'dynamic-import') loaded.add(path)
    }
    expect(loaded).toContain('src/payments/plans.ts')
    expect(
      [...loaded].filter((path) => /modelcontextprotocol|a2a-js|^hono|^src\/(ledger|exchange)\/|serve\.ts/.test(path)),
    ).toEqual([])
    expect((await build({ ...bundle, entryPoints: ['src/payments/browser.ts'], platform: 'browser' })).errors).toEqual(
      [],
    )
  })

  test('reads any terms without throwing, and never changes a price', () => {
    const amount = fc.oneof(fc.bigInt(-5n, 10n ** 20n), fc.nat(), fc.nat().map(String), fc.jsonValue())
    const creditsConfig = { durationSecs: 0n, amount: 1n, minAmount: 1n, maxAmount: 1n }
    const property = fc.property(amount, fc.boolean(), (units, isCrypto) => {
      const priceConfig = { amounts: [units], receivers: [builderAddress], isCrypto }
      const { price } =
        planTerms.safeParse({ metadataAttributes: { name: 'a' }, priceConfig, creditsConfig }).data ?? {}
      if (!price) return
      const read =
        'cents' in price ? BigInt(price.cents) * 10_000n : 'receivers' in price ? price.receivers[0]?.amount : 0
      expect(String(read)).toBe(String(BigInt(units as string)))
    })
    fc.assert(property, { seed: 6, numRuns: 300 })
  })
})
