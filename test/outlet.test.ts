import { hash, randomUUID } from 'node:crypto'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { InputError, type Item, type Leave, type Order, type Outlet, type Reply, remoteOutlet } from '../src/index.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { officialFetch, officialPayment } from './support/x402.js'

let chain: TestChain
let exchange: TestExchange
const apiKey = randomUUID()
beforeAll(async () => {
  chain = await startTestChain()
  exchange = await startExchange(chain, { env: { SCRIP_ADMIN_TOKEN: apiKey } })
})
afterAll(async () => {
  await exchange.stop()
  await chain.stop()
})

const item: Item = { service: 'api', method: 'TOOL', path: 'sum', price: '$0.002', credits: { min: 1, max: 4n } }
const order = (headers: Order['headers'] = {}, body = ''): Order => ({
  ...{ method: 'POST', url: 'mcp://maths/tools/sum', client: '127.0.0.1', bind: true },
  headers: Object.fromEntries(new Headers(headers as HeadersInit)),
  bodySha256: hash('sha256', body, 'hex'),
})

describe.each<[string, () => Outlet]>([
  ['in the same process', () => exchange.servers[0].outlet],
  ['over HTTP', () => remoteOutlet({ url: exchange.url, apiKey })],
])('an outlet %s', (_name, open) => {
  const reply = async (asked: Order, sold = item) => ((await open().begin(sold, asked)) as { answer: Reply }).answer
  const leave = async (asked: Order) => (await open().begin(item, asked)) as Leave

  test('takes a payment only for the request that was quoted, and keeps its answer for a retry', async () => {
    const { account } = await chain.wallet(5000n)
    const refusal = await reply(order())
    expect(refusal).toMatchObject({ status: 402, problem: { code: 'payment_required' } })
    const payment = await officialPayment(account, new Response(null, { headers: refusal.headers as HeadersInit }))
    expect((await reply(order(payment, 'dearer'))).problem?.code).toBe('wrong_request')

    const keyed = order({ ...payment, 'idempotency-key': randomUUID() })
    const verdict = await (await leave(keyed)).report({ status: 200, body: Buffer.from('3') })
    await verdict.end('delivered')
    const again = await reply(keyed)
    expect([String(again.body), again.headers['payment-response']]).toEqual(['3', verdict.headers['payment-response']])
    expect(await reply(keyed, { ...item, service: 'other' })).toMatchObject({ status: 422 })
    expect(await chain.balanceOf(account.address)).toBe(3000n)
  })

  test('holds the most credits, charges what was used, and nothing for a failure', async () => {
    const { account } = await chain.wallet(10_000n)
    const bought = await officialFetch(account)(`${exchange.url}/scrip/v1/offers/ten/accept`, { method: 'POST' })
    const keyed = order({ authorization: `Bearer ${(await bought.json()).key}` })
    const [first, second] = [await leave(keyed), await leave(keyed)]
    expect((await reply(keyed)).problem?.code).toBe('insufficient_credits')
    await expect(first.report({ failure: 'broken' })).rejects.toMatchObject({ status: 502 })
    const verdict = await second.report({ status: 200, creditsUsed: 3n })
    await verdict.end('delivered')
    expect(verdict.headers['scrip-credits-remaining']).toBe('7')
    await expect(second.report({ status: 200 })).rejects.toMatchObject({ code: 'hold_expired' })
  })

  test("throws the seller's own mistakes", async () => {
    await expect(open().begin({ ...item, price: '0,002' }, order())).rejects.toThrow('write $0.002')
    await expect(open().begin({ ...item, credits: -1 }, order())).rejects.toThrow(InputError)
  })
})

test('an outlet over HTTP needs a key', async () => {
  await expect(remoteOutlet({ url: exchange.url, apiKey: 'guess' }).begin(item, order())).rejects.toThrow(InputError)
})
