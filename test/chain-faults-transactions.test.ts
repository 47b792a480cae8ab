import { type Hex, parseEther, parseGwei, parseTransaction } from 'viem'
import { describe, expect, test } from 'vitest'
import { askedAgain, broadcast, openScene, price, type Scene, startNode, useChain } from './faults/scene.js'
import { only, swallowed } from './support/rpc-proxy.js'

const chain = useChain()
const stranger = '0x000000000000000000000000000000000000dEaD'

const pay = async (scene: Scene) => (await scene.order()).send()

/** The fee cap of every transaction that the gateway broadcasts from now on. */
function watchFees({ node }: Scene): bigint[] {
  const fees: bigint[] = []
  node.fault = only(broadcast, ({ params }, forward) => {
    fees.push(parseTransaction(params[0] as Hex).maxFeePerGas ?? 0n)
    return forward()
  })
  return fees
}

describe('a transaction', () => {
  test('that the node drops from its pool is sent again', async () => {
    const scene = await openScene(chain)
    await chain.pauseMining()
    const result = pay(scene)
    const [sent] = await chain.pooled(1)
    await chain.rpc('anvil_dropTransaction', [sent?.hash])
    await chain.pooled(1)
    await chain.mine()

    expect(await result).toMatchObject({ status: 200, transaction: sent?.hash })
    expect(await scene.revenue()).toBe(price)
  })

  test('that the node refuses because the base fee has jumped is repriced', async () => {
    const scene = await openScene(chain)
    const [result] = await scene.during([await scene.order()], () => chain.setBaseFee('100'))

    expect(await result).toMatchObject({ status: 200 })
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 1])
  })

  test('that is in the pool when the base fee jumps is replaced, and the receipt names the replacement', async () => {
    const scene = await openScene(chain)
    await chain.pauseMining()
    const result = pay(scene)
    const [first] = await chain.pooled(1)
    await chain.setBaseFee('100')
    await expect.poll(async () => Number((await chain.pool())[0]?.maxFeePerGas)).toBeGreaterThan(100e9)
    const [second] = await chain.pool()
    await chain.mine()

    expect(await result).toMatchObject({ status: 200, transaction: second?.hash })
    expect(second?.hash).not.toBe(first?.hash)
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 1])
  })

  test('that block after block leaves out, with no reason given, offers more', async () => {
    const scene = await openScene(chain)
    const enough = parseGwei('1.5')
    scene.node.fault = only(broadcast, async (call, forward) => {
      if ((parseTransaction(call.params[0] as Hex).maxPriorityFeePerGas ?? 0n) >= enough) return forward()
      await chain.mine(3)
      return swallowed(call, forward)
    })

    expect(await pay(scene)).toMatchObject({ status: 200 })
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 1])
  })

  test('never offers more than maxFeePerGas: calls are refused until gas is cheaper', async () => {
    const scene = await openScene(chain, { chain: { maxFeePerGas: '20 gwei', settleTimeout: '2s' } })
    const fees = watchFees(scene)
    const order = await scene.order()
    const [result] = await scene.during([order], () => chain.setBaseFee('100'))
    expect(await result).toMatchObject({ status: 503, code: 'settlement_pending' })
    await expect.poll(scene.health).toBe(503)
    expect(await pay(scene)).toMatchObject({ status: 503, body: expect.stringContaining('maxFeePerGas') })
    await askedAgain(scene.node, broadcast, 1)

    await chain.setBaseFee('15')
    expect(await order.insist()).toMatchObject({ status: 200 })
    expect(Math.max(...fees.map(Number))).toBe(20e9)
    expect([await scene.revenue(), scene.upstream.seen.length]).toEqual([price, 1])
  })
})

