import { spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { ListTasksRequest, type StreamResponse, type Task, TaskPushNotificationConfig, TaskState } from '@a2a-js/sdk'
import { type Client, ClientFactory } from '@a2a-js/sdk/client'
import type { RequestContext, TaskStore } from '@a2a-js/sdk/server'
import fc from 'fast-check'
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { type A2a, createA2a } from '../src/payments/a2a.js'
import { Payments } from '../src/payments/index.js'
import { x402Extension } from '../src/transports/a2a/extension.js'
import type { AgentOptions, RunningAgent } from '../src/transports/a2a/options.js'
import { Pushes } from '../src/transports/a2a/pushes.js'
import { emptyTask } from '../src/transports/a2a/task.js'
import { remoteOutlet } from '../src/transports/outlet/remote.js'
import { a2aMarket, ask, type Publisher, publisher, textOf } from './promises/a2a-market.js'
import { voucherPurse, x402Purse } from './promises/purses.js'
import { keepsThePromises } from './promises/suite.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { gate, startUpstream } from './support/upstream.js'
import { officialFetch, officialPayment, usdc } from './support/x402.js'

const { TASK_STATE_COMPLETED: completed, TASK_STATE_FAILED: failed, TASK_STATE_CANCELED: canceled } = TaskState
const { TASK_STATE_WORKING: working, TASK_STATE_INPUT_REQUIRED: inputRequired } = TaskState

let chain: TestChain
let exchange: TestExchange
let a2a: A2a
const adminToken = randomUUID()
const agents: RunningAgent[] = []
beforeAll(async () => {
  chain = await startTestChain()
  const offers = { ten: { price: '$0.01', credits: 10 } }
  exchange = await startExchange(chain, { offers, env: { SCRIP_ADMIN_TOKEN: adminToken } })
  a2a = createA2a({ url: new URL(exchange.url), apiKey: randomUUID(), outlet: exchange.servers[0].outlet })
})
afterEach(() => Promise.all(agents.splice(0).map((agent) => agent.close({ grace: 0 }))))
afterAll(async () => {
  await exchange.stop()
  await chain.stop()
})

type Work = (say: Publisher, context: RequestContext) => unknown

const answering: Work = (say) => {
  say.artifact('result')
  say.status(completed, { creditsUsed: 4 })
}

async function start(work = answering, options: Partial<AgentOptions> = {}, seller = a2a) {
  const seen = { runs: [] as RequestContext[], cancels: [] as string[], errors: [] as string[] }
  const agent = await seller.start({
    agentCard: a2a.buildPaymentAgentCard(
      { name: 'Poet', capabilities: { streaming: true, pushNotifications: true } },
      { paymentType: 'dynamic', credits: 1, agentId: 'api', planId: 'ten' },
    ),
    executor: {
      async execute(context, bus) {
        seen.runs.push(context)
        await work(publisher(context, bus), context)
      },
      cancelTask: async (id) => void seen.cancels.push(id),
    },
    ...{ basePath: '/a2a/', credits: { min: 1, max: 4 }, price: '$0.002' },
    onError: (error) => seen.errors.push(String(error)),
    ...options,
  })
  agents.push(agent)
  const rpc = async (method: string, params: unknown, headers = {}, send = fetch) => {
    const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })
    const response = await send(agent.url, { method: 'POST', headers, body })
    return { response, text: await response.clone().text() }
  }
  return { ...seen, ...agent, rpc, client: await new ClientFactory().createFromUrl(agent.url) }
}

async function subscriber() {
  const { account } = await chain.wallet(100_000n)
  const buy = async () => {
    const bought = await officialFetch(account)(`${exchange.url}/scrip/v1/offers/ten/accept`, { method: 'POST' })
    const { key } = await bought.json()
    const headers = { authorization: `Bearer ${key}` }
    const credits = async () =>
      Number((await (await fetch(`${exchange.url}/scrip/v1/vouchers/current`, { headers })).json()).credits)
    return { key, account, headers, serviceParameters: headers, credits, buy }
  }
  return buy()
}

const send = (client: Pick<Client, 'sendMessage'>, ...args: Parameters<Client['sendMessage']>) =>
  client.sendMessage(...args) as Promise<Task>
