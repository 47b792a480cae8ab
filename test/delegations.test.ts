import { randomUUID } from 'node:crypto'
import { type Address, encodeFunctionData, erc20Abi, type Hex } from 'viem'
import { generatePrivateKey } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from 'vitest'
import { Spender } from '../src/chain/artifacts.js'
import { parseConfig, type Server, serve } from '../src/index.js'
import { audit } from '../src/operations/audit.js'
import { createDelegations } from '../src/payments/delegations.js'
import { localNetwork, usdcByNetwork } from '../src/values/network.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { silentLog, startExchange, type TestExchange } from './support/exchange.js'
import { createDatabase } from './support/postgres.js'
import { type RpcProxy, startRpcProxy } from './support/rpc-proxy.js'

const usdc = usdcByNetwork[localNetwork].address
const admin = 'a'.repeat(40)
const cent = 10_000n
const day = 86_400_000
const year = 365 * 86_400
const eventually = (check: () => Promise<unknown>) => vi.waitFor(check, { timeout: 20_000, interval: 25 })
const times = <T>(count: number, make: (index: number) => T) => Array.from({ length: count }, (_, index) => make(index))
const codeOf = (work: Promise<unknown>) => work.then(() => 'ok').catch((error) => error.code)

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

/** Nodes on one ledger and one clock, each with a signer of its own. */
class Fleet {
  nodes: Server[] = []
  offset = 0

  static async start(database?: string, rpcUrl = chain.url): Promise<Fleet> {
    const config = { lease: '1s', market: { allowPrivateUrls: true }, ...(database && { database }) }
    const first = await startExchange(chain, { config, chain: { rpcUrl }, env: { SCRIP_ADMIN_TOKEN: admin } })
    await first.servers[0]?.close({ grace: 0 })
    const fleet = new Fleet(first)
    await fleet.restart({ nodes: database ? 2 : 1 })
    return fleet
  }

  constructor(readonly base: TestExchange) {}

  /** With no grace, so whatever is open stays in the ledger, as after a crash. */
  async restart({ nodes = this.nodes.length, source = {}, env = {}, downFor = 0, between = () => {} } = {}) {
    await Promise.all(this.nodes.map((node) => node.close({ grace: 0 })))
    this.offset += downFor
    between()
    const config = parseConfig({ ...this.base.source, ...source })
    const start = async () => {
      const own = { ...this.base.env, SCRIP_SIGNER_KEY: await chain.gasKey(), ...env }
      return serve(config, { env: own, log: silentLog, now: () => Date.now() + this.offset })
    }
    this.nodes = await Promise.all(times(nodes, start))
  }

  async stop() {
    await Promise.all(this.nodes.map((node) => node.close({ grace: 0 })))
    await this.base.stop()
  }

  url(node = 0): URL {
    return new URL(this.nodes[node % this.nodes.length]?.url ?? '')
  }

  async ask(key: string, method: string, path: string, json?: object, node = 0) {
    const init = { method, headers: { authorization: `Bearer ${key}` }, body: json ? JSON.stringify(json) : null }
    const response = await fetch(new URL(`/scrip/${path}`, this.url(node)), init)
    const text = await response.text()
    return { ...(text.startsWith('{') && JSON.parse(text)), status: response.status }
  }

  async member(role: string, funds = 0n) {
    const wallet = await chain.wallet(funds)
    const newKey = () => this.ask(admin, 'POST', 'v1/keys', { role, account: wallet.address })
    const { key, id: keyId } = await newKey()
    const at = (node: number, apiKey: string = key) =>
      createDelegations({ url: this.url(node), apiKey }, wallet.account)
    return { ...wallet, key, keyId, newKey, at }
  }

