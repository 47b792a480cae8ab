import { describe, expect, test } from 'vitest'
import { askedAgain, broadcast, openScene, price, receiptRequest, startNode, useChain } from './faults/scene.js'
import { dead, type Fault, laggingAt, only, refusing, replyLost, silent, throttled } from './support/rpc-proxy.js'
import { inSeconds, submit } from './support/x402.js'

const chain = useChain()

describe('a node that times out', () => {
  const hasty = { chain: { rpcTimeout: '1s' } }

  test('before the work is a 503 that costs nothing, and the same payment works once it answers', async () => {
    const scene = await openScene(chain, hasty)
    const order = await scene.order()
    scene.node.fault = silent
    expect(await order.send()).toMatchObject({ status: 503, code: 'chain_unavailable' })
    expect(scene.upstream.seen).toEqual([])

    scene.node.fault = undefined
    expect(await order.insist()).toMatchObject({ status: 200 })
    expect(await scene.revenue()).toBe(price)
  })

  test.each([
    ['a broadcast that never arrived', () => only(broadcast, silent, 1)],
    ['a broadcast that arrived', () => only(broadcast, replyLost)],
    ['a receipt', () => only(receiptRequest, silent, 1)],
  ])('on %s leads to one transaction and the answer', async (_name, fault) => {
    const scene = await openScene(chain, hasty)
    const order = await scene.order()
    await scene.during([order], () => {
      scene.node.fault = fault()
    })
    await expect.poll(() => order.heard).toBe(true)

    expect(await order.send()).toMatchObject({ status: 200, body: 'answer' })
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 1])
  })
})

describe('a node that limits requests', () => {
  test.each([
    ['HTTP 429', throttled],
    ['an error in JSON-RPC', refusing('Your app has exceeded its compute units per second capacity')],
  ])('by %s is asked again, at every step of a payment', async (_name, fault) => {
    const scene = await openScene(chain)
    const refused = new Set<string>()
    scene.node.fault = (call, forward) => {
      if (refused.has(call.method)) return forward()
      refused.add(call.method)
      return fault(call, forward)
    }

    expect(await (await scene.order()).send()).toMatchObject({ status: 200 })
    expect([...refused]).toEqual(expect.arrayContaining(['eth_call', broadcast, receiptRequest]))
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 1])
  })

  test('without end is asked a few times, and the buyer is told to retry', async () => {
    const scene = await openScene(chain)
    const before = scene.node.count('eth_call')
    scene.node.fault = throttled

    expect(await (await scene.order()).send()).toMatchObject({ status: 503, code: 'chain_unavailable' })
    // Another read of the same call may give up first, and answer the buyer.
    await expect.poll(() => scene.node.count('eth_call') - before).toBe(3)
  })
})

describe('a fallback', () => {
  const onAnotherChain = only('eth_chainId', () => ({ result: '0x1' }))

  async function withFallback(settings: object = {}) {
    const fallback = await startNode(chain)
    return { ...(await openScene(chain, { fallback, chain: { rpcTimeout: '1s', ...settings } })), fallback }
  }

  test.each([
    ['drops connections', dead],
    ['is silent', silent],
    ['answers with a proxy error', (() => ({ status: 502 })) as Fault],
    ['refuses every request', refusing('no backend is healthy')],
  ])('settles a payment whose node %s from the middle of the call', async (_name, fault) => {
    const scene = await withFallback()
    const [result] = await scene.during([await scene.order()], () => {
      scene.node.fault = fault
    })

    expect(await result).toMatchObject({ status: 200 })
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 1])
  })

  test('lets a gateway start while its first node is down, which is used again once it is back', async () => {
    const [node, fallback] = [await startNode(chain), await startNode(chain)]
    node.fault = dead
    const scene = await openScene(chain, { node, fallback, chain: { rpcTimeout: '1s' } })
    const pay = async () => expect(await (await scene.order()).insist()).toMatchObject({ status: 200 })
    await pay()

    node.fault = undefined
    await expect.poll(() => pay().then(() => node.count(broadcast)), { interval: 200 }).toBeGreaterThan(0)
  })

  test('keeps calls away from a silent node for as long as it stays silent', async () => {
    const scene = await withFallback()
    const pay = async () => expect(await (await scene.order()).insist()).toMatchObject({ status: 200 })
    scene.node.fault = silent
    await pay()
    const calls = scene.node.count('eth_call')
    const probes = () => scene.node.count('eth_chainId') + scene.node.count('eth_blockNumber')
    const probed = probes()

    await expect.poll(() => pay().then(probes), { interval: 200 }).toBeGreaterThanOrEqual(probed + 2)
    expect(scene.node.count('eth_call')).toBe(calls)
  })

  test('on another chain stops the gateway from starting', async () => {
    const fallback = await startNode(chain)
    fallback.fault = onAnotherChain

    await expect(openScene(chain, { fallback })).rejects.toThrow(/has chain id 1, not 84532/)
  })

  test('that turns out to be on another chain after a failure is never believed', async () => {
    const scene = await withFallback()
    scene.node.fault = dead
    expect(await (await scene.order()).insist()).toMatchObject({ status: 200 })
    scene.fallback.fault = dead
    expect(await (await scene.order()).send()).toMatchObject({ status: 503 })
    scene.fallback.fault = onAnotherChain

    expect(await (await scene.order()).send()).toMatchObject({ status: 503, code: 'chain_unavailable' })
    expect(scene.upstream.seen).toHaveLength(1)
  })

  test('takes over from a node that answers but has stopped following the chain', async () => {
    const scene = await withFallback({ settleTimeout: '20s' })
    scene.node.fault = laggingAt(await chain.head())

    expect(await (await scene.order()).send()).toMatchObject({ status: 200 })
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 1])
  })

  test('that lags leaves a payment pending and never refused, until it catches up', async () => {
    const scene = await withFallback({ settleTimeout: '2s' })
    const order = await scene.order()
    scene.fallback.fault = laggingAt(await chain.head())
    scene.node.fault = dead
    expect(await order.send()).toMatchObject({ status: 503, code: 'settlement_pending' })
    expect(await order.send()).toMatchObject({ status: 409 })

    scene.fallback.fault = undefined
    expect(await order.insist()).toMatchObject({ status: 200 })
    expect([await scene.revenue(), await scene.transactionsMined()]).toEqual([price, 1])
  })

  test('that lags lets no payer spend the same funds twice', async () => {
    const scene = await withFallback()
    const { account: payer } = await chain.wallet(price)
    const stale = laggingAt(await chain.head())
    expect(await (await scene.order({ payer })).insist()).toMatchObject({ status: 200 })
    scene.fallback.fault = stale
    scene.node.fault = dead

    expect(await (await scene.order({ payer })).insist()).toMatchObject({ status: 402, code: 'insufficient_funds' })
    expect(scene.upstream.seen).toHaveLength(1)
  })
})

