import { describe, expect, test } from 'vitest'
import { askedAgain, broadcast, openScene, price, receiptRequest, statusesOf, useChain } from './faults/scene.js'
import { engines, newDatabase } from './support/ledgers.js'
import { only, swallowed } from './support/rpc-proxy.js'
import { cancel, drain } from './support/x402.js'

const chain = useChain()

describe.each(engines)('on %s, a deferred route', (engine) => {
  /** A payer may owe three calls. */
  async function openDeferred() {
    const scene = await openScene(chain, {
      routes: { 'GET /paid/*': { price: '$0.001', settle: 'deferred' }, 'GET /usual': '$0.001' },
      chain: { maxDeferred: '$0.003' },
      config: { database: await newDatabase(engine), lease: '2s' },
    })
    return { ...scene, payer: (await chain.wallet(20n * price)).account }
  }

  const early = { status: 200, transaction: '' }
  const settledFirst = { status: 200, transaction: expect.stringMatching(/^0x/) }

  test('answers before the block, and settles behind the answer', async () => {
    const scene = await openDeferred()
    const order = await scene.order()
    await chain.pauseMining()
    const result = await order.send()
    expect(result).toMatchObject(early)
    await chain.pooled(1)
    expect([await scene.revenue(), await scene.query('SELECT id FROM journal')]).toEqual([0n, []])

    await chain.mine()
    await expect.poll(scene.paymentStates).toEqual(['settled'])
    expect(await scene.query('SELECT kind FROM journal')).toEqual([{ kind: 'payment' }])
    expect(await order.send()).toMatchObject({ status: 200, body: result.body })
    expect([await scene.revenue(), scene.upstream.seen.length]).toEqual([price, 1])
  })

  test('leaves other routes to settle first', async () => {
    const scene = await openDeferred()
    expect(await (await scene.order({ path: '/usual' })).send()).toMatchObject(settledFirst)
  })

  test("serves a payment once, and no more than its payer's funds, though the chain has seen none of them", async () => {
    const scene = await openDeferred()
    const { account: payer } = await chain.wallet(2n * price)
    const order = await scene.order({ payer })
    await chain.pauseMining()
    expect(await order.send()).toMatchObject(early)

    expect((await fetch(`${scene.url}/paid/a`, { headers: order.payment.headers })).status).toBe(409)
    const more = (await scene.orders(3, { payer })).map((each) => each.send())
    expect((await statusesOf(more)).sort()).toEqual([200, 402, 402])
    expect(scene.upstream.seen).toHaveLength(2)
  })

  test('charges nothing for work that fails', async () => {
    const scene = await openDeferred()
    scene.upstream.handler = (_request, response) => response.writeHead(500).end('{}')

    expect(await (await scene.order()).send()).toMatchObject({ status: 500 })
    expect([await scene.paymentStates(), scene.node.count(broadcast)]).toEqual([[], 0])
  })

  test("settles first past a payer's cap, which is theirs alone and frees up as they pay", async () => {
    const { payer, ...scene } = await openDeferred()
    const orders = await scene.orders(6, { payer })
    await chain.pauseMining()
    const results = orders.map((order) => order.send())
    await expect.poll(scene.paymentStates).toEqual(Array(6).fill('sent'))
    await askedAgain(scene.node, receiptRequest, 12)
    expect(orders.filter(({ heard }) => heard)).toHaveLength(3)
    expect(await (await scene.order()).send()).toMatchObject(early)

    await chain.client.setAutomine(true)
    await chain.mine()
    const answers = await Promise.all(results)
    expect(answers.filter(({ transaction }) => transaction)).toMatchObject(Array(3).fill(settledFirst))
    await expect.poll(scene.paymentStates).toEqual(Array(7).fill('settled'))
    expect(await (await scene.order({ payer })).send()).toMatchObject(early)
  })

  test('counts a payment that failed against its payer for good', async () => {
    const { payer, ...scene } = await openDeferred()
    const [cancelled, unfunded] = [await scene.orders(1, { payer }), await scene.orders(2, { payer })]
    const results = await scene.during([...cancelled, ...unfunded], async () => {
      for (const { payment } of cancelled) await cancel(chain, payer, payment.authorization.nonce)
      await drain(chain, payer)
    })
    expect(await Promise.all(results)).toMatchObject([early, early, early])
    await expect.poll(scene.paymentStates).toEqual(['failed', 'failed', 'failed'])
    expect(await scene.query('SELECT id FROM journal')).toEqual([])

    await chain.fund(payer.address, 10n * price)
    expect(await (await scene.order({ payer })).send()).toMatchObject(settledFirst)
    expect(await (await scene.order({ payer })).send()).toMatchObject(settledFirst)
    expect(await scene.revenue()).toBe(2n * price)
  })

  test('settles after a restart all that it had answered, whether sent or not, in shared transactions', async () => {
    const scene = await openDeferred()
    scene.node.fault = only(broadcast, swallowed)
    for (const order of await scene.orders(16)) {
      const sent = (await scene.paymentStates()).length + 1
      expect(await order.send()).toMatchObject(early)
      await expect.poll(scene.paymentStates).toEqual(Array(sent).fill('sent'))
    }
    const waiting = await scene.during(await scene.orders(20))
    expect(await Promise.all(waiting)).toMatchObject(Array(20).fill(early))
    await scene.servers[0]?.close({ grace: 0 })
    expect(await scene.revenue()).toBe(0n)
    expect(await scene.paymentStates()).toEqual([...Array(20).fill('due'), ...Array(16).fill('sent')])

    await scene.join()
    await expect.poll(scene.paymentStates).toEqual(Array(36).fill('settled'))
    expect(await scene.revenue()).toBe(36n * price)
    expect(await scene.transactionsMined()).toBeLessThan(30)
  })
})
