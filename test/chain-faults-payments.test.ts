import type { Hex } from 'viem'
import { describe, expect, test } from 'vitest'
import {
  askedAgain,
  broadcast,
  type Order,
  openScene,
  price,
  receiptRequest,
  type Scene,
  useChain,
} from './faults/scene.js'
import { only, swallowed } from './support/rpc-proxy.js'
import { cancel, drain, inSeconds, signPayment, submit } from './support/x402.js'

const chain = useChain()
const stranger = '0x000000000000000000000000000000000000dEaD'

const pay = async (scene: Scene) => (await scene.order()).send()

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
    const validAfter = inSeconds(15)
    const result = (await scene.order({ validAfter })).send()
    await expect.poll(scene.transactionsMined).toBe(1)
    await askedAgain(scene.node, 'eth_call')
    await chain.client.setNextBlockTimestamp({ timestamp: validAfter + 1n })
    await chain.mine()

    expect(await result).toMatchObject({ status: 200 })
    expect(await scene.revenue()).toBe(price)
  })

  test('that expires while its transaction is stuck gets no answer, and its nonce is spent on nothing', async () => {
    const scene = await openScene(chain, { chain: { settleTimeout: '20s' } })
    const order = await scene.order({ validBefore: inSeconds(60) })
    scene.node.fault = only(broadcast, swallowed)
    const result = order.send()
    await askedAgain(scene.node, broadcast, 1)
    scene.skip(61_000)
    await chain.client.setNextBlockTimestamp({ timestamp: order.payment.authorization.validBefore })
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
