import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { readConfig } from '../src/index.js'
import { audit } from '../src/operations/audit.js'
import { askedAgain, broadcast, prepareOrder, price, receiptRequest, startNode, useChain } from './faults/scene.js'
import { prepareShop } from './support/cli.js'
import { only, silent } from './support/rpc-proxy.js'

const chain = useChain()

type Shop = Awaited<ReturnType<typeof openShop>>

/** `scrip serve` in a process of its own, on SQLite. */
async function openShop() {
  const node = await startNode(chain)
  const routes = {
    'GET /paid/*': { price: '$0.001', credits: 1 },
    'GET /cheap': { price: '$0.001', settle: 'deferred' },
  }
  const config = { chains: { 'eip155:84532': { rpcUrl: node.url } } }
  const { upstream, payTo, cwd, serve } = await prepareShop(chain, { config, service: { routes } })
  let gateway = await serve()
  const revenue = () => chain.balanceOf(payTo)
  return {
    ...{ node, upstream, revenue },
    url: () => gateway.url,
    order: (terms: object = {}) => prepareOrder(chain, gateway.url, { to: payTo, ...terms }),
    /** Leaves the gateway dead, and all around it working. */
    async kill() {
      await gateway.stop('SIGKILL')
      node.fault = undefined
      upstream.handler = undefined
    },
    async restart() {
      gateway = await serve()
      return gateway.url
    },
    /** What the audit lists as owed. The books must be sound. */
    async owed() {
      const { discrepancies, owed } = await audit(await readConfig(join(cwd, 'scrip.yaml')))
      expect(discrepancies).toEqual([])
      return owed.map(({ buyer, amount }) => ({ buyer, amount }))
    },
  }
}

/** Each begins a call with `begin`, and resolves once its payment has come this far. */
const points = {
  'recorded and before it is sent': async ({ node }: Shop, begin: () => unknown) => {
    node.fault = only(broadcast, silent)
    begin()
    await askedAgain(node, broadcast, 1)
  },
  'sent and before it is mined': async (_shop: Shop, begin: () => unknown) => {
    await chain.pauseMining()
    begin()
    await chain.pooled(1)
  },
  'mined and before the answer': async ({ node, revenue }: Shop, begin: () => unknown) => {
    node.fault = only(receiptRequest, silent)
    begin()
    await expect.poll(revenue).toBeGreaterThan(0n)
  },
}

/** The upstream sends a first piece and no more. Resolves once that piece has reached the buyer. */
async function beginStream({ upstream }: Shop, request: () => Promise<Response>): Promise<void> {
  upstream.handler = (_request, response) => response.write('first piece')
  const first = await (await request()).body?.getReader().read()
  expect(Buffer.from(first?.value ?? []).toString()).toBe('first piece')
}

const acceptTen = { path: '/scrip/v1/offers/ten/accept', method: 'POST', value: 10n * price }

describe('6. A crash loses nothing', () => {
  test('killed during the work, it charges nothing, and the retry does the work again under the same key', async () => {
    const shop = await openShop()
    const order = await shop.order()
    shop.upstream.handler = () => {}
    const first = order.send()
    await expect.poll(() => shop.upstream.seen).toHaveLength(1)
    await shop.kill()
    const url = await shop.restart()
    expect([(await first).status, await shop.revenue(), await shop.owed()]).toEqual([0, 0n, []])

    expect(await order.send(url)).toMatchObject({ status: 200 })
    const keys = shop.upstream.seen.map(({ headers }) => headers['idempotency-key'])
    expect(keys).toEqual([expect.any(String), keys[0]])
    expect(await shop.revenue()).toBe(price)
  })

  test.each(Object.entries(points))(
    'killed after the transaction is %s, it lists the charge as owed until the retry collects the answer',
    async (_name, reach) => {
      const shop = await openShop()
      const order = await shop.order()
      await reach(shop, () => order.send())
      await shop.kill()
      const url = await shop.restart()
      await chain.mine()
      await expect.poll(shop.owed, { interval: 200 }).toEqual([{ buyer: order.payer.address, amount: price }])
      expect(order.heard).toBe(false)

      const { status, body } = await order.send(url)
      expect([status, JSON.parse(body).run, await shop.revenue()]).toEqual([200, 1, price])
      await expect.poll(shop.owed, { interval: 200 }).toEqual([])
    },
  )

  test('killed in a stream, it lists the charge as owed, and the retry gets the whole stream free', async () => {
    const shop = await openShop()
    const order = await shop.order()
    await beginStream(shop, order.request)
    await shop.kill()
    const url = await shop.restart()
    expect(await shop.owed()).toEqual([{ buyer: order.payer.address, amount: price }])

    shop.upstream.handler = (_request, response) => response.write('first piece', () => response.end(', last piece'))
    expect(await order.send(url)).toMatchObject({ status: 200, body: 'first piece, last piece' })
    expect(await shop.revenue()).toBe(price)
    await expect.poll(shop.owed, { interval: 200 }).toEqual([])
  })

  test.each(Object.entries(points))(
    "killed after a voucher's payment is %s, the retry gets a key that works, for one payment",
    async (_name, reach) => {
      const shop = await openShop()
      const order = await shop.order(acceptTen)
      await reach(shop, () => order.send())
      await shop.kill()
      await chain.mine()
      const url = await shop.restart()
      await chain.client.setAutomine(true)

      const { key } = JSON.parse((await order.insist(url)).body)
      const call = await fetch(`${url}/paid/a`, { headers: { authorization: `Bearer ${key}` } })
      expect([call.status, call.headers.get('scrip-credits-remaining')]).toEqual([200, '9'])
      expect(await shop.revenue()).toBe(10n * price)
      await expect.poll(shop.owed, { interval: 200 }).toEqual([])
    },
  )

  test("killed in a voucher's calls, it frees the credit that was held and owes the one that was spent", async () => {
    const shop = await openShop()
    const purchase = await shop.order(acceptTen)
    const { key } = JSON.parse((await purchase.send()).body)
    const prepare = (id = randomUUID()) => {
      return () => fetch(`${shop.url()}/paid/a`, { headers: { authorization: `Bearer ${key}`, 'idempotency-key': id } })
    }
    const [streaming, working] = [prepare(), prepare()]
    await beginStream(shop, streaming)
    shop.upstream.handler = () => {}
    const cut = working().catch(() => 'cut')
    await expect.poll(() => shop.upstream.seen).toHaveLength(2)
    await shop.kill()
    await shop.restart()
    expect([await cut, await shop.owed()]).toEqual(['cut', [{ buyer: purchase.payer.address, amount: 1n }]])

    const retries = [await streaming(), await working()]
    expect(retries.map(({ headers }) => headers.get('scrip-credits-remaining'))).toEqual(['9', '8'])
  })

  test('killed after a deferred answer, it settles the payment with no retry at all', async () => {
    const shop = await openShop()
    shop.node.fault = only(broadcast, silent)
    expect(await (await shop.order({ path: '/cheap' })).send()).toMatchObject({ status: 200 })
    await shop.kill()
    expect(await shop.revenue()).toBe(0n)

    await shop.restart()
    await expect.poll(shop.revenue).toBe(price)
  })
})
