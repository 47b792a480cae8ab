import { randomUUID } from 'node:crypto'
import fc from 'fast-check'
import { encodeFunctionData, erc20Abi, parseAbi, parseEther } from 'viem'
import { afterAll, afterEach, beforeAll, describe, expect, inject, onTestFinished, test } from 'vitest'
import { installChannels } from '../../src/chain/local/channels.js'
import { installPermit2 } from '../../src/chain/local/permit2.js'
import { Instrument, Kinds, Problem, paymentChannel, Right, serve } from '../../src/index.js'
import { audit } from '../../src/operations/audit.js'
import { refund } from '../../src/operations/refund.js'
import { channelsAddress } from '../../src/rails/channel/contract.js'
import { decodeChannelPayload, type OfferedDeposit } from '../../src/rails/channel/payload.js'
import { permit2Address } from '../../src/rails/permit2/contracts.js'
import { localNetwork } from '../../src/values/network.js'
import { startTestChain, type TestChain } from '../support/chain.js'
import { type ChannelBuyer, channelBuyer, officialChannelFacilitator } from '../support/channels.js'
import { silentLog, startExchange, type TestExchange, type TestExchangeOptions } from '../support/exchange.js'
import { approve, sendAs } from '../support/permit2.js'
import { createDatabase } from '../support/postgres.js'
import { only, silent, startRpcProxy } from '../support/rpc-proxy.js'
import { gate } from '../support/upstream.js'
import { decodeHeader, drain, paymentHeader, signPayment, usdc } from '../support/x402.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
  await Promise.all([installChannels(chain.operator), installPermit2(chain.operator)])
})
afterAll(() => chain.stop())

const routes = {
  'ANY /paid': { price: '$0.001' },
  'ANY /half': { price: '$0.0005' },
  'ANY /metered': { price: { min: '$0', max: '$0.001' } },
  'ANY /channel-only': { price: '$0.001', conditions: [{ kind: 'paymentChannel' }] },
}

function openShop(claimEvery: string, options: TestExchangeOptions = {}): Promise<TestExchange> {
  const channels = { minDeposit: '$0.003', claimEvery }
  return startExchange(chain, { routes, ...options, chain: { channels, ...options.chain } })
}

const buyerAt = (shop: TestExchange, deposit?: bigint) => channelBuyer(chain, `${shop.url}/paid`, 100_000n, { deposit })
const codeOf = async (response: Response) => [response.status, (await response.json()).code]

async function calls(buyer: ChannelBuyer, url: string, count: number): Promise<void> {
  for (let call = 0; call < count; call++) expect((await buyer.fetch(url)).status).toBe(200)
}

const faultsOf = async ({ config }: TestExchange) => (await audit(config)).discrepancies.map(({ code }) => code)

async function repay({ config }: TestExchange, { headers }: Response) {
  const keys = { key: (await chain.wallet(1000n)).key, gasKey: await chain.gasKey() }
  return refund(config, headers.get('scrip-receipt') ?? '', { keys: () => keys })
}