const named = ({ id }: Task) => ({ id, tenant: '', metadata: undefined })
const soon = { returnImmediately: true }
const legacy = (message: object = {}) => ({
  message: {
    kind: 'message',
    messageId: randomUUID(),
    role: 'user',
    parts: [{ kind: 'text', text: 'hi' }],
    ...message,
  },
})

async function all(events: AsyncIterable<StreamResponse>) {
  const payloads = []
  for await (const { payload } of events) payloads.push(payload)
  return payloads
}

describe('an A2A agent', () => {
  test('has its card at both well-known paths, in both versions', async () => {
    const { url } = await start()
    for (const path of ['/.well-known/agent.json', '/.well-known/agent-card.json', '.well-known/agent.json']) {
      const card = await (await fetch(new URL(path, url))).json()
      expect(card).toMatchObject({ name: 'Poet', url, protocolVersion: expect.stringMatching(/^0\.3/) })
      expect(card.capabilities.extensions).toMatchObject([
        {
          uri: 'urn:nevermined:payment',
          params: { paymentType: 'dynamic', credits: 1, planId: 'ten', agentId: 'api' },
        },
        { uri: x402Extension },
      ])
    }
    await expect(start(answering, { agentCard: {} })).rejects.toThrow('buildPaymentAgentCard')
  })

  test('is paid and streamed by the official client, which runs out of credits and recovers', async () => {
    const { client, runs } = await start()
    const buyer = await subscriber()
    const task = await send(client, ask('one'), buyer)
    expect([textOf(task), task.metadata]).toMatchObject(['result', { creditsCharged: 4, creditsRemaining: '6' }])
    expect(await all(client.sendMessageStream(ask('two'), buyer))).toMatchObject([
      { $case: 'task' },
      { $case: 'artifactUpdate' },
      { $case: 'statusUpdate', value: { status: { state: completed }, metadata: { creditsRemaining: '2' } } },
    ])
    await expect(send(client, ask('three'), buyer)).rejects.toMatchObject({ data: { code: 'insufficient_credits' } })
    expect(runs).toHaveLength(2)
    expect(textOf(await send(client, ask('three'), await buyer.buy()))).toBe('result')
  })

  test.each([
    [2, 8],
    ['3', 7],
    [99, 6],
    [undefined, 9],
    [-1, 10],
    [1.5, 10],
  ])('with creditsUsed %s leaves %i of 10 credits', async (creditsUsed, left) => {
    const { client } = await start((say) => {
      say.reply('result', { creditsUsed })
      say.status(completed, { creditsUsed: 4 })
    })
    const buyer = await subscriber()
    const result = await client.sendMessage(ask('hi'), buyer)
    expect(['messageId' in result, await buyer.credits()]).toEqual([left < 10, left])
  })

  test('lets nothing out before the charge by any way, and a cancel is free', async () => {
    const hook = await startUpstream()
    const pushed: string[] = []
    hook.handler = async (request, response) => response.end(String(pushed.push(String(await request.toArray()))))
    const rest = gate()
    const work: Work = async (say) => {
      say.status(working, { note: 'secret' }, 'secret')
      say.artifact('secret')
      await rest.opened
      say.status(completed)
    }
    const { client, cancels } = await start(work, { allowPrivatePush: true })
    const buyer = await subscriber()
    const task = await send(client, ask('hi', {}, { ...soon, taskPushNotificationConfig: { url: hook.url } }), buyer)
    const stream = client.resubscribeTask(named(task), buyer)
    const read = [task, await stream.next(), await client.getTask(named(task), buyer)]
    const listed = await client.listTasks(ListTasksRequest.fromJSON({ includeArtifacts: true }), buyer)
    const ended = await client.cancelTask(named(task), buyer)
    rest.open()
    await expect.poll(() => pushed).toHaveLength(1)
    const later = [await all(stream), await client.getTask(named(task), buyer)]
    expect(JSON.stringify([read, listed, ended, later, pushed])).not.toContain('secret')
    expect([ended.status?.state, cancels, await buyer.credits()]).toEqual([canceled, [task.id], 10])
    await hook.stop()
  })

  test('charges a buyer who hangs up, who can resubscribe, and pushes the result', async () => {
    const hook = await startUpstream()
    const rest = gate()
    const work: Work = async (say, context) => {
      say.status(working, undefined, 'thinking')
      await rest.opened
      answering(say, context)
    }
    const { client } = await start(work, { allowPrivatePush: true, freeProgress: true })
    const buyer = await subscriber()
    const caller = new AbortController()
    const first = await client.sendMessageStream(ask('hi'), { ...buyer, signal: caller.signal }).next()
    const task = first.value?.payload?.value as Task
    caller.abort()
    const config = TaskPushNotificationConfig.fromJSON({ taskId: task.id, url: hook.url, token: 'mine' })
    await client.createTaskPushNotificationConfig(config, buyer)
    const stream = client.resubscribeTask(named(task), buyer)
    expect(JSON.stringify(await stream.next())).toContain('thinking')
    rest.open()
    expect(await all(stream)).toMatchObject([{ $case: 'artifactUpdate' }, { value: { status: { state: completed } } }])
    await expect.poll(() => hook.seen).toMatchObject([{ headers: { 'x-a2a-notification-token': 'mine' } }])
    await expect(client.cancelTask(named(task), buyer)).rejects.toThrow('has ended')
    expect(await buyer.credits()).toBe(6)
    await hook.stop()
  })

  const talking: Work = (say, { task }) => say.status(task ? completed : inputRequired, { creditsUsed: 3 }, 'and?')

  test('charges each turn, and a buyer with no credits left still reads their task', async () => {
    const { client } = await start((say, { task }) => say.status(task ? completed : inputRequired), { credits: 5 })
    const buyer = await subscriber()
    const task = await send(client, ask('one'), buyer)
    expect([task.status?.state, await buyer.credits()]).toEqual([inputRequired, 5])
    await send(client, ask('two', { taskId: task.id }), buyer)
    const read = await client.getTask(named(task), buyer)
    expect([read.status?.state, read.history.length, await buyer.credits()]).toEqual([completed, 2, 0])
  })

  test('tells a stranger the same of a task as of none, even with a store that mixes buyers', async () => {
    const kept = new Map<string, Task>()
    const taskStore: TaskStore = {
      save: async (task) => void kept.set(task.id, task),
      load: async (id) => kept.get(id),
      list: async () => ({ tasks: [...kept.values()], nextPageToken: 'more', pageSize: 50, totalSize: kept.size }),
    }
    const { client, rpc, runs } = await start(talking, { taskStore })
    const [buyer, stranger] = [await subscriber(), await subscriber()]
    const task = await send(client, ask('mine'), buyer)
    const probe = (id: string, headers: object) =>
      Promise.all(
        [
          ...['GetTask', 'CancelTask', 'SubscribeToTask', 'tasks/get'].map((method) => rpc(method, { id }, headers)),
          rpc('CreateTaskPushNotificationConfig', { taskId: id, url: exchange.url }, headers),
          rpc('ListTaskPushNotificationConfigs', { taskId: id }, headers),
          rpc('message/send', legacy({ taskId: id }), headers),
        ].map(async (asked) => JSON.parse((await asked).text).error.message),
      )
    for (const headers of [stranger.headers, {}]) {
      expect(await probe(task.id, headers)).toEqual(await probe(randomUUID(), headers))
    }
    const query = ListTasksRequest.fromJSON({ contextId: task.contextId })
    expect(await client.listTasks(query, stranger)).toMatchObject({ tasks: [], totalSize: 0, nextPageToken: '' })
    expect(await stranger.credits()).toBe(10)

    const same = { contextId: task.contextId, referenceTaskIds: [task.id] }
    for (const caller of [stranger, buyer]) await send(client, ask('again', same), caller)
    const views = runs.map((run) => [run.contextId === runs[0].contextId, run.referenceTasks?.length])
    expect(views.slice(1)).toEqual([
      [false, 0],
      [true, 1],
    ])
  })

  test('takes x402 in band, in protocol 0.3, and a settled signature reads nothing', async () => {
    const { rpc, runs } = await start()
    const { account } = await chain.wallet(5000n)
    const inBand = { 'x-a2a-extensions': 'https://github.com/google-a2a/a2a-x402/v0.1' }
    const { result: quote } = JSON.parse((await rpc('message/send', legacy(), inBand)).text)
    const { metadata } = quote.status.message
    expect([quote.status.state, metadata['x402.payment.status']]).toEqual(['input-required', 'payment-required'])
    const challenge = { 'payment-required': btoa(JSON.stringify(metadata['x402.payment.required'])) }
    const signed = await officialPayment(account, new Response(null, { headers: challenge }))
    const payload = JSON.parse(atob(Object.values(signed)[0]))
    const paying = () =>
      legacy({
        taskId: quote.id,
        parts: [{ kind: 'text', text: 'payment' }],
        metadata: { 'x402.payment.status': 'payment-submitted', 'x402.payment.payload': payload },
      })
    const submitted = paying()
    const paid = await rpc('message/send', submitted, inBand)
    expect(JSON.parse(paid.text).result).toMatchObject({
      id: quote.id,
      status: { state: 'completed', message: { metadata: { 'x402.payment.receipts': [{ success: true }] } } },
    })
    expect((await rpc('message/send', submitted, inBand)).text).toBe(paid.text)
    expect(runs.map(({ userMessage }) => userMessage.parts[0].content?.value)).toEqual(['hi'])
    expect(await chain.balanceOf(account.address)).toBe(3000n)

    expect((await rpc('message/send', paying(), inBand)).text).toContain('payment-failed')
    expect((await rpc('tasks/get', { id: quote.id }, signed)).text).toContain('-32001')
    const pass = { 'scrip-pass': paid.response.headers.get('scrip-pass') }
    expect((await rpc('tasks/get', { id: quote.id }, pass)).text).toBe(paid.text)
  })

  test.each([
    { messageId: 'short', remote: false, passes: [true, false] },
    { messageId: 'short', remote: true, passes: [true, false] },
    { messageId: 'long enough to be a secret', remote: true, passes: [true, true] },
  ])('gives a pass for a free rerun only to a secret id: %j', async ({ messageId, remote, passes }) => {
    const far = { url: new URL(exchange.url), apiKey: adminToken }
    const breaking: Work = (say) => {
      say.artifact('half')
      say.status(failed)
    }
    const seller = remote ? createA2a({ ...far, outlet: remoteOutlet(far) }) : a2a
    const { rpc, runs } = await start(breaking, { chargeAt: 'first-artifact' }, seller)
    const { account } = await chain.wallet(4000n)
    const post = async (headers = {}) => (await rpc('message/send', legacy({ messageId }), headers)).response
    const signed = await officialPayment(account, await post())
    const first = await post(signed)
    // The end of the first try is written down after it is answered.
    const again = await vi.waitUntil(() => post(signed).then((answer) => answer.status !== 409 && answer), 20_000)
    expect([first, again].map(({ headers }) => headers.has('scrip-pass'))).toEqual(passes)
    expect([runs.length, await chain.balanceOf(account.address)]).toEqual([2, 2000n])
  })

  test('tells the exchange who sent a bad key, so that it is not counted against the seller', async () => {
    const standIn = await startUpstream()
    onTestFinished(() => standIn.stop())
    standIn.handler = (_request, response) => response.writeHead(401).end()
    const seller = createA2a({ url: new URL(standIn.url), apiKey: adminToken, outlet: exchange.servers[0].outlet })
    const { rpc } = await start(answering, { trustedProxies: ['127.0.0.1'] }, seller)
    const sender = { 'x-forwarded-for': '127.0.0.9' }
    const { response } = await rpc('GetTask', { id: 'any' }, { authorization: 'Bearer scrip_wrong', ...sender })
    expect([response.status, standIn.seen]).toMatchObject([401, [{ headers: sender }]])
  })

  test("is paid by x402's own fetch, and ends a 0.3 stream with a final event", async () => {
    const { rpc } = await start(talking)
    const { account } = await chain.wallet(2000n)
    const { text } = await rpc('message/stream', legacy(), {}, officialFetch(account))
    const last = JSON.parse(text.trim().split('data: ').at(-1) ?? '').result
    expect(last).toMatchObject({ kind: 'status-update', final: true, status: { state: 'input-required' } })
    expect(await chain.balanceOf(account.address)).toBe(0n)
  })

  test('is paid by the paying client: credits first, then the wallet up to its budget', async () => {
    const { url, runs } = await start(talking, { credits: 10 })
    const { key: accessToken, account } = await subscriber()
    const client = await a2a.getClient({ agentBaseUrl: url, accessToken, account, budget: '$0.005' })
    const task = await send(client, ask('one'))
    expect([task.metadata?.creditsCharged, client.spent]).toEqual([10, 0n])
    const events = await all(client.sendMessageStream(ask('two', { taskId: task.id })))
    expect(events.at(-1)).toMatchObject({ value: { taskId: task.id, status: { state: completed } } })
    await send(client, ask('three'))
    await expect(send(client, ask('four'))).rejects.toMatchObject({ code: 'over_budget' })
    expect([runs.length, client.spent, await chain.balanceOf(account.address)]).toEqual([3, 4000n, 86_000n])
    const later = await a2a.getClient({ agentBaseUrl: url, pass: client.pass })
    expect((await later.listTasks(ListTasksRequest.fromJSON({}))).totalSize).toBe(2)
  })

  test('forgets its oldest tasks, and a retry brings one back free', async () => {
    const { client, runs } = await start(answering, { maxTasks: 2, credits: 1 })
    const buyer = await subscriber()
    const request = ask('first')
    const task = await send(client, request, buyer)
    for (const text of ['second', 'third']) await send(client, ask(text), buyer)
    await expect(client.getTask(named(task), buyer)).rejects.toThrow('No such task')
    expect(await send(client, request, buyer)).toEqual(task)
    expect([textOf(await client.getTask(named(task), buyer)), runs.length]).toEqual(['result', 3])
    const page = await client.listTasks(ListTasksRequest.fromJSON({ pageSize: 1 }), buyer)
    const next = await client.listTasks(ListTasksRequest.fromJSON({ pageToken: page.nextPageToken }), buyer)
    expect([page.tasks.length, next.tasks.length, await buyer.credits()]).toEqual([1, 1, 7])
  })

  test("keeps an executor's error from the buyer, and releases what runs when it stops", async () => {
    const { client, errors, close } = await start((_say, { userMessage }) =>
      userMessage.parts[0].content?.value === 'throw' ? Promise.reject(new Error('password')) : new Promise(() => {}),
    )
    const buyer = await subscriber()
    const task = await send(client, ask('throw'), buyer)
    expect([task.status?.state, errors]).toEqual([failed, ['Error: password']])
    expect(JSON.stringify(task)).not.toContain('password')
    for (const text of ['hang', 'too']) await send(client, ask(text, {}, soon), buyer)
    await close({ grace: 0 })
    expect((await send((await start()).client, ask('hi'), buyer)).metadata?.creditsRemaining).toBe('6')
  })

  test('pushes to no private address, whether it is written or resolved', async () => {
    const hook = await startUpstream()
    const { client, runs } = await start()
    const refused = send(client, ask('hi', {}, { taskPushNotificationConfig: { url: hook.url } }), await subscriber())
    await expect(refused).rejects.toThrow('public address')
    for (const allowPrivate of [false, true]) {
      const pushes = new Pushes({ count: 1, allowPrivate, resolve: async () => ['127.0.0.1'] })
      const url = hook.url.replace('127.0.0.1', 'hook.test')
      pushes.add('buyer', TaskPushNotificationConfig.fromJSON({ taskId: 'task', url }), '1.0')
      pushes.send('buyer', emptyTask({ id: 'task', contextId: '' }))
      await pushes.close()
      expect([hook.seen.length, runs.length]).toEqual([Number(allowPrivate), 0])
    }
    await hook.stop()
  })

  test('answers any input with a JSON-RPC error, and refuses a large one', async () => {
    const { rpc, runs, errors } = await start(answering, { maxRequestBytes: 10_000 })
    const junk = fc.jsonValue({ maxDepth: 2 })
    const metadata = fc.oneof(junk, fc.record({ 'x402.payment.payload': junk }))
    const message = fc.record({ messageId: junk, parts: fc.oneof(junk, fc.constant([])), taskId: junk, metadata })
    const method = fc.constantFrom('SendMessage', 'message/send', 'message/stream', 'GetTask', 'tasks/cancel')
    const property = fc.asyncProperty(method, fc.oneof(junk, fc.record({ message })), async (name, params) => {
      const { response, text } = await rpc(name, params)
      expect([response.status < 500, text]).toEqual([true, expect.stringMatching(/"error"|payment-failed/)])
    })
    await fc.assert(property, { seed: 6, numRuns: 80 })
    expect((await rpc('SendMessage', 'x'.repeat(10_000))).response.status).toBe(413)
    expect([runs, errors]).toEqual([[], []])
  })
})

