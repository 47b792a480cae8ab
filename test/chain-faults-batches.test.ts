import type { Hex } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { describe, expect, test } from 'vitest'
import { multicallAddress } from '../src/values/network.js'
import {
  askedAgain,
  broadcast,
  type Order,
  openScene,
  price,
  type Result,
  type Scene,
  statusesOf,
  useChain,
} from './faults/scene.js'
import { newDatabase } from './support/ledgers.js'
import { only, swallowed } from './support/rpc-proxy.js'
import { drain, usdc } from './support/x402.js'

const chain = useChain()

const all = (count: number, status: number) => Array(count).fill(status)

async function transactionsOf(results: readonly Promise<Result>[]): Promise<Hex[]> {
  return [...new Set((await Promise.all(results)).flatMap(({ transaction }) => transaction ?? []))]
}

async function waitUntilSent({ paymentStates }: Scene, count: number): Promise<void> {
  await expect.poll(async () => (await paymentStates()).filter((state) => state === 'sent')).toHaveLength(count)
}

/** Puts 16 transactions in flight, which is the most, so that all further payments wait together. */
async function fillPipeline(scene: Scene): Promise<Promise<Result>[]> {
  await chain.pauseMining()
  const results: Promise<Result>[] = []
  for (const order of await scene.orders(16)) await chain.pooled(results.push(order.send()))
  return results
}

/** Has the orders' payments leave in one transaction, with `meanwhile` between their verification and that. */
async function inOneBatch(scene: Scene, orders: readonly Order[], meanwhile: () => Promise<unknown>) {
  scene.node.fault = only(broadcast, swallowed)
  for (const [index, order] of (await scene.orders(16)).entries()) {
    void order.send()
    await waitUntilSent(scene, index + 1)
  }
  const results = await scene.during(orders, meanwhile)
  const stored = 'SELECT id FROM attempts WHERE answer IS NOT NULL'
  await expect.poll(() => scene.query(stored)).toHaveLength(16 + orders.length)
  scene.node.fault = undefined
  await Promise.all(results)
  return results
}

describe('payments', () => {
  test('that arrive together share transactions, each with less gas than one sent alone', async () => {
    const scene = await openScene(chain)
    const gasOf = async (hash: Hex = '0x') => (await chain.client.getTransactionReceipt({ hash })).gasUsed
    await (await scene.order()).send()
    const alone = await gasOf((await (await scene.order()).send()).transaction)
    const results = await scene.during(await scene.orders(40))

    expect(await statusesOf(results)).toEqual(all(40, 200))
    const hashes = await transactionsOf(results)
    const gas = (await Promise.all(hashes.map(gasOf))).reduce((sum, used) => sum + used)
    expect(hashes.length).toBeLessThanOrEqual(20)
    expect(gas / 40n).toBeLessThan(alone)
    expect(await scene.revenue()).toBe(42n * price)
  })

  test('go out in several transactions at once, and those past the limit are never sent if their call gives up', async () => {
    const scene = await openScene(chain, { chain: { settleTimeout: '3s' } })
    const first = await fillPipeline(scene)
    const late = await scene.orders(10)
    const refused = await Promise.all(late.map((order) => order.send()))
    expect(refused).toMatchObject(Array(10).fill({ status: 503, code: 'chain_unavailable' }))
    expect(await chain.pool()).toHaveLength(16)

    await chain.client.setAutomine(true)
    await chain.mine()
    await Promise.all(first)
    await expect.poll(scene.paymentStates).toEqual(Array(16).fill('settled'))
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([16n * price, 16])
    expect(await statusesOf(late.map((order) => order.insist()))).toEqual(all(10, 200))
    expect(await scene.revenue()).toBe(26n * price)
  })
})

