import { hash } from 'node:crypto'
import { decodeJwt } from 'jose'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest'
import { specs } from '../src/api/market/specs.js'
import { createBuyer } from '../src/client/index.js'
import { deployContracts } from '../src/contracts.js'
import { type Item, type Leave, type Reply, remoteOutlet } from '../src/index.js'
import { audit } from '../src/operations/audit.js'
import { refund } from '../src/operations/refund.js'
import { type CardShop, openCardShop } from './support/card-shop.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange } from './support/exchange.js'
import { marketOf, newAddress, newAdminToken } from './support/market.js'
import { createDatabase } from './support/postgres.js'
import { gate } from './support/upstream.js'
import { officialFetch, officialPayment, usdc } from './support/x402.js'

const env = newAdminToken()
const admin = env.SCRIP_ADMIN_TOKEN
const market = { allowPrivateUrls: true, keysPerAccount: 2 }
const inUsdc = (address: string) => ({ price: { kind: 'erc20', token: usdc, receivers: [{ address, amount: '20' }] } })
const free = { metadata: { name: 'Free' }, price: { kind: 'free' }, credits: '5' }

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

describe.each(['SQLite', 'two nodes on PostgreSQL'])('the market on %s', (engine) => {
  let cards: CardShop
  let at: ReturnType<typeof marketOf>
  beforeAll(async () => {
    const shared = engine !== 'SQLite' && { database: await createDatabase(inject('postgresUrl')) }
    cards = await openCardShop(chain, { env, nodes: shared ? 2 : 1, config: { market, ...shared } })
    at = marketOf(cards.exchange, admin)
  })
  afterAll(async () => {
    const faults = await cards.faults()
    await cards.stop()
    expect(faults).toEqual([])
  })

  test("a proved address gets buyers' keys up to a limit, and a revoked key takes its tokens with it", async () => {
    const account = privateKeyToAccount(generatePrivateKey())
    const first = await cards.askAs(account, '/scrip/v1/keys')
    const { key, id } = specs.createKey.response.parse(first.json)
    expect(decodeJwt(key.slice('scrip:'.length)).sub).toBe(account.address)
    expect((await first.again()).json.code).toBe('proof_used')
    expect((await cards.askAs(account, '/scrip/v1/keys')).status).toBe(201)
    expect((await cards.askAs(account, '/scrip/v1/keys')).json.code).toBe('too_many_keys')
    expect((await at.ask(key, 'POST keys', { role: 'builder' })).status).toBe(403)
    expect((await at.ask(key, 'POST plans', free)).json.code).toBe('role_required')
    expect((await at.ask(key, 'GET keys')).json.keys).toHaveLength(2)
    expect(JSON.stringify(await cards.exchange.query('SELECT * FROM api_keys'))).not.toContain(key.slice(-20))

    const { planId, call, builder } = await at.shop()
    const { accessToken } = (await at.ask(key, 'POST access-tokens', { planId })).json
    expect((await builder.ask(`DELETE keys/${id}`)).status).toBe(404)
    await at.ask(admin, `DELETE keys/${id}`)
    expect((await at.ask(key, 'GET account')).json.code).toBe('api_key_revoked')
    expect((await call(accessToken)).json.code).toBe('key_revoked')
  })

  test('registering is idempotent, and a builder changes and lists only what is their own', async () => {
    const [{ builder, agentId, planId }, other] = await Promise.all([at.shop(), at.member('builder')])
    const tries = await Promise.all([1, 2, 3].map(() => other.ask('POST plans', { ...free, nonce: 'n' })))
    const [theirs, ...more] = new Set(tries.map(({ json }) => specs.registerPlan.response.parse(json).id))
    expect(more).toEqual([])
    expect((await other.ask('POST plans', { ...free, credits: '6' }, { 'idempotency-key': 'n' })).status).toBe(422)
    expect((await other.ask(`PUT agents/${agentId}`, { metadata: { name: 'Mine' } })).json.code).toBe('not_yours')
    for (const plan of [theirs, 'ten']) {
      expect((await builder.ask(`PUT agents/${agentId}/plans/${plan}`)).json.code).toBe('not_yours')
    }
    expect((await at.ask(undefined, `GET plans/${planId}/agents`)).json.agents).toMatchObject([{ id: agentId }])
    expect((await at.ask(undefined, `GET agents/${agentId}/plans`)).json.plans).toMatchObject([{ id: planId }])
    await builder.ask(`DELETE agents/${agentId}/plans/${planId}`)
    expect((await at.ask(undefined, `GET agents/${agentId}/plans`)).json.plans).toEqual([])
  })

  test("plans are searched by text and tag, a page at a time, beside the config's offers", async () => {
    const builder = await at.member('builder')
    for (const name of ['Météo 100%', 'Météo plus', 'Day pass']) {
      await builder.ask('POST plans', { ...free, metadata: { name, tags: ['Sky'] } })
    }
    const names = async (query: string) =>
      specs.searchPlans.response
        .parse((await at.ask(undefined, `GET plans?${query}`)).json)
        .plans.map(({ metadata }) => metadata.name)
    expect(await names('q=MÉTÉO')).toEqual(['Météo 100%', 'Météo plus'])
    expect(await names('q=%25')).toEqual(['Météo 100%'])
    expect(await names('tag=sky&pageSize=2&page=2')).toEqual(['Day pass'])
    expect(await names('tag=sk')).toEqual([])
    expect(await names('q=pass')).toEqual(['pass', 'Day pass'])
    expect(await names('q=pass&order=newest&pageSize=1&page=2')).toEqual(['pass'])
    expect((await at.ask(undefined, 'GET plans?pageSize=0')).status).toBe(400)
  })

  test('a token issued first draws on every later order, so 2 left and 10 more buy three calls at 4', async () => {
    const { builder, planId, agentId, call } = await at.shop(inUsdc)
    const { account } = await chain.wallet(40n)
    const buyer = await at.member('buyer', account.address)
    const token = await buyer.token(planId, { agentId })
    const served = async () =>
      (await Promise.all([1, 2, 3, 4, 5].map(() => call(token)))).filter(({ status }) => status === 200).length
    expect((await call(token)).json.code).toBe('insufficient_credits')

    const refusal = await buyer.ask(`POST plans/${planId}/order`)
    const payment = await officialPayment(account, new Response(null, { headers: refusal.headers }))
    const order = () => buyer.ask(`POST plans/${planId}/order`, {}, { ...payment, 'idempotency-key': planId })
    const { orderId } = (await order()).json
    expect((await order()).json).toMatchObject({ orderId, balance: { credits: '10', active: true } })
    expect(await served()).toBe(2)

    const accept = `${cards.exchange.url}/scrip/v1/offers/${planId}/accept`
    const bought = await (await officialFetch(account)(accept, { method: 'POST' })).json()
    expect((await at.ask(bought.key, `GET vouchers/${bought.voucher.id}`)).json.credits).toBe('12')
    expect(await served()).toBe(3)
    expect(await chain.balanceOf(builder.account)).toBe(40n)
  })

  const accept = (payer: Parameters<typeof officialFetch>[0], planId: string) =>
    officialFetch(payer)(`${cards.exchange.url}/scrip/v1/offers/${planId}/accept`, { method: 'POST' })

  test("a payment that is presented at accept gets a key to what it bought, and not to its payer's balance", async () => {
    const { builder, planId, gateway } = await at.shop(inUsdc)
    const { account } = await chain.wallet(20n)
    await builder.ask(`POST plans/${planId}/grants`, { holder: account.address, credits: '100' })
    const { key } = await (await accept(account, planId)).json()
    const spend = async () => (await at.ask(key, `POST ${gateway}/tasks/1`)).json.code
    expect([await spend(), await spend(), await spend()]).toEqual([undefined, undefined, 'key_limit_reached'])
    expect((await at.ask(key, 'POST vouchers/current/keys')).json.code).toBe('key_not_allowed')
  })

  test('refunding an order ends the key that it gave, and no other', async () => {
    const till = await chain.wallet(40n)
    const { builder, planId, gateway } = await at.shop(() => inUsdc(till.address))
    const { account } = await chain.wallet(40n)
    await builder.ask(`POST plans/${planId}/grants`, { holder: account.address, credits: '100' })
    const [refunded, kept] = [await accept(account, planId), await accept(account, planId)]
    const gasKey = await chain.gasKey()
    await refund(cards.exchange.config, refunded.headers.get('scrip-receipt'), {
      keys: () => ({ key: till.key, gasKey }),
    })
    const spend = async (sale: Response) => (await at.ask((await sale.json()).key, `POST ${gateway}/tasks/1`)).json.code
    expect([await spend(refunded), await spend(kept)]).toEqual(['key_revoked', undefined])
  })

  test('two orders of a time plan at once give keys to both periods', async () => {
    const { planId, gateway } = await at.shop((address) => ({ ...inUsdc(address), credits: undefined, duration: 20 }))
    const { account } = await chain.wallet(40n)
    const sales = await Promise.all([1, 2].map(async () => (await accept(account, planId)).json()))
    cards.exchange.skip(21_000)
    const calls = await Promise.all(sales.map(({ key }) => at.ask(key, `POST ${gateway}/tasks/1`)))
    cards.exchange.skip(-21_000)
    expect(calls.map(({ status }) => status).sort()).toEqual([200, 401])
  })

  test('grants and calls that race lose no credit, and a balance is private', async () => {
    const { builder, planId, call } = await at.shop()
    const [buyer, other] = await Promise.all([at.member('buyer'), at.member('builder')])
    const token = await buyer.token(planId)
    const gift = { holder: buyer.account, credits: '5' }
    const rounds = Array.from({ length: 12 }, async () => {
      await builder.ask(`POST plans/${planId}/grants`, gift)
      return (await call(token)).status
    })
    expect(await Promise.all(rounds)).toEqual(Array(12).fill(200))
    const balance = `GET plans/${planId}/balance?holder=${buyer.account}`
    for (const key of [buyer.key, builder.key, admin]) expect((await at.ask(key, balance)).json.credits).toBe('12')
    expect([(await other.ask(balance)).status, (await at.ask(undefined, balance)).status]).toEqual([403, 401])
    expect((await other.ask(`POST plans/${planId}/grants`, gift)).status).toBe(403)
    expect((await builder.ask(`POST plans/${planId}/grants`, { ...gift, duration: 5 })).status).toBe(400)
  })

  test('time adds up and runs out, and a trial is had once', async () => {
    const { planId, call } = await at.shop(() => ({ credits: undefined, duration: 20 }))
    const buyer = await at.member('buyer')
    const token = await buyer.token(planId)
    expect((await call(token)).json.code).toBe('right_expired')
    const order = async () => Date.parse((await buyer.ask(`POST plans/${planId}/order`)).json.balance.expiresAt)
    const end = await order()
    expect(await order()).toBe(end + 20_000)
    expect((await call(token)).status).toBe(200)
    const renewal = (await buyer.ask(`POST offers/${planId}/accept`)).json.key
    const renewed = async () => (await at.ask(renewal, 'GET vouchers/current')).json.code
    cards.exchange.skip(30_000)
    expect(await renewed()).toBeUndefined()
    cards.exchange.skip(30_000)
    expect([(await call(token)).json.code, await renewed()]).toEqual(['right_expired', 'key_expired'])
    cards.exchange.skip(-60_000)

    const trial = await at.shop(() => ({ trial: true }))
    const { key } = (await buyer.ask(`POST offers/${trial.planId}/accept`)).json
    expect((await trial.call(await buyer.token(trial.planId))).status).toBe(200)
    expect((await at.ask(key, 'GET vouchers/current')).json.credits).toBe('6')
    expect((await buyer.ask(`POST plans/${trial.planId}/order`)).json.code).toBe('trial_used')
  })

  test('refunding one order takes back its credits and no more, even from a call in flight', async () => {
    const till = await chain.wallet(40n)
    const { planId, call } = await at.shop(() => inUsdc(till.address))
    const { account } = await chain.wallet(40n)
    const buyer = await at.member('buyer', account.address)
    const pay = officialFetch(account)
    const init = { method: 'POST', headers: { authorization: `Bearer ${buyer.key}` } }
    const order = async () =>
      (await (await pay(`${cards.exchange.url}/scrip/v1/plans/${planId}/order`, init)).json()).orderId
    const [first, second] = [await order(), await order()]
    const token = await buyer.token(planId)
    await call(token)
    const gasKey = await chain.gasKey()
    const giveBack = (id: string) => refund(cards.exchange.config, id, { keys: () => ({ key: till.key, gasKey }) })
    await giveBack(first)
    expect([await buyer.credits(planId), await chain.balanceOf(account.address)]).toEqual(['6', 20n])

    const [arrived, leave] = [gate(), gate()]
    cards.exchange.upstream.handler = (_request, response) => {
      arrived.open()
      return leave.opened.then(() => response.end('{}'))
    }
    const running = call(token)
    await arrived.opened
    cards.exchange.upstream.handler = undefined
    await giveBack(second).finally(leave.open)
    expect((await running).headers.get('scrip-credits-remaining')).toBe('0')
    expect((await call(token)).json.code).toBe('insufficient_credits')
  })

  test('a card pays into the balance, and its refund takes that back', async () => {
    const { builder, planId, gateway } = await at.shop(() => ({ price: { kind: 'card', cents: '150' } }))
    const account = privateKeyToAccount(generatePrivateKey())
    await builder.ask(`POST plans/${planId}/grants`, { holder: account.address, credits: '7' })
    const checkout = await cards.checkout(planId, { as: account })
    await cards.deliver(cards.stripe.pay(checkout.session))
    const { key, voucher } = (await checkout.collect()).json
    expect([checkout.json.amount, voucher.credits]).toEqual(['150', '17'])
    expect((await at.ask(key, `POST ${gateway}/tasks/1`)).status).toBe(200)
    await cards.deliver(cards.stripe.refund(checkout.session))
    expect((await at.ask(key, 'GET vouchers/current')).json.credits).toBe('3')
  })

  test('a token is good only for its plan and its agent, within its limit, until it ends', async () => {
    const [{ builder, planId, agentId, call }, elsewhere, buyer] = await Promise.all([
      at.shop(),
      at.shop(),
      at.member('buyer'),
    ])
    const endpoints = [{ method: 'POST', url: `${cards.exchange.upstream.url}/` }]
    const sibling = (
      await builder.ask('POST agents', { metadata: { name: 'Two' }, api: { endpoints }, plans: [planId] })
    ).json
    for (const id of [planId, planId, 'trial']) await buyer.ask(`POST plans/${id}/order`)
    const [any, named, ofConfig] = [
      await buyer.token(planId),
      await buyer.token(planId, { agentId }),
      await buyer.token('trial'),
    ]
    const refused = [
      elsewhere.call(any),
      at.ask(any, 'GET /paid/x'),
      at.ask(named, `POST ${sibling.gateway}`),
      call(ofConfig),
    ]
    expect((await Promise.all(refused)).map(({ json }) => json.code)).toEqual(Array(4).fill('service_not_covered'))
    expect((await at.ask(ofConfig, 'GET /paid/x')).status).toBe(200)
    expect((await at.ask(any, `POST ${sibling.gateway}`)).status).toBe(200)
    expect((await at.ask(named, 'POST vouchers/current/keys')).json.code).toBe('key_not_allowed')

    const content = JSON.parse(atob(named))
    expect(content).toMatchObject({ accepted: { planId }, payload: { authorization: { from: buyer.account } } })
    expect((await call(Buffer.from(JSON.stringify(content, null, 1)).toString('base64url'))).status).toBe(200)

    const expiresAt = new Date(Date.now() + 50_000).toISOString()
    const { id, accessToken } = (await buyer.ask('POST access-tokens', { planId, creditLimit: '5', expiresAt })).json
    expect([(await call(accessToken)).status, (await call(accessToken)).json.code]).toEqual([200, 'key_limit_reached'])
    cards.exchange.skip(50_000)
    expect((await call(accessToken)).json.code).toBe('key_expired')
    cards.exchange.skip(-50_000)
    expect((await builder.ask(`DELETE access-tokens/${id}`)).status).toBe(404)
    await buyer.ask(`DELETE access-tokens/${id}`)
    expect((await call(accessToken)).json.code).toBe('key_revoked')
    expect((await buyer.ask(`GET access-tokens?planId=${planId}`)).json.tokens).toHaveLength(3)
  })

  test('the gateway sends an agent its own credentials, shows them to nobody, and forwards only what is listed', async () => {
    const { upstream, query } = cards.exchange
    const api = { auth: { type: 'bearer', token: 'upstream-secret' }, openEndpoints: [`${upstream.url}/docs/(.*)`] }
    const { builder, planId, agentId, gateway } = await at.shop(() => ({ perRequest: { min: '1', max: '6' } }), api)
    const buyer = await at.member('buyer')
    await buyer.ask(`POST plans/${planId}/order`)
    upstream.handler = (_request, response) =>
      response.writeHead(200, { 'scrip-credits-used': 3, 'set-cookie': 'a=b' }).end('{}')
    const { headers } = await at.ask(await buyer.token(planId), `POST ${gateway}/tasks/7?x=1`)
    upstream.handler = undefined
    expect([headers.get('scrip-credits-remaining'), headers.get('set-cookie')]).toEqual(['7', null])
    expect(upstream.seen.at(-1)).toMatchObject({
      url: '/tasks/7?x=1',
      headers: { authorization: 'Bearer upstream-secret' },
    })
    const statuses = ['GET /docs/a', 'POST /tasks/7', 'GET /admin'].map(
      async (route) => (await at.ask(undefined, route.replace(' ', ` ${gateway}`))).status,
    )
    expect(await Promise.all(statuses)).toEqual([200, 402, 404])
    const [row] = await query<{ terms: string; secret: Uint8Array }>('SELECT * FROM registrations WHERE id = ?', [
      agentId,
    ])
    const shown = JSON.stringify([
      row,
      String(Buffer.from(row.secret)),
      (await builder.ask(`GET agents/${agentId}`)).json,
    ])
    expect(shown).not.toContain('upstream-secret')
  })

  test("at an outlet a builder sells only their own agent, at each plan's cost, at its endpoints", async () => {
    const [{ builder, planId, agentId }, other, buyer] = await Promise.all([
      at.shop(undefined, { openEndpoints: ['/health'] }),
      at.shop(),
      at.member('buyer'),
    ])
    const cheap = (await builder.ask('POST plans', free)).json.id
    await builder.ask(`PUT agents/${agentId}/plans/${cheap}`)
    const item: Item = { service: agentId, method: 'POST', path: '/tasks/:id', credits: 'plan', price: '$0.01' }
    const begin = (path: string, headers = {}, sold = item) =>
      remoteOutlet({ url: cards.exchange.url, apiKey: builder.key }).begin(sold, {
        ...{ method: 'POST', url: `https://agent.test${path}`, headers },
        ...{ client: '127.0.0.1', bodySha256: hash('sha256', '', 'hex') },
      })
    const refusal = async (...asked: Parameters<typeof begin>) => ((await begin(...asked)) as { answer: Reply }).answer
    const serve = async (...asked: Parameters<typeof begin>) => {
      const verdict = await ((await begin(...asked)) as Leave).report({ status: 200 })
      await verdict.end('delivered')
    }
    for (const id of [planId, cheap]) {
      await buyer.ask(`POST plans/${id}/order`)
      await serve('/tasks/1', { 'payment-signature': await buyer.token(id) })
    }
    await serve('/health', { 'payment-signature': await buyer.token(cheap) })
    expect([await buyer.credits(planId), await buyer.credits(cheap)]).toEqual(['6', '4'])
    const bearer = { authorization: `Bearer ${await buyer.token(cheap)}` }
    expect((await refusal('/tasks/1', bearer, { ...item, plan: planId })).status).toBe(403)
    expect((await refusal('/other', bearer)).problem?.code).toBe('endpoint_not_listed')
    expect(JSON.parse(String((await refusal('/tasks/1')).body)).prices).toMatchObject([{ payTo: builder.account }])
    for (const service of [other.agentId, 'api']) {
      await expect(begin('/tasks/1', {}, { ...item, service })).rejects.toThrow("not an agent of this key's builder")
    }
  })

  test('a plan shows in the catalogue and in discovery', async () => {
    const { builder, planId } = await at.shop(inUsdc)
    const prices = [{ amount: '20', payTo: builder.account }]
    expect((await at.ask(undefined, 'GET offers')).json.offers.at(-1)).toMatchObject({ id: planId, prices, card: null })
    expect((await at.ask(undefined, 'GET /openapi.json')).json.paths).toHaveProperty([
      `/scrip/v1/offers/${planId}/accept`,
    ])
  })

  test.each([
    [{ ...inUsdc(newAddress()).price, token: newAddress() }, 'does not take that token'],
    [{ kind: 'native', receivers: [{ address: newAddress(), amount: '1' }] }, 'no chain has `contracts`'],
    [{ kind: 'card', cents: '49' }, 'from $0.50'],
    [inUsdc(usdc).price, 'is lost'],
  ])('a price that cannot be taken is refused with the reason (%#)', async (price, reason) => {
    const { status, json } = await at.ask(admin, 'POST plans', { ...free, price })
    expect([status, json.detail]).toEqual([422, expect.stringContaining(reason)])
  })
})