/** A builder's agent with a plan of 10 credits, at 1 to 5 a call, and a buyer's access token for it. */
async function registered() {
  const member = async (role: string) => {
    const { key: signer, address } = await chain.wallet(100_000n)
    const headers = { authorization: `Bearer ${adminToken}`, 'content-type': 'application/json' }
    const body = JSON.stringify({ role, account: address })
    const { key } = await (await fetch(`${exchange.url}/scrip/v1/keys`, { method: 'POST', headers, body })).json()
    return { key, address, payments: Payments.getInstance({ url: exchange.url, nvmApiKey: key, signer }) }
  }
  const [builder, { payments: buyer }] = [await member('builder'), await member('buyer')]
  const { plans, agents } = builder.payments
  const terms = [
    plans.getERC20PriceConfig(20_000n, usdc, builder.address),
    plans.getDynamicCreditsConfig(10n, 1n, 5n),
  ] as const
  const { agentId, planId } = await agents.registerAgentAndPlan({ name: 'Crier' }, {}, { name: 'Words' }, ...terms)
  await buyer.plans.orderPlan(planId)
  const sibling = await agents.registerAgent({ name: 'Sibling' }, {}, [planId])
  const { accessToken: forSibling } = await buyer.x402.getX402AccessToken(planId, sibling.agentId)
  return { apiKey: builder.key, agentId, forSibling, ...(await buyer.x402.getX402AccessToken(planId, agentId)) }
}