describe('one gateway', () => {
  let shop: TestExchange
  let node: Awaited<ReturnType<typeof startRpcProxy>>
  let paid: string
  beforeAll(async () => {
    node = await startRpcProxy(chain.url)
    shop = await openShop('1d', { chain: { rpcUrl: node.url } })
    paid = `${shop.url}/paid`
  })
  afterEach(async () => {
    shop.upstream.handler = undefined
    expect(await faultsOf(shop)).toEqual([])
  })
  afterAll(() => Promise.all([shop.stop(), node.stop()]))

  test('the official client deposits once, calls with no word to the chain, and tops up', async () => {
    const buyer = await buyerAt(shop)
    const first = decodeHeader(await buyer.fetch(paid), 'payment-response')
    expect(first).toMatchObject({ transaction: expect.stringMatching(/^0x/), extra: { chargedAmount: '1000' } })
    const asked = () => ['eth_call', 'eth_estimateGas', 'eth_sendRawTransaction'].map((method) => node.count(method))
    const before = asked()
    await calls(buyer, paid, 2)
    expect(asked()).toEqual(before)
    await calls(buyer, paid, 1)
    expect(await buyer.onChain()).toEqual({ balance: 6000n, claimed: 0n })
    expect(await buyer.storage.get(buyer.id)).toMatchObject({ chargedCumulativeAmount: '4000', balance: '6000' })
  })

  test('a deposit whose call fails is not sent, and the same one then works once', async () => {
    const buyer = await buyerAt(shop)
    const headers = paymentHeader(await buyer.payment(0n, 0n))
    shop.upstream.handler = (_request, response) => response.writeHead(500).end()
    expect([(await fetch(paid, { headers })).status, (await buyer.onChain()).balance]).toEqual([500, 0n])
    shop.upstream.handler = undefined
    const runs = shop.upstream.seen.length
    await Promise.all(Array.from({ length: 8 }, () => fetch(paid, { headers })))
    expect(await codeOf(await fetch(paid, { headers }))).toEqual([402, 'payment_used'])
    expect([shop.upstream.seen.length - runs, (await buyer.onChain()).balance]).toEqual([1, 3000n])
  })

  test('a buyer who empties the wallet during the work gets no answer, and can open the channel later', async () => {
    const buyer = await buyerAt(shop)
    shop.upstream.handler = (_request, response) => drain(chain, buyer.account).then(() => response.end('secret'))
    expect(await codeOf(await buyer.fetch(paid))).toEqual([402, 'insufficient_funds'])
    shop.upstream.handler = undefined
    await chain.fund(buyer.account.address, 3000n)
    await calls(buyer, paid, 1)
  })

  test('a client that has lost its count recovers it from the 402, and deposits no more', async () => {
    const buyer = await buyerAt(shop, 10_000n)
    await calls(buyer, paid, 2)
    await buyer.storage.delete(buyer.id)
    await calls(buyer, paid, 1)
    await buyer.storage.set(buyer.id, {})
    await calls(buyer, paid, 1)
    expect(await buyer.storage.get(buyer.id)).toMatchObject({ chargedCumulativeAmount: '4000', balance: '10000' })
  })

  test('a busy channel is a 409, and a second deposit waits for the first', async () => {
    const buyer = await buyerAt(shop)
    const [service, runs] = [gate(), shop.upstream.seen.length]
    shop.upstream.handler = (_request, response) => service.opened.then(() => response.end())
    const first = buyer.fetch(paid)
    await expect.poll(() => shop.upstream.seen.length).toBe(runs + 1)
    const others = [await buyer.voucher(1000n), paymentHeader(await buyer.payment(1000n, 0n))]
    for (const headers of others) expect(await codeOf(await fetch(paid, { headers }))).toEqual([409, 'channel_busy'])
    expect((await buyer.fetch(paid)).status).toBe(409)
    service.open()
    expect([(await first).status, (await buyer.onChain()).balance]).toEqual([200, 3000n])
  })

  test('a metered call costs what the service says and at least one unit, so no total serves twice', async () => {
    const buyer = await buyerAt(shop, 10_000n)
    const metered = `${shop.url}/metered`
    const costing = (cost: string) => {
      shop.upstream.handler = (_request, response) => response.writeHead(200, { 'scrip-cost': cost }).end()
    }
    costing('$0.0005')
    await calls(buyer, metered, 1)
    // It comes to the same total as the metered call did.
    await calls(buyer, `${shop.url}/half`, 1)
    costing('$0')
    await calls(buyer, metered, 2)
    expect(await buyer.storage.get(buyer.id)).toMatchObject({ chargedCumulativeAmount: '1002' })
    const headers = await buyer.voucher(1001n)
    for (const url of [metered, `${shop.url}/half`]) {
      expect(await codeOf(await fetch(url, { headers }))).toEqual([402, 'payment_used'])
    }
  })

  test('a refund gives back what is unspent, and cannot be made to loop', async () => {
    const buyer = await buyerAt(shop, 10_000n)
    await calls(buyer, paid, 2)
    const runs = shop.upstream.seen.length
    expect(await buyer.scheme.refund(paid, { amount: '500' })).toMatchObject({ success: true, amount: '500' })
    await expect(buyer.scheme.refund(paid, { amount: '1' })).rejects.toThrow('refund_amount_invalid')
    await buyer.storage.delete(buyer.id)
    expect(await buyer.scheme.refund(paid)).toMatchObject({ amount: '7500', transaction: expect.stringMatching(/^0x/) })
    expect(await buyer.onChain()).toEqual({ balance: 2000n, claimed: 2000n })
    expect([await chain.balanceOf(buyer.account.address), shop.upstream.seen.length]).toEqual([98_000n, runs])
    const headers = await buyer.voucher(2000n)
    expect(await codeOf(await fetch(paid, { headers }))).toEqual([402, 'channel_exhausted'])
    await calls(buyer, paid, 1)
  })

  test("scrip refund repays one call to the buyer's wallet, once, and not its deposit", async () => {
    const buyer = await buyerAt(shop)
    for (const call of [await buyer.fetch(paid), await buyer.fetch(paid)]) {
      expect(await repay(shop, call)).toMatchObject({ outcome: 'refunded', amount: 1000n })
      expect(await repay(shop, call)).toMatchObject({ outcome: 'already_refunded' })
    }
    expect(await chain.balanceOf(buyer.account.address)).toBe(99_000n)
  })

  test("scrip refund gives no wallet's money to the key that only signed for it", async () => {
    const { account: voucherSigner } = await chain.wallet(0n)
    const buyer = await channelBuyer(chain, paid, 100_000n, { voucherSigner })
    await expect(repay(shop, await buyer.fetch(paid))).rejects.toMatchObject({
      code: 'refund_unsupported',
      message: expect.stringContaining(buyer.account.address),
    })
  })

  test('a route with the paymentChannel condition takes no other payment', async () => {
    const url = `${shop.url}/channel-only`
    const buyer = await buyerAt(shop)
    const refusal = await fetch(url)
    const { accepts } = decodeHeader(refusal, 'payment-required')
    expect(accepts.map(({ scheme }) => scheme)).toEqual(['batch-settlement'])
    expect(refusal.headers.get('www-authenticate')).toBeNull()
    expect(await refusal.json()).not.toHaveProperty('accepts')
    const { headers } = await signPayment(buyer.account, { to: shop.payTo, value: 1000n })
    expect(await codeOf(await fetch(url, { headers }))).toEqual([402, 'channel_required'])
    await calls(buyer, url, 2)
    expect(await chain.balanceOf(buyer.account.address)).toBe(97_000n)
  })

  test('a bad credential gets a 4xx that names its fault, and reaches nothing', async () => {
    const [buyer, other] = [await buyerAt(shop), await buyerAt(shop, 2999n)]
    const good = await buyer.payment(0n, 0n)
    const { voucher, channelConfig, deposit } = decodeChannelPayload(good.payload) as never as Record<string, object>
    const changed = (payload: object) => paymentHeader({ ...good, payload: { ...good.payload, ...payload } })
    const onTerms = async (terms: object, extra: object = {}) => {
      const asked = { ...buyer.accepted, ...terms, extra: { ...buyer.accepted.extra, ...extra } }
      return paymentHeader({ ...good, ...(await buyer.scheme.createPaymentPayload(2, asked)) })
    }
    const cases = [
      [400, 'malformed_payment', changed({ type: 'claim' })],
      [400, 'malformed_payment', changed({ voucher: { ...voucher, maxClaimableAmount: 2n ** 128n } })],
      [402, 'invalid_signature', changed({ voucher: { ...voucher, maxClaimableAmount: '2000' } })],
      [402, 'invalid_signature', changed({ deposit: { ...deposit, amount: '4000' } })],
      [402, 'wrong_channel', changed({ channelConfig: { ...channelConfig, payer: shop.payTo } })],
      [402, 'wrong_channel', await onTerms({ payTo: other.account.address })],
      [402, 'wrong_channel', await onTerms({}, { receiverAuthorizer: other.account.address })],
      [402, 'wrong_channel', await onTerms({}, { withdrawDelay: 900 })],
      [402, 'unsupported_deposit', await onTerms({}, { assetTransferMethod: 'permit2' })],
      [402, 'payment_expired', await onTerms({ maxTimeoutSeconds: -5 })],
      [402, 'channel_miscounted', await onTerms({ amount: '999' })],
      [402, 'deposit_too_small', paymentHeader(await other.payment(0n, 0n))],
      [402, 'channel_not_found', await other.voucher(0n)],
      [402, 'nothing_to_refund', changed({ type: 'refund' })],
    ] as const
    const runs = shop.upstream.seen.length
    for (const [status, code, headers] of cases) {
      expect(await codeOf(await fetch(paid, { headers }))).toEqual([status, code])
    }
    expect(shop.upstream.seen.length).toBe(runs)
  })

  test('any payload is read or refused with a 400', async () => {
    const { payload } = await (await buyerAt(shop)).payment(0n, 0n)
    const member = fc.constantFrom('type', 'channelConfig', 'voucher', 'deposit', 'amount')
    const property = fc.property(member, fc.jsonValue(), (name, value) => {
      try {
        expect(decodeChannelPayload({ ...payload, [name]: value }).voucher.maxClaimableAmount).toBe(1000n)
      } catch (error) {
        expect(error instanceof Problem && error.status).toBe(400)
      }
    })
    fc.assert(property, { seed: 1, numRuns: 300 })
  })
})