test('a native price with two receivers is ordered in the registry, and a private agent is not reached', async () => {
  const signerKey = await chain.gasKey()
  const contracts = await deployContracts({ rpcUrl: chain.url, key: signerKey })
  const exchange = await startExchange(chain, { env, signerKey, chain: { contracts }, offers: {} })
  try {
    const at = marketOf(exchange, admin)
    const receivers = ['700', '300'].map((amount) => ({ address: newAddress(), amount }))
    const { planId, call } = await at.shop(() => ({ price: { kind: 'native', receivers } }))
    const key = await chain.gasKey()
    const buyer = await at.member('buyer', privateKeyToAccount(key).address)
    const token = await buyer.token(planId)
    const wallet = createBuyer({ key, rpcUrl: chain.url })
    await wallet.accept(exchange.url, planId, { token: { address: 'native', max: 1000n } })
    expect(await Promise.all(receivers.map((each) => chain.client.getBalance(each)))).toEqual([700n, 300n])

    expect((await call(token)).json.code).toBe('upstream_not_allowed')
    expect([exchange.upstream.seen, await buyer.credits(planId)]).toEqual([[], '10'])
    expect((await audit(exchange.config, { offline: true })).discrepancies).toEqual([])
  } finally {
    await exchange.stop()
  }
})