  /** A builder's plan for 10 cents, its agent, and a buyer who has delegated. */
  async scene(plan: object = { credits: '10' }, terms: object = {}, funds = 1000n * cent) {
    const [builder, buyer] = await Promise.all([this.member('builder'), this.member('buyer', funds)])
    const price = { kind: 'erc20', token: usdc, receivers: [{ address: builder.address, amount: `${10n * cent}` }] }
    const agent = await this.ask(builder.key, 'POST', 'v1/agents', {
      metadata: { name: 'Agent' },
      api: { endpoints: [{ method: 'GET', url: `${this.base.upstream.url}/ask` }] },
      plan: { metadata: { name: 'Plan' }, price, ...plan },
    })
    const planId: string = agent.plans[0]
    const limits = { spendingLimitCents: 100, durationSecs: year, ...terms }
    const { delegationId: id } = await buyer.at(0).createDelegation(limits)
    const token = async (more: object = { delegationId: id }): Promise<string> =>
      (await this.ask(buyer.key, 'POST', 'v1/access-tokens', { planId, ...more })).accessToken
    const call = (key: string, node = 0) => this.ask(key, 'GET', `agents/${agent.id}/ask`, undefined, node)
    const orders = async () => Number((await chain.balanceOf(builder.address)) / (10n * cent))
    const subscription = async () => (await buyer.at(0).listSubscriptions()).subscriptions[0]
    return { builder, buyer, planId, id, token, call, orders, subscription }
  }

  async expectBalancedBooks() {
    expect((await audit(this.base.config)).discrepancies).toEqual([])
  }
}

describe.each(['SQLite', 'two nodes on PostgreSQL'])('on %s', (engine) => {
  let fleet: Fleet
  beforeAll(async () => {
    fleet = await Fleet.start(engine === 'SQLite' ? undefined : await createDatabase(inject('postgresUrl')))
  })
  afterAll(() => fleet.stop())

  test('a buyer with no gas delegates, and orders once for each idempotency key', async () => {
    const { buyer, id, planId, orders } = await fleet.scene()
    const options = { idempotencyKey: 'one' }
    const order = await buyer.at(0).orderPlan(id, planId, options)
    expect(order).toMatchObject({ transaction: expect.stringMatching(/^0x/), balance: { credits: '10' } })
    expect(await buyer.at(1).orderPlan(id, planId, options)).toEqual(order)
    expect(await orders()).toBe(1)
    expect(await chain.client.getTransactionCount(buyer)).toBe(0)
    expect(await buyer.at(1).getFunding()).toMatchObject({ allowance: '900000', committed: '900000' })
    const row = { status: 'Active', amountSpentCents: '10', remainingBudgetCents: '90', transactionCount: 1 }
    expect(await buyer.at(1).listDelegations()).toMatchObject({ delegations: [row], totalResults: 1 })
  })

  test.each([
    ['cap', { spendingLimitCents: 35 }, 1000n, 'delegation_exhausted'],
    ['number of orders', { maxTransactions: 3 }, 1000n, 'delegation_exhausted'],
    ["wallet's allowance", {}, 30n, 'delegation_unfunded'],
  ])('orders that arrive together stay within the %s', async (_, terms, allowance, code) => {
    const { buyer, id, planId, orders } = await fleet.scene(undefined, terms)
    await buyer.at(0).fund(allowance * cent)
    const codes = await Promise.all(times(8, (node) => codeOf(buyer.at(node).orderPlan(id, planId))))
    expect(codes.sort()).toEqual([...times(5, () => code), 'ok', 'ok', 'ok'])
    expect(await orders()).toBe(3)
  })

  test('calls that find no credits order the plan once, and all go on', async () => {
    const { token, call, orders } = await fleet.scene(undefined, { spendingLimitCents: 20 })
    const keys = [await token(), await token()]
    for (const round of [1, 2]) {
      const answers = await Promise.all(times(10, (n) => call(keys[n % 2] ?? '', n >> 1)))
      expect(answers.map(({ status }) => status)).toEqual(times(10, () => 200))
      expect(await orders()).toBe(round)
    }
    const refusal = { status: 402, code: 'insufficient_credits', topUp: { code: 'delegation_exhausted' } }
    expect(await call(keys[0] ?? '')).toMatchObject(refusal)
  })

  test('a call that finds its time plan ended orders it once', async () => {
    const { token, call, orders } = await fleet.scene({ duration: 86_400 })
    const key = await token()
    for (const round of [1, 2]) {
      const answers = await Promise.all(times(4, (node) => call(key, node)))
      expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200])
      expect(await orders()).toBe(round)
      fleet.offset += 2 * day
    }
  })

  test('a subscription pays once a period, skips those that it missed, and stops at the cap', async () => {
    const { buyer, id, planId, orders, subscription } = await fleet.scene(
      { duration: 86_400 },
      { spendingLimitCents: 30 },
    )
    const [first, again] = await Promise.all(times(2, (node) => buyer.at(node).subscribe(id, planId)))
    expect(first).toMatchObject({ status: 'Active', periodsPaid: 1, periodSecs: 86_400 })
    expect(again).toEqual(first)
    fleet.offset += day
    await eventually(async () => expect((await subscription())?.periodsPaid).toBe(2))
    await fleet.restart({ downFor: 10 * day })
    await eventually(async () => expect((await subscription())?.periodsPaid).toBe(3))
    expect(Date.parse((await subscription())?.renewsAt ?? '')).toBeGreaterThan(Date.now() + fleet.offset + day / 2)
    fleet.offset += day
    const stopped = { status: 'Stopped', reason: 'delegation_exhausted', periodsPaid: 3 }
    await eventually(async () => expect(await subscription()).toMatchObject(stopped))
    expect(await orders()).toBe(3)
  })

  test('the books balance', () => fleet.expectBalancedBooks())
})