describe('one bad payment', () => {
  /** `JUMPDEST PUSH0 JUMP`: a loop without end. */
  const burnGas = (order: Order) => delegate(order, '0x5b5f56')

  /** Makes an EIP-7702 account of a payer. */
  async function delegate({ payer }: Order, bytecode: Hex): Promise<void> {
    const contractAddress = '0x0000000000000000000000000000000000007702'
    await chain.client.setCode({ address: contractAddress, bytecode })
    const hash = await chain.client.sendTransaction({
      account: privateKeyToAccount(await chain.gasKey()),
      to: '0x000000000000000000000000000000000000dEaD',
      gas: 100_000n,
      authorizationList: [await chain.client.signAuthorization({ account: payer, contractAddress })],
    })
    await chain.client.waitForTransactionReceipt({ hash })
    expect(await chain.client.getCode(payer)).toBe(`0xef0100${contractAddress.slice(2)}`)
  }

  async function spoilBatch(spoil: (order: Order) => Promise<unknown>) {
    const scene = await openScene(chain, { chain: { settleTimeout: '60s' } })
    const orders = await scene.orders(9)
    const [bad] = orders.slice(4) as [Order]
    const results = await inOneBatch(scene, orders, () => spoil(bad))
    const [refusal] = await Promise.all(results.splice(4, 1))
    expect(await statusesOf(results)).toEqual(all(8, 200))
    expect(await scene.revenue()).toBe(24n * price)
    return { scene, bad, refusal, hashes: await transactionsOf(results) }
  }

  test.each([
    ['drained', 'insufficient_funds', ({ payer }: Order) => drain(chain, payer)],
    ['blacklisted', 'payment_rejected', ({ payer }: Order) => chain.blacklist(payer.address)],
  ])('whose payer is %s fails alone, in the transaction that settles the rest', async (_name, code, spoil) => {
    const { scene, bad, refusal, hashes } = await spoilBatch(spoil)

    expect(refusal).toMatchObject({ status: 402, code })
    expect([hashes.length, await scene.transactionsMined()]).toEqual([1, 17])
    const { to, input } = await chain.client.getTransaction({ hash: hashes[0] ?? '0x' })
    expect([to, input]).toEqual([
      multicallAddress.toLowerCase(),
      expect.stringContaining(bad.payment.authorization.nonce.slice(2)),
    ])
  })

  test('from an account whose code burns gas is refused before the work, and costs no gas', async () => {
    const scene = await openScene(chain)
    const [bad, ...good] = (await scene.orders(5)) as [Order, ...Order[]]
    await burnGas(bad)
    const [refusal, results] = [bad.send(), good.map((order) => order.send())]

    expect(await refusal).toMatchObject({ status: 402, code: 'payment_rejected' })
    expect(await statusesOf(results)).toEqual(all(4, 200))
    expect(scene.upstream.seen).toHaveLength(4)
    expect(await scene.transactionsMined()).toBe((await transactionsOf(results)).length)
  })

  test('cannot come from an account with code into a batch: even a good one is sent alone', async () => {
    const scene = await openScene(chain)
    const orders = await scene.orders(6)
    // It returns ERC-1271's magic value, whatever it is asked.
    await delegate(orders[3] as Order, '0x631626ba7e60e01b5f5260205ff3')
    const results = await scene.during(orders)

    expect(await statusesOf(results)).toEqual(all(6, 200))
    const [hash = '0x'] = await transactionsOf(results.slice(3, 4))
    expect(await chain.client.getTransaction({ hash })).toMatchObject({ to: usdc.toLowerCase() })
  })

  test('whose payer takes on gas-burning code after verification spoils one transaction, and no payment', async () => {
    const { scene, bad, refusal, hashes } = await spoilBatch(burnGas)

    expect(refusal).toMatchObject({ status: 402, code: 'payment_rejected' })
    expect(await scene.transactionsMined()).toBe(17 + hashes.length)
    expect(hashes.length).toBeLessThan(8)
    const again = await scene.order({ payer: bad.payer })
    expect(await again.send()).toMatchObject({ status: 402, code: 'payment_rejected' })
    expect(scene.upstream.seen).toHaveLength(25)
  })
})

describe('without Multicall3', () => {
  const bare = useChain({ multicall: false })

  test('each payment is a transaction to the token, and a bad one fails alone', async () => {
    const scene = await openScene(bare)
    const orders = await scene.orders(20)
    const [bad] = orders as [Order]
    const results = await scene.during(orders, () => drain(bare, bad.payer))

    expect(await statusesOf(results)).toEqual([402, ...all(19, 200)])
    const sent = await Promise.all((await transactionsOf(results)).map((hash) => bare.client.getTransaction({ hash })))
    expect(sent.map(({ to }) => to)).toEqual(Array(19).fill(usdc.toLowerCase()))
    expect(await scene.revenue()).toBe(19n * price)
  })
})

describe('gateways on one PostgreSQL', () => {
  const onPostgres = async (settings: object = {}) =>
    openScene(chain, { config: { database: await newDatabase('postgres'), lease: '1s' }, chain: settings })

  test('that share a signer never take the same nonce', async () => {
    const scene = await onPostgres()
    const other = await scene.join()
    const buyers = Array.from({ length: 8 }, async (_, buyer) => {
      const results: Result[] = []
      for (const order of await scene.orders(5)) results.push(await order.insist(buyer % 2 ? other.url : scene.url))
      return results
    })

    expect((await Promise.all(buyers)).flat().map(({ status }) => status)).toEqual(all(40, 200))
    const nonces = await scene.query<{ nonce: number }>('SELECT nonce FROM transactions ORDER BY nonce')
    expect(nonces.map(({ nonce }) => nonce)).toEqual([...Array(await scene.transactionsMined()).keys()])
    expect(await scene.revenue()).toBe(40n * price)
  })

  /** A gateway records a payment's transaction, which never reaches the chain, and stops. */
  async function strand(scene: Scene): Promise<Order> {
    const order = await scene.order()
    scene.node.fault = only(broadcast, swallowed)
    await scene.during([order])
    await askedAgain(scene.node, broadcast, 1)
    await scene.servers[0]?.close({ grace: 0 })
    return order
  }

  test("with signers of their own finish a dead node's payment, by the transaction that it signed", async () => {
    const scene = await onPostgres()
    const survivor = await scene.join(await chain.gasKey())
    const order = await strand(scene)

    expect(await order.insist(survivor.url)).toMatchObject({ status: 200, body: 'answer' })
    expect([await scene.revenue(), await scene.transactionsMined(), scene.upstream.seen.length]).toEqual([price, 1, 1])
  })

  test("finish a dead node's payment with their own signer when its transaction is underpriced", async () => {
    const scene = await onPostgres({ settleTimeout: '3s' })
    const order = await strand(scene)
    await chain.setBaseFee('100')
    const survivor = await scene.join(await chain.gasKey())

    expect(await order.insist(survivor.url)).toMatchObject({ status: 200, body: 'answer' })
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 0])
  })

  test('reprice a transaction that blocks their signer, though a node with another signer has taken it over', async () => {
    const scene = await onPostgres()
    await strand(scene)
    await chain.setBaseFee('100')
    const leaseOf = async () =>
      (await scene.query<{ lease_until: number }>('SELECT * FROM transactions'))[0]?.lease_until
    const left = await leaseOf()
    await scene.join(await chain.gasKey())
    await expect.poll(leaseOf).not.toBe(left)
    const returned = await scene.join()

    expect(await (await scene.order()).insist(returned.url)).toMatchObject({ status: 200 })
    await expect.poll(scene.revenue).toBe(2n * price)
  })
})