describe("the signer's gas", () => {
  const fund = ({ signer }: Scene, ether: string) => chain.client.setBalance({ ...signer, value: parseEther(ether) })

  test('running out refuses calls before their work, fails the health check, and recovers once funded', async () => {
    const scene = await openScene(chain)
    await fund(scene, '0.0007')
    await scene.servers[0]?.close()
    const { url } = await scene.join()
    const health = async () => (await fetch(`${url}/scrip/health`)).json()

    let served = 0
    let order = await scene.order()
    let result = await order.send(url)
    for (; result.status === 200 && served < 20; served++) {
      order = await scene.order()
      result = await order.send(url)
    }
    expect(result).toMatchObject({ status: 503, code: 'signer_out_of_gas' })
    expect(served).toBeGreaterThan(2)
    expect([scene.upstream.seen.length, await scene.revenue()]).toEqual([served, BigInt(served) * price])
    expect(await health()).toMatchObject({ status: 'unavailable', checks: { 'eip155:84532': 'signer_out_of_gas' } })

    await fund(scene, '1')
    await expect.poll(health).toMatchObject({ status: 'ok' })
    expect(await order.send(url)).toMatchObject({ status: 200 })
  })

  test('vanishing during the work leaves the payment pending, and it settles once funded', async () => {
    const scene = await openScene(chain, { chain: { settleTimeout: '1s' } })
    const order = await scene.order()
    const [result] = await scene.during([order], () => fund(scene, '0'))
    expect(await result).toMatchObject({ status: 503, code: 'settlement_pending' })
    await expect.poll(scene.health).toBe(503)

    await fund(scene, '1')
    expect(await order.insist()).toMatchObject({ status: 200, body: 'answer' })
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 1])
  })
})

describe("the signer's nonces", () => {
  const useElsewhere = ({ signer: account }: Scene, terms: { nonce?: number; maxPriorityFeePerGas?: bigint } = {}) =>
    chain.client.sendTransaction({ account, to: stranger, gas: 21_000n, maxFeePerGas: parseGwei('50'), ...terms })

  test('move on when its key is used elsewhere', async () => {
    const scene = await openScene(chain)
    for (const nonce of [0, 1, 2]) await useElsewhere(scene, { nonce })

    expect([await pay(scene), await pay(scene)]).toMatchObject([{ status: 200 }, { status: 200 }])
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([2n * price, 5])
  })

  test('carry a payment again whose transaction another user of the key replaced', async () => {
    const scene = await openScene(chain)
    await chain.pauseMining()
    const result = pay(scene)
    await chain.pooled(1)
    await useElsewhere(scene, { nonce: 0, maxPriorityFeePerGas: parseGwei('50') })
    await chain.mine()
    await chain.client.setAutomine(true)

    expect(await result).toMatchObject({ status: 200 })
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 2])
  })

  test('never have a good payment refused, however often another user of the key takes them first', async () => {
    const scene = await openScene(chain)
    const takeNonce = only(
      broadcast,
      async ({ params }, forward) => {
        const hash = await useElsewhere(scene, { nonce: parseTransaction(params[0] as Hex).nonce })
        await chain.client.waitForTransactionReceipt({ hash })
        return forward()
      },
      5,
    )
    scene.node.fault = takeNonce

    expect(await pay(scene)).toMatchObject({ status: 200 })
    expect(await scene.revenue()).toBe(price)
  })

  test('have a gap filled, when a deep reorganisation has undone confirmed transactions', async () => {
    const scene = await openScene(chain)
    const head = await chain.head()
    await pay(scene)
    await pay(scene)
    await chain.rpc('anvil_reorg', [(await chain.head()) - head, []])
    expect(await scene.transactionsMined()).toBe(0)

    expect(await pay(scene)).toMatchObject({ status: 200 })
    expect(await scene.transactionsMined()).toBe(3)
  })

  test('have no gap filled whose transaction is back in the pool, since that would undo its payment', async () => {
    const scene = await openScene(chain)
    const { account: payer } = await chain.wallet(10n * price)
    await chain.mine()
    const { transaction } = await (await scene.order({ payer })).send()
    const raw = await chain.rpc('eth_getRawTransactionByHash', [transaction])
    await chain.pauseMining()
    await chain.rpc('anvil_reorg', [1, []])
    await chain.rpc(broadcast, [raw])
    const result = pay(scene)
    await askedAgain(scene.node, broadcast, 3)
    await chain.mine()

    expect(await result).toMatchObject({ status: 200 })
    expect(await scene.revenue()).toBe(2n * price)
  })

  test('have a gap filled whose transaction stays in the pool, block after block', async () => {
    const node = await startNode(chain)
    // anvil drops a transaction that offers too little, where other nodes keep it and count it as pending.
    node.fault = only('eth_getTransactionCount', async ({ params }, forward) => {
      const reply = await forward()
      return params[1] === 'pending' && reply.result === '0x0' ? { result: '0x1' } : reply
    })
    const scene = await openScene(chain, { node })
    const order = await scene.order()
    const result = order.send()
    await expect.poll(() => chain.mine().then(() => order.heard), { interval: 200 }).toBe(true)

    expect(await result).toMatchObject({ status: 200 })
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 2])
  })
})