test("a registered agent takes its plan's access token, in a header or in band, and no other key", async () => {
  const { agentId, accessToken, forSibling } = await registered()
  const agentCard = a2a.buildPaymentAgentCard({}, { paymentType: 'dynamic', credits: 1, agentId })
  const { client } = await start(answering, { agentCard, credits: undefined })
  const options = { serviceParameters: { 'payment-signature': accessToken } }
  const task = await send(client, ask('one'), options)
  const payload = JSON.parse(Buffer.from(accessToken, 'base64').toString())
  const inBand = await send(client, ask('two', { metadata: { 'x402.payment.payload': payload } }))
  expect([task, inBand].map(({ metadata }) => metadata?.creditsRemaining)).toEqual(['6', '2'])
  expect(await client.getTask(named(inBand), options)).toEqual(inBand)
  const elsewhere = { serviceParameters: { 'payment-signature': forSibling } }
  await expect(client.getTask(named(inBand), elsewhere)).rejects.toThrow()
  expect(JSON.stringify(inBand)).not.toContain('x402.payment.payload')
  await expect(send(client, ask('three'), await subscriber())).rejects.toThrow()
})

test('the example agent charges a credit a word', async () => {
  const { apiKey, agentId, accessToken } = await registered()
  const env = { ...process.env, SCRIP_URL: exchange.url, SCRIP_API_KEY: apiKey, SCRIP_AGENT_ID: agentId, PORT: '0' }
  const example = spawn(process.execPath, ['examples/a2a-agent.mjs'], { env, stdio: ['ignore', 'pipe', 'inherit'] })
  onTestFinished(() => void example.kill())
  const [url] = await Promise.race([once(example.stdout, 'data'), once(example, 'exit')])
  const client = await a2a.getClient({ agentBaseUrl: String(url).trim(), accessToken })
  expect(await client.sendMessage(ask('hear ye all'))).toMatchObject({
    parts: [{ content: { value: 'HEAR YE ALL' } }],
    metadata: { creditsCharged: 3, creditsRemaining: '7' },
  })
})

keepsThePromises('A2A in the same process, paid by x402 exact', () => a2aMarket(chain, x402Purse, false))
keepsThePromises('A2A at a remote exchange, paid by a voucher', () => a2aMarket(chain, voucherPurse, true))