test('a paymentChannel condition serialises, proves, and holds only for a payment from a channel', async () => {
  const price = { network: localNetwork, asset: usdc, amount: 1000n, payTo: usdc } as const
  const conditions = [paymentChannel([price])]
  const text = JSON.stringify(
    new Instrument({ rights: [new Right({ capability: { kind: 'constant', value: 1 }, conditions })] }),
  )
  const instrument = new Kinds().deserialise(text)
  expect(JSON.parse(JSON.stringify(instrument))).toEqual(JSON.parse(text))
  const right = instrument.rights[0] as Right
  await expect(right.exercise({})).rejects.toMatchObject({ code: 'cannot_prove' })
  const prover = {
    address: usdc,
    payByChannel: async () => ({ kind: 'payment', rail: 'x402', credential: 'c' }) as const,
  }
  const proofs = await right.exercise(prover)
  const verify = (found: object, given = proofs) =>
    right.verify(given, {
      now: Date.now,
      payment: async ({ credential }) => ({ payer: credential, price: { ...price, ...found } }),
    })
  expect(await verify({ channel: {} })).toMatchObject({ ok: true, payer: 'c', cost: { kind: 'payment', price } })
  expect(await verify({})).toMatchObject({ problem: { code: 'channel_required' } })
  expect(await verify({ channel: {} }, [])).toMatchObject({ problem: { code: 'payment_required' } })
})