describe("a provider whose nodes disagree about the chain's head", () => {
  /** Reads go to a node that has not seen the payment, and all else to one that has. */
  function splitBrain(head: number): Fault {
    const stale = laggingAt(head)
    return (call, forward) => {
      if (call.method === 'eth_call') return stale(call, forward)
      return call.method === receiptRequest ? { result: null } : forward()
    }
  }

  test.each([
    ['the token would now refuse it', 0],
    ["it has expired by the gateway's clock", 700_000],
  ])('never has a payment that was made called failed because %s', async (_name, skipped) => {
    const scene = await openScene(chain, { chain: { settleTimeout: '3s' } })
    const order = await scene.order({ validBefore: inSeconds(600) })
    scene.node.fault = splitBrain(await chain.head())
    const result = order.send()
    await expect.poll(scene.revenue).toBe(price)
    scene.skip(skipped)
    expect(await result).toMatchObject({ status: 503, code: 'settlement_pending' })

    scene.node.fault = undefined
    expect(await order.insist()).toMatchObject({ status: 200 })
    expect([await scene.revenue(), await scene.paymentStates()]).toEqual([price, ['settled']])
  })
})

describe("a provider's limit on log ranges", () => {
  function limitLogs(most: number, refusal: Fault, ranges: number[]): Fault {
    return only('eth_getLogs', (call, forward) => {
      const { fromBlock, toBlock } = call.params[0] as { fromBlock: string; toBlock: string }
      const range = Number(toBlock) - Number(fromBlock) + 1
      ranges.push(range)
      return range > most ? refusal(call, forward) : forward()
    })
  }

  /** Only a search of the logs finds a payment that someone else submitted. */
  async function settleElsewhere(settings: object, refusal: Fault): Promise<number[]> {
    const scene = await openScene(chain, { chain: { settleTimeout: '15s', ...settings } })
    const order = await scene.order()
    const ranges: number[] = []
    scene.node.fault = limitLogs(10, refusal, ranges)
    const [result] = await scene.during([order], async () => {
      await chain.mine(15)
      await submit(chain, order.payment)
    })
    expect(await result).toMatchObject({ status: 200 })
    return ranges
  }

  test('is never passed when maxLogRange states it', async () => {
    expect(Math.max(...(await settleElsewhere({ maxLogRange: 10 }, dead)))).toBe(10)
  })

  test.each([
    ['an error in JSON-RPC', refusing('block range is too wide')],
    ['HTTP 400', refusing('You can make eth_getLogs requests with up to a 10 block range', 400)],
    ['a bare HTTP 413', (() => ({ status: 413 })) as Fault],
    ['words that sound like a rate limit', refusing('the block range exceeds the request limit')],
  ])('is found by asking for less, when the refusal is %s', async (_name, refusal) => {
    const ranges = await settleElsewhere({}, refusal)
    expect(ranges[0]).toBeGreaterThan(10)
    expect(ranges.at(-1)).toBeLessThanOrEqual(10)
  })
})

describe('a settlement that outlasts settleTimeout', () => {
  test('is a 503 and never a 402, and the retry gets the answer without new work', async () => {
    const scene = await openScene(chain, { chain: { settleTimeout: '1s' } })
    const order = await scene.order()
    await chain.pauseMining()
    const [result] = await scene.during([order])
    expect(await result).toMatchObject({ status: 503, code: 'settlement_pending' })
    expect(await order.send()).toMatchObject({ status: 409, code: 'attempt_in_progress' })
    const keyless = await fetch(`${scene.url}/paid/a`, { headers: order.payment.headers })
    expect([keyless.status, await keyless.json()]).toMatchObject([409, { code: 'payment_in_progress' }])
    await askedAgain(scene.node, broadcast, 1)

    await chain.mine()
    expect(await order.insist()).toMatchObject({ status: 200, body: 'answer' })
    expect([await scene.revenue(), await scene.transactionsMined(), scene.upstream.seen.length]).toEqual([price, 1, 1])
    await expect.poll(() => scene.query('SELECT id FROM holds UNION ALL SELECT id FROM owed')).toEqual([])
  })
})