test("what costs nothing is limited for each address, and a builder cannot use up another address's limit", async () => {
  const config = { market, trustedProxies: ['127.0.0.1'], limits: { unpaidPerMinute: 21 } }
  const exchange = await startExchange(chain, { env, config })
  try {
    // The counts begin again with each minute.
    exchange.skip(60_000 - (Date.now() % 60_000))
    const at = marketOf(exchange, admin)
    const [{ builder, planId, agentId }, buyer] = await Promise.all([at.shop(), at.member('buyer')])
    const from = (address: string) => ({ 'x-forwarded-for': address })
    const times = (count: number, work: () => Promise<unknown>) => Promise.all(Array.from({ length: count }, work))
    await times(18, () => buyer.ask('POST access-tokens', { planId }, from('192.0.2.1')))
    const unpaid = [
      [`POST plans/${planId}/order`, {}],
      [`POST offers/${planId}/accept`, {}],
      ['POST access-tokens', { planId }],
      ['POST delegations', { spendingLimitCents: 1, durationSecs: 1 }],
    ] as const
    const statuses = []
    for (const [route, body] of unpaid) statuses.push((await buyer.ask(route, body, from('192.0.2.1'))).status)
    expect(statuses).toEqual([200, 200, 201, 429])

    const outlet = remoteOutlet({ url: exchange.url, apiKey: builder.key })
    const item: Item = { service: agentId, method: 'POST', path: '/tasks/:id', credits: 'plan' }
    const order = { method: 'POST', url: 'https://agent.test/tasks/1', bodySha256: hash('sha256', '', 'hex') }
    const refused = () => outlet.begin(item, { ...order, headers: {}, client: '192.0.2.2' })
    await times(21, refused)
    expect(await refused()).toMatchObject({ answer: { status: 429 } })
    expect((await at.ask(undefined, 'GET /paid/x', undefined, from('192.0.2.2'))).status).toBe(402)

    const permit = { amount: '1', deadline: '1', signature: `0x${'1'.repeat(130)}`, network: 'eip155:1' }
    const hosts = Array.from({ length: 21 }, (_, host) => from(`2001:db8::${host + 1}`))
    const permits = await Promise.all(hosts.map((host) => buyer.ask('POST delegations/funding', permit, host)))
    expect(permits.filter(({ json }) => json.code === 'too_many_permits')).toHaveLength(1)
  } finally {
    await exchange.stop()
  }
})