test('two nodes on PostgreSQL share a channel, claim it once, and refund only what is unspent', async () => {
  const shop = await openShop('1s', { nodes: 2, config: { database: await createDatabase(inject('postgresUrl')) } })
  onTestFinished(() => shop.stop())
  const at = (turn: number) => `${shop.urls[turn % 2]}/paid`
  const buyer = await buyerAt(shop, 20_000n)
  await calls(buyer, at(0), 1)
  const totals = await Promise.all(Array.from({ length: 9 }, (_, n) => buyer.voucher(1000n * BigInt(n + 1))))
  const twice = totals.flatMap((headers) => [0, 1].map((turn) => fetch(at(turn), { headers })))
  expect((await Promise.all(twice)).filter(({ ok }) => ok)).toHaveLength(9)
  await expect.poll(() => chain.balanceOf(shop.payTo)).toBe(10_000n)

  const { payload, ...envelope } = await buyer.payment(10_000n, 20_000n)
  const refund = paymentHeader({ ...envelope, payload: { ...payload, type: 'refund' } })
  const next = await buyer.voucher(10_000n)
  const [call] = await Promise.all([next, refund, refund].map((headers, turn) => fetch(at(turn), { headers })))
  await fetch(at(0), { headers: refund })
  const spent = call?.ok ? 11_000n : 10_000n
  expect(await buyer.onChain()).toEqual({ balance: spent, claimed: spent })
  expect([await chain.balanceOf(buyer.account.address), await faultsOf(shop)]).toEqual([100_000n - spent, []])
})

