import { type Hex, parseEther, parseGwei, parseTransaction } from 'viem'
import { describe, expect, test } from 'vitest'
import {
  askedAgain,
  broadcast,
  type Order,
  openScene,
  price,
  receiptRequest,
  type Scene,
  startNode,
  useChain,
} from './faults/scene.js'
import { only, swallowed } from './support/rpc-proxy.js'
import { cancel, drain, inSeconds, signPayment, submit } from './support/x402.js'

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

describe('with three confirmations', () => {
  const settings = { chain: { confirmations: 3 } }

  test('a payment that a reorganisation undoes gets no answer until it is mined again, and is charged once', async () => {
    const scene = await openScene(chain, settings)
    const order = await scene.order()
    await chain.mine()
    await chain.pauseMining()
    const result = order.send()
    await chain.pooled(1)
    await chain.mine(2)
    await askedAgain(scene.node, receiptRequest)
    expect([await scene.revenue(), order.heard]).toEqual([price, false])

    await chain.rpc('anvil_reorg', [2, []])
    expect(await scene.revenue()).toBe(0n)
    await chain.pooled(1)
    await chain.mine(2)
    await askedAgain(scene.node, receiptRequest)
    expect([await scene.revenue(), order.heard]).toEqual([price, false])

    await chain.mine()
    const { status, transaction = '0x' } = await result
    const { blockNumber } = await chain.client.getTransactionReceipt({ hash: transaction })
    expect([status, await scene.revenue()]).toEqual([200, price])
    expect(await scene.query('SELECT block FROM payments')).toEqual([{ block: Number(blockNumber) }])
  })

  test('a payment that the new chain cancels gets no answer', async () => {
    const scene = await openScene(chain, settings)
    const order = await scene.order()
    await chain.mine()
    const result = order.send()
    await expect.poll(scene.revenue).toBe(price)
    scene.node.fault = only(broadcast, swallowed)
    await chain.rpc('anvil_reorg', [1, []])
    await cancel(chain, order.payer, order.payment.authorization.nonce)
    scene.node.fault = undefined
    await expect.poll(() => chain.mine().then(() => order.heard), { interval: 200 }).toBe(true)

    expect(await result).toMatchObject({ status: 402, code: 'payment_cancelled' })
    expect([await scene.revenue(), await scene.paymentStates()]).toEqual([0n, ['failed']])
  })
})

describe('between verifying and settling, an authorization', () => {
  test('that someone else submits has paid the seller, and is served', async () => {
    const scene = await openScene(chain)
    const order = await scene.order()
    let theirs: Hex | undefined
    const [result] = await scene.during([order], async () => {
      theirs = await submit(chain, order.payment)
    })

    expect(await result).toEqual({ status: 200, body: 'answer', transaction: theirs })
    expect([await scene.revenue(), await scene.paymentStates()]).toEqual([price, ['settled']])
  })

  const respend =
    (terms: object) =>
    async ({ payer, payment }: Order) =>
      submit(chain, await signPayment(payer, { ...payment.authorization, ...terms }))

  test.each([
    ['is cancelled', 'payment_cancelled', 0n, (o: Order) => cancel(chain, o.payer, o.payment.authorization.nonce)],
    ['has its nonce spent on another payee', 'payment_cancelled', 0n, respend({ to: stranger })],
    ['has its nonce spent on a smaller amount', 'payment_cancelled', 1n, respend({ value: 1n })],
    ['loses its funds', 'insufficient_funds', 0n, ({ payer }: Order) => drain(chain, payer)],
  ])('that %s gets no answer, even on a retry', async (_name, code, revenue, spoil) => {
    const scene = await openScene(chain)
    const order = await scene.order()
    const [result] = await scene.during([order], () => spoil(order))

    expect(await result).toMatchObject({ status: 402, code })
    expect(await order.send()).toMatchObject({ status: 402 })
    expect([await scene.revenue(), await scene.query('SELECT id FROM journal')]).toEqual([revenue, []])
  })

  // These are last in the file, because the chain's clock cannot be put back.
  test("that is valid by the gateway's clock, and not yet by the chain's, waits for the chain", async () => {
    const scene = await openScene(chain)
    scene.skip(20_000)
    const result = (await scene.order({ validAfter: inSeconds(15) })).send()
    await expect.poll(scene.transactionsMined).toBe(1)
    await askedAgain(scene.node, 'eth_call')
    await chain.rpc('evm_increaseTime', [16])
    await chain.mine()

    expect(await result).toMatchObject({ status: 200 })
    expect(await scene.revenue()).toBe(price)
  })

  test('that expires while its transaction is stuck gets no answer, and its nonce is spent on nothing', async () => {
    const scene = await openScene(chain, { chain: { settleTimeout: '15s' } })
    const order = await scene.order({ validBefore: inSeconds(60) })
    scene.node.fault = only(broadcast, swallowed)
    const result = order.send()
    await askedAgain(scene.node, broadcast, 1)
    scene.skip(61_000)
    await chain.rpc('evm_increaseTime', [61])
    await chain.mine()
    await askedAgain(scene.node, broadcast, 2)
    scene.node.fault = undefined

    expect(await result).toMatchObject({ status: 402, code: 'payment_expired' })
    await expect.poll(scene.transactionsMined).toBe(1)
    const { transactions } = await chain.client.getBlock({ includeTransactions: true })
    expect(transactions).toMatchObject([{ to: scene.signer.address.toLowerCase(), input: '0x' }])
    expect(await pay(scene)).toMatchObject({ status: 200 })
  })
})