describe('limits and faults', () => {
  let fleet: Fleet
  let proxy: RpcProxy
  beforeAll(async () => {
    proxy = await startRpcProxy(chain.url)
    fleet = await Fleet.start(undefined, proxy.url)
  })
  afterAll(async () => {
    await fleet.stop()
    await proxy.stop()
  })

  test('a delegation pays only for its own account, plan and key', async () => {
    const { buyer, builder, id, planId, token, orders } = await fleet.scene(undefined, { planId: 'ten' })
    const own = buyer.at(0)
    expect(await codeOf(own.orderPlan(id, planId))).toBe('delegation_not_allowed')
    expect(await token()).toBeUndefined()
    expect(await codeOf(builder.at(0).orderPlan(id, 'ten'))).toBe('delegation_not_found')
    expect(await codeOf(builder.at(0).revokeDelegation(id))).toBe('delegation_not_found')
    expect(await codeOf(buyer.at(0, await token({})).orderPlan(id, 'ten'))).toBe('api_key_required')
    const keyed = await own.createDelegation({ spendingLimitCents: 10, durationSecs: 60, apiKeyId: buyer.keyId })
    const other = buyer.at(0, (await buyer.newKey()).key)
    expect(await codeOf(other.orderPlan(keyed.delegationId, planId))).toBe('delegation_not_allowed')
    expect((await other.listDelegations({ accessible: true })).delegations).toMatchObject([{ delegationId: id }])
    expect(await codeOf(own.orderPlan(keyed.delegationId, 'trial'))).toBe('delegation_cannot_pay')
    expect(await codeOf(own.orderPlan(id, 'ten'))).toBe('ok')
    expect(await orders()).toBe(0)
  })

  test('it ends with its revocation, its expiry, its API key and its funding', async () => {
    const { buyer, id, planId, orders } = await fleet.scene()
    const create = async (durationSecs: number, key?: string) =>
      (await buyer.at(0, key).createDelegation({ spendingLimitCents: 100, durationSecs })).delegationId
    const spare = await buyer.newKey()
    const ids = [id, await create(60), await create(year, spare.key), await create(year)]
    expect((await buyer.at(0).revokeDelegation(id)).status).toBe('Revoked')
    fleet.offset += 61_000
    await fleet.ask(buyer.key, 'DELETE', `v1/keys/${spare.id}`)
    await buyer.at(0).fund(0n)
    const codes = await Promise.all(ids.map((each) => codeOf(buyer.at(0).orderPlan(each, planId))))
    expect(codes).toEqual(['delegation_revoked', 'delegation_expired', 'delegation_revoked', 'delegation_unfunded'])
    expect(await orders()).toBe(0)
  })

  test('the tokens, delegations and subscriptions that an API key makes end when it expires', async () => {
    const { buyer, id, planId, orders, subscription } = await fleet.scene()
    const expiresAt = new Date(Date.now() + fleet.offset + day / 2).toISOString()
    const { key } = await fleet.ask(admin, 'POST', 'v1/keys', { account: buyer.address, expiresAt })
    const brief = buyer.at(0, key)
    expect(await fleet.ask(key, 'POST', 'v1/access-tokens', { planId })).toMatchObject({ expiresAt })
    expect(await brief.createDelegation({ spendingLimitCents: 10, durationSecs: year })).toMatchObject({ expiresAt })
    await brief.subscribe(id, planId, { periodSecs: 86_400 })
    fleet.offset += day
    await eventually(async () => expect(await subscription()).toMatchObject({ status: 'Stopped', periodsPaid: 1 }))
    expect(await orders()).toBe(1)
  })

  test('a subscription that is asked for again stays with the API key that lasts longer', async () => {
    const { buyer, id, planId, orders, subscription } = await fleet.scene()
    const expiresAt = new Date(Date.now() + fleet.offset + day / 2).toISOString()
    const brief = buyer.at(0, (await fleet.ask(admin, 'POST', 'v1/keys', { account: buyer.address, expiresAt })).key)
    for (const asker of [brief, buyer.at(0), brief]) await asker.subscribe(id, planId, { periodSecs: 86_400 })
    expect(await orders()).toBe(1)
    fleet.offset += day
    await eventually(async () => expect(await subscription()).toMatchObject({ status: 'Active', periodsPaid: 2 }))
  })

  test('nothing is ordered for a token that did not opt in, or for a call that an order would not pay for', async () => {
    const { id, token, call, orders } = await fleet.scene({ credits: '10', perRequest: { min: '4', max: '4' } })
    for (const key of [await token({}), await token({ delegationId: id, creditLimit: '3' })]) {
      expect(await call(key)).toMatchObject({ status: 402, code: 'insufficient_credits' })
    }
    expect(await orders()).toBe(0)
  })

  test('bad input is refused with its cause', async () => {
    const { key } = await fleet.member('buyer', cent)
    const terms = { spendingLimitCents: 1, durationSecs: 1 }
    const permit = { amount: '1', deadline: '99999999999', signature: `0x${'1'.repeat(130)}` }
    for (const [path, json, code] of [
      ['', { ...terms, provider: 'stripe' }, 'malformed_request'],
      ['', { ...terms, spendingLimitCents: 0.5 }, 'malformed_request'],
      ['', { ...terms, spendingLimit: '1' }, 'malformed_request'],
      ['', { ...terms, network: 'eip155:1' }, 'token_not_supported'],
      ['', { ...terms, planId: 'none' }, 'plan_not_found'],
      ['/funding', permit, 'invalid_permit'],
      ['/%00/orders', { planId: 'ten' }, 'delegation_not_found'],
    ] as const) {
      expect(await fleet.ask(key, 'POST', `v1/delegations${path}`, json)).toMatchObject({ code })
    }
  })

  test('the chain takes a pull once, and only as the steward signed it', async () => {
    const { buyer, builder, id, planId, orders } = await fleet.scene()
    const { transaction, orderId } = await buyer.at(0).orderPlan(id, planId)
    const { to, input } = await chain.client.getTransaction({ hash: transaction as Hex })
    await expect(chain.client.call({ to, data: input })).rejects.toThrow('revert')
    const [row] = await fleet.base.query<{ evidence: string }>('SELECT evidence FROM payments WHERE id = ?', [orderId])
    const { spender, deadline, signature } = JSON.parse(row?.evidence ?? '')
    const args = [generatePrivateKey(), usdc, buyer.address, builder.address, 10n * cent, deadline, signature] as const
    const again = chain.client.simulateContract({ address: spender, abi: Spender.abi, functionName: 'pull', args })
    await expect(again).rejects.toThrow('NotFromSteward')
    expect(await orders()).toBe(1)
  })

  test.each([
    ['loses the receipt', true],
    ['dies before its transaction arrives', false],
  ])('a top-up is paid once when a node %s, and another signer takes over', async (_, arrives) => {
    const { token, call, orders } = await fleet.scene()
    const key = await token()
    const sent = proxy.count('eth_sendRawTransaction')
    const mend = () => {
      proxy.fault = undefined
    }
    onTestFinished(mend)
    proxy.fault = ({ method }, forward) => {
      if (method === 'eth_getTransactionReceipt') return { result: null }
      return method === 'eth_sendRawTransaction' && !arrives ? { result: generatePrivateKey() } : forward()
    }
    const lost = call(key).catch(() => {})
    await eventually(async () => expect(proxy.count('eth_sendRawTransaction')).toBeGreaterThan(sent))
    await fleet.restart({ between: mend })
    await lost
    expect((await call(key)).status).toBe(200)
    expect(await orders()).toBe(1)
  })

  test('a subscription waits for funds, and ends when cancelled, revoked, expired or repriced', async () => {
    const scenes = await Promise.all([
      fleet.scene(undefined, {}, 10n * cent),
      fleet.scene(),
      fleet.scene(),
      fleet.scene(undefined, { durationSecs: 3600 }),
      fleet.scene(),
    ])
    const [poor, cancelled, revoked, , repriced] = scenes
    expect(await codeOf(poor.buyer.at(0).subscribe(poor.id, poor.planId))).toBe('malformed_request')
    const [, second] = await Promise.all(
      scenes.map((each) =>
        each.buyer.at(0).subscribe(each.id, each === repriced ? 'ten' : each.planId, { periodSecs: 86_400 }),
      ),
    )
    await cancelled.buyer.at(0).cancelSubscription(second?.subscriptionId ?? '')
    await revoked.buyer.at(0).revokeDelegation(revoked.id)
    await fleet.restart({ source: { offers: { ten: { price: '$0.02', credits: 10 } } } })
    fleet.offset += day
    await eventually(async () =>
      expect(await Promise.all(scenes.map((each) => each.subscription()))).toMatchObject([
        { status: 'Active', reason: 'insufficient_funds' },
        { status: 'Cancelled' },
        { status: 'Stopped', reason: 'delegation_revoked' },
        { status: 'Stopped', reason: 'delegation_expired' },
        { status: 'Stopped', reason: 'price_changed' },
      ]),
    )
    await chain.fund(poor.buyer.address, 10n * cent)
    fleet.offset += day / 10
    await eventually(async () => expect(await poor.subscription()).toMatchObject({ periodsPaid: 2, reason: null }))
    expect(await Promise.all(scenes.map((each) => each.orders()))).toEqual([2, 1, 1, 1, 0])
    expect(await chain.balanceOf(repriced.buyer.address)).toBe(999n * cent)
  })

  test('a period that was paid, but not counted before a crash, is not paid again', async () => {
    const { buyer, id, planId, orders, subscription } = await fleet.scene({ duration: 86_400 })
    const before = await buyer.at(0).subscribe(id, planId)
    const undo = 'UPDATE subscriptions SET paid = 0, due_at = created_at, try_at = 0 WHERE id = ? RETURNING paid'
    expect(await fleet.base.query(undo, [before.subscriptionId])).toEqual([{ paid: 0 }])
    await eventually(async () => expect(await subscription()).toEqual(before))
    expect(await orders()).toBe(1)
  })

  test('a first period that cannot be paid leaves no subscription to charge later', async () => {
    const { buyer, id, planId, subscription } = await fleet.scene({ duration: 86_400 }, {}, cent)
    expect(await codeOf(buyer.at(0).subscribe(id, planId))).toBe('insufficient_funds')
    expect(await subscription()).toMatchObject({ status: 'Stopped', periodsPaid: 0 })
  })

  test("an allowance outlasts a new secret while the previous one is set, and a wallet's own approve works", async () => {
    const { buyer, id, planId, orders } = await fleet.scene()
    const SCRIP_SECRET = randomUUID()
    await fleet.restart({ env: { SCRIP_SECRET, SCRIP_PREVIOUS_SECRET: fleet.base.env.SCRIP_SECRET } })
    await buyer.at(0).orderPlan(id, planId)
    await fleet.restart({ env: { SCRIP_SECRET } })
    expect(await codeOf(buyer.at(0).orderPlan(id, planId))).toBe('delegation_unfunded')
    const args = [(await buyer.at(0).getFunding()).spender as Address, 10n * cent] as const
    await chain.client.setBalance({ address: buyer.address, value: 10n ** 18n })
    const data = encodeFunctionData({ abi: erc20Abi, functionName: 'approve', args })
    const hash = await chain.client.sendTransaction({ account: buyer.account, to: usdc, data })
    await chain.client.waitForTransactionReceipt({ hash })
    await buyer.at(0).orderPlan(id, planId)
    expect(await orders()).toBe(2)
    await fleet.expectBalancedBooks()
  })
})