test.each(['eip3009', 'permit2'])('a deposit by %s counts once, whoever sends it', async (transfer) => {
  const shop = await openShop('1d', { chain: { asset: { transfer } } })
  onTestFinished(() => shop.stop())
  const [url, buyer] = [`${shop.url}/paid`, await buyerAt(shop)]
  if (transfer === 'permit2') {
    expect(await codeOf(await buyer.fetch(url))).toEqual([412, 'permit2_allowance_required'])
    const { account } = buyer
    await chain.client.setBalance({ address: account.address, value: parseEther('1') })
    const approval = { address: usdc, abi: erc20Abi, functionName: 'approve', args: [permit2Address, 6000n] } as const
    await chain.client.waitForTransactionReceipt({ hash: await chain.client.writeContract({ ...approval, account }) })
  }
  await calls(buyer, url, 3)

  const [topUp, stranger] = [await buyer.payment(3000n, 3000n), await officialChannelFacilitator(chain)]
  shop.upstream.handler = async (_request, response) => {
    response.end((await stranger.settle(topUp, buyer.accepted)).transaction)
  }
  const answer = await fetch(url, { headers: paymentHeader(topUp) })
  expect(decodeHeader(answer, 'payment-response')).toMatchObject({
    transaction: await answer.text(),
    extra: { channelState: { balance: '6000', chargedCumulativeAmount: '4000' } },
  })
  expect([await buyer.onChain(), await faultsOf(shop)]).toEqual([{ balance: 6000n, claimed: 0n }, []])
})

test('a deposit by Permit2 that other transfers only resemble adds nothing to its channel', async () => {
  const shop = await openShop('1d', { chain: { asset: { transfer: 'permit2' } } })
  onTestFinished(() => shop.stop())
  const [url, buyer, stranger] = [`${shop.url}/paid`, await buyerAt(shop), await officialChannelFacilitator(chain)]
  const { address } = buyer.account
  await approve(chain, address, usdc)
  const [offered, real] = [await buyer.payment(0n, 0n), await buyer.payment(0n, 0n, '4000')]
  const { nonce } =
    (offered.payload as never as { deposit: OfferedDeposit }).deposit.authorization.permit2Authorization ?? {}
  const abi = parseAbi(['function invalidateUnorderedNonces(uint256, uint256)', 'function transfer(address, uint256)'])
  const args = [BigInt(nonce ?? 0) >> 8n, 1n << (BigInt(nonce ?? 0) & 255n)] as const
  const service = gate()
  shop.upstream.handler = (_request, response) => service.opened.then(() => response.end())
  const answer = fetch(url, { headers: paymentHeader(offered) })
  await expect.poll(() => shop.upstream.seen.length).toBe(1)

  expect(await stranger.settle(real, buyer.accepted)).toMatchObject({ success: true })
  // Any call makes the gateway read a channel that looks short.
  await fetch(url, { headers: await buyer.voucher(0n) })
  const spend = encodeFunctionData({ abi, functionName: 'invalidateUnorderedNonces', args })
  await sendAs(chain, address, { to: permit2Address, data: spend })
  // As a deposit in any other channel would log it.
  const move = encodeFunctionData({ abi, functionName: 'transfer', args: [channelsAddress, 3000n] })
  await sendAs(chain, address, { to: usdc, data: move })
  service.open()
  const { channelState } = decodeHeader(await answer, 'payment-response').extra
  expect(channelState.balance).toBe(String((await buyer.onChain()).balance))
})

/** Starts the shop's gateway again, with another key for gas. */
async function restart(shop: TestExchange, more: object = {}): Promise<string> {
  const env = { ...shop.env, SCRIP_SIGNER_KEY: await chain.gasKey(), ...more }
  const server = await serve(shop.config, { env, log: silentLog })
  onTestFinished(() => server.close({ grace: 0 }))
  return `${server.url}/paid`
}

test('a deposit and a refund that a stopped node left unsent are finished by the next', async () => {
  const node = await startRpcProxy(chain.url)
  const shop = await openShop('1d', { chain: { rpcUrl: node.url } })
  onTestFinished(async () => void (await Promise.all([shop.stop(), node.stop()])))
  const [opener, closer] = [await buyerAt(shop), await buyerAt(shop)]
  await calls(closer, `${shop.url}/paid`, 1)
  node.fault = only('eth_sendRawTransaction', silent)
  const headers = { ...paymentHeader(await opener.payment(0n, 0n)), 'idempotency-key': randomUUID() }
  const lost = Promise.allSettled([fetch(`${shop.url}/paid`, { headers }), closer.scheme.refund(`${shop.url}/paid`)])
  await expect.poll(() => shop.query('SELECT id FROM transactions WHERE lease_until IS NOT NULL')).toHaveLength(2)
  await shop.servers[0]?.close({ grace: 0 })
  await lost
  node.fault = undefined

  const url = await restart(shop)
  await expect.poll(async () => (await fetch(url, { headers })).status).toBe(200)
  await expect.poll(closer.onChain).toEqual({ balance: 1000n, claimed: 1000n })
  expect([shop.upstream.seen.length, (await opener.onChain()).balance, await faultsOf(shop)]).toEqual([2, 3000n, []])
})

test('under a new secret, what the old channels owe is claimed with the previous one', async () => {
  const shop = await openShop('1d')
  onTestFinished(() => shop.stop())
  const buyer = await buyerAt(shop)
  await calls(buyer, `${shop.url}/paid`, 2)
  await shop.servers[0]?.close({ grace: 0 })
  const url = await restart(shop, { SCRIP_SECRET: randomUUID(), SCRIP_PREVIOUS_SECRET: shop.env.SCRIP_SECRET })
  await expect.poll(() => chain.balanceOf(shop.payTo)).toBe(2000n)
  expect(await codeOf(await fetch(url, { headers: await buyer.voucher(2000n) }))).toEqual([402, 'wrong_channel'])
})

// It moves the chain's clock, so it comes last.
test('a withdrawal begun while no node ran is claimed against at the start, and buys nothing more', async () => {
  const shop = await openShop('1d')
  onTestFinished(() => shop.stop())
  const [buyer, late, modest] = [await buyerAt(shop, 10_000n), await buyerAt(shop, 10_000n), await buyerAt(shop)]
  for (const each of [buyer, late, modest]) await calls(each, `${shop.url}/paid`, 2)
  const unclaimed = await late.fetch(`${shop.url}/paid`)
  await shop.servers[0]?.close({ grace: 0 })
  // This one leaves enough behind, so it is no reason to pay for a claim.
  await modest.beginWithdrawal(1000n)
  await buyer.beginWithdrawal(10_000n)

  const url = await restart(shop)
  await expect.poll(async () => (await buyer.onChain()).claimed).toBe(2000n)
  expect(await chain.balanceOf(shop.payTo)).toBe(2000n)
  expect(await codeOf(await buyer.fetch(url))).toEqual([402, 'channel_withdrawing'])
  await expect(buyer.endWithdrawal()).rejects.toThrow('NotNow')
  // The whole delay passes before the seller looks again.
  await late.beginWithdrawal(10_000n)
  await chain.client.increaseTime({ seconds: 3600 })
  await chain.client.mine({ blocks: 1 })
  for (const each of [buyer, late]) await each.endWithdrawal()
  expect([await chain.balanceOf(buyer.account.address), await faultsOf(shop)]).toEqual([98_000n, ['channel_short']])
  await expect(repay(shop, unclaimed)).rejects.toMatchObject({ code: 'payment_not_on_chain' })
})
