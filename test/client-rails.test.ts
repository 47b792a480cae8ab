import { readdir, writeFile } from 'node:fs/promises'
import type { ServerResponse } from 'node:http'
import { join } from 'node:path'
import { x402Facilitator } from '@x402/core/facilitator'
import { type FacilitatorEvmSigner, toFacilitatorEvmSigner } from '@x402/evm'
import { BatchSettlementEvmScheme as ChannelFacilitator } from '@x402/evm/batch-settlement/facilitator'
import { BatchSettlementEvmScheme as ChannelServer } from '@x402/evm/batch-settlement/server'
import { ExactEvmSchemeV1 } from '@x402/evm/exact/v1/facilitator'
import { paymentMiddleware, x402ResourceServer } from '@x402/express'
import express from 'express'
import { evm, Mppx } from 'mppx/server'
import {
  createWalletClient,
  encodeFunctionData,
  erc20Abi,
  type Hex,
  http,
  parseAbi,
  parseEther,
  publicActions,
} from 'viem'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { installChannels } from '../src/chain/local/channels.js'
import { type BuyerOptions, channelFiles, createBuyer, receiptOf } from '../src/client/index.js'
import { clientAt, Transactions } from '../src/client/transactions.js'
import { decodeJson, toBase64, toBase64Url } from '../src/client/wires/header-codecs.js'
import { localNetwork } from '../src/values/network.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { scratchFolder, scrip } from './support/cli.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { askToPay, listen, type Seen, startSite } from './support/sellers.js'
import { usdc } from './support/x402.js'

let chain: TestChain
let exchange: TestExchange
beforeAll(async () => {
  chain = await startTestChain()
  await installChannels(chain.operator)
  const routes = { 'ANY /paid': { price: '$0.001' }, 'ANY /broken': { price: '$0.001' } }
  exchange = await startExchange(chain, {
    routes: { ...routes, 'GET /metered': { price: { min: '$0', max: '$0.001' } } },
    chain: { channels: { minDeposit: '$0.002' } },
  })
  exchange.upstream.handler = ({ url }, response) =>
    response.writeHead(url === '/broken' ? 500 : 200, url === '/metered' ? { 'scrip-cost': '$0.0004' } : {}).end('ok')
})
afterAll(() => exchange.stop().then(chain.stop))

const funds = 100_000n
const payee = () => privateKeyToAccount(generatePrivateKey()).address

async function gasPayer() {
  const account = privateKeyToAccount(await chain.gasKey())
  const options = { account, chain: chain.client.chain, transport: http(chain.url), pollingInterval: 10, cacheTime: 0 }
  const client = createWalletClient(options).extend(publicActions)
  const signer = { ...client, address: account.address } as unknown as FacilitatorEvmSigner & { address: Hex }
  return { client, signer: toFacilitatorEvmSigner(signer) }
}

/** A funded buyer on a network that loses the answers to the next `network.losses` requests with a payment. */
async function newBuyer(options: BuyerOptions = {}, hidden: string[] = []) {
  const { key, address } = await chain.wallet(funds)
  const home = scratchFolder()
  const network = { losses: 0, payments: [] as string[] }
  const lossy: typeof fetch = async (input, init) => {
    const response = await fetch(input, init)
    const header = ['payment-signature', 'x-payment', 'authorization'].find((name) =>
      new Headers(init?.headers).has(name),
    )
    if (header) network.payments.push(header)
    if (header && network.losses > 0 && network.losses--) throw new TypeError('fetch failed')
    const headers = [...response.headers].filter(([name]) => !hidden.includes(name))
    const body = response.status === 402 && hidden.includes('body') ? null : response.body
    return new Response(body, { status: response.status, headers })
  }
  const restart = (more?: BuyerOptions) =>
    createBuyer({ key, fetch: lossy, channels: channelFiles(home), ...options, ...more })
  const paid = async () => funds - (await chain.balanceOf(address))
  return { buyer: restart(), restart, key, address, home, network, paid }
}

describe('wires', () => {
  async function startV1Seller() {
    const facilitator = new ExactEvmSchemeV1((await gasPayer()).signer)
    const terms = {
      ...{ scheme: 'exact', network: 'base-sepolia', maxAmountRequired: '1000', asset: usdc, payTo: payee() },
      ...{ resource: 'http://127.0.0.1/', description: '', mimeType: '', maxTimeoutSeconds: 60 },
      extra: { name: 'USDC', version: '2' },
    }
    const solana = { ...terms, network: 'solana', asset: 'EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v' }
    return startSite(async ({ headers }, response) => {
      const payment = decodeJson(headers['x-payment'] as string)
      const settled = payment ? await facilitator.settle(payment as never, terms as never) : undefined
      if (settled?.success) return response.writeHead(200, { 'x-payment-response': toBase64(settled) }).end('ok')
      const error = settled?.errorReason ?? 'X-PAYMENT header is required'
      return response.writeHead(402).end(JSON.stringify({ x402Version: 1, error, accepts: [solana, terms] }))
    })
  }

  async function startMppxSeller(options: { requiresAuth?: boolean; expires?: () => string } = {}) {
    const { client } = await gasPayer()
    const abi = parseAbi(['function transferWithAuthorization(address,address,uint256,uint256,uint256,bytes32,bytes)'])
    let turn: Promise<unknown> = Promise.resolve()
    const charge = evm.charge({
      ...{ currency: usdc, chainId: 84532, decimals: 6, recipient: payee() },
      authorization: { name: 'USDC', version: '2' },
      async settle({ payload: { from, to, value, validAfter, validBefore, nonce, signature } }) {
        const args = [from, to, BigInt(value), BigInt(validAfter), BigInt(validBefore), nonce, signature] as never
        const sent = turn.then(() => client.writeContract({ address: usdc, abi, args, functionName: abi[0].name }))
        turn = sent.catch(() => {})
        return { reference: (await client.waitForTransactionReceipt({ hash: await sent })).transactionHash }
      },
    })
    const { requiresAuth = false, expires } = options
    const mppx = Mppx.create({ methods: [charge], secretKey: generatePrivateKey(), realm: 'shop', requiresAuth })
    return startSite(async ({ url, headers }, response) => {
      const request = new Request(`http://127.0.0.1${url}`, { headers: headers as Record<string, string> })
      // mppx names this header in its challenge, but its evm method reads only Authorization.
      if (requiresAuth) request.headers.set('authorization', String(headers['payment-authorization']))
      const terms = { amount: '0.001', description: 'A "fine" forecast ☀', ...(expires && { expires: expires() }) }
      const result = await mppx.charge(terms)(request)
      const answer = result.status === 402 ? result.challenge : result.withReceipt(new Response('ok'))
      const spoken = [...answer.headers].filter(([name]) => name !== 'payment-required')
      response.writeHead(answer.status, Object.fromEntries(spoken)).end(await answer.text())
    })
  }

  test.each([
    ["x402 v1, at the official package's facilitator", startV1Seller],
    ["MPP, at mppx's server", startMppxSeller],
  ])('%s: a call moves its price, within the cap and the budget', async (_, start) => {
    const [{ url }, { buyer, restart, paid }] = [await start(), await newBuyer({ budget: 1500n })]
    const response = await buyer.fetch(url)
    expect([await response.text(), await paid(), buyer.spent]).toEqual(['ok', 1000n, 1000n])
    const hash = receiptOf(response)?.transaction as Hex
    expect((await chain.client.getTransactionReceipt({ hash })).status).toBe('success')
    await expect(buyer.fetch(url)).rejects.toMatchObject({ code: 'over_budget' })
    await expect(restart({ maxPerCall: 999n }).fetch(url)).rejects.toMatchObject({ code: 'over_cap' })
  })

  test("MPP never takes the place of the caller's Authorization", async () => {
    const { buyer, paid } = await newBuyer()
    const init = { headers: { authorization: 'Bearer own' } }
    await expect(buyer.fetch((await startMppxSeller()).url, init)).rejects.toMatchObject({ code: 'no_payable_price' })
    const seller = await startMppxSeller({ requiresAuth: true })
    expect([(await buyer.fetch(seller.url, init)).status, await paid()]).toEqual([200, 1000n])
    expect(seller.seen[1]?.headers.authorization).toBe('Bearer own')
  })

  test('calls that draw the same MPP challenge each get one of their own', async () => {
    const first = Date.now() + 120_000
    let asked = 0
    const issued = () => (seller.seen.at(-1)?.headers.authorization ? first : first + Math.max(0, ++asked - 3))
    const seller = await startMppxSeller({ expires: (): string => new Date(issued()).toISOString() })
    const { buyer, paid } = await newBuyer()
    const answers = await Promise.all([1, 2, 3].map(() => buyer.fetch(seller.url)))
    expect([answers.map(({ status }) => status), await paid()]).toEqual([[200, 200, 200], 3000n])
  })

  test.each([
    ['payment-signature', []],
    ['x-payment', ['payment-required']],
    ['authorization', ['payment-required', 'body']],
  ])('at a Scrip exchange, by %s: one payment outlasts a failed call and a lost answer', async (header, hidden) => {
    const { buyer, network, paid } = await newBuyer({}, hidden)
    for (const _ of [1, 2]) expect((await buyer.fetch(`${exchange.url}/broken`)).status).toBe(500)
    expect([buyer.spent, await paid()]).toEqual([1000n, 0n])
    network.losses = 1
    const receipt = receiptOf(await buyer.fetch(`${exchange.url}/paid`))
    expect(receipt).toMatchObject({ replayed: true, transaction: expect.stringMatching(/^0x\w{64}$/) })
    expect([network.payments, await paid()]).toEqual([Array(4).fill(header), 1000n])
  })

  const unpayable = [
    { scheme: 'upto' },
    { extra: { assetTransferMethod: 'permit2' } },
    { network: 'solana:5eykt4UsFv8P8NJdTREpY1vzqKqZKvdp', asset: 'EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v' },
  ]
  const challenge = (method: string, details: object, more = '') => {
    const methodDetails = { chainId: 84532, credentialTypes: ['authorization'], ...details }
    const request = toBase64Url({ amount: '7', currency: usdc, recipient: payee(), methodDetails })
    return `Payment id="a", realm="shop", method="${method}", intent="charge", request="${request}"${more}`
  }

  test.each([
    ['a later price of the same wire', [...unpayable, {}], 1000n],
    ['another wire', unpayable, 7n],
  ])('a 402 that begins with what the buyer cannot sign is paid by %s', async (_, accepts, spent) => {
    const refused = [
      challenge('tempo', {}),
      challenge('evm', { credentialTypes: ['permit2'] }),
      challenge('evm', { splits: [{ amount: '1', recipient: payee() }] }),
      challenge('evm', {}, ', header="cookie"'),
      challenge('evm', {}, ', expires="2020-01-01T00:00:00Z"'),
    ]
    const site = await startSite(({ headers }, response) => {
      if (headers['idempotency-key']) return response.end()
      askToPay(response.setHeader('www-authenticate', [...refused, challenge('evm', {}, ', opaque="last"')]), accepts)
    })
    const buyer = createBuyer({ key: generatePrivateKey() })
    expect([(await buyer.fetch(site.url)).status, buyer.spent, site.seen.length]).toEqual([200, spent, 2])
    const credential = decodeJson(site.seen[1]?.headers.authorization?.slice('Payment '.length))
    expect(credential ?? {}).toMatchObject(spent === 7n ? { challenge: { opaque: 'last' } } : {})
  })
})

test("the buyer's own transactions keep to their network, gas and allowance, and land once", async () => {
  const [{ account, address }, spender] = [await chain.wallet(9n), payee()]
  await chain.client.setBalance({ address, value: parseEther('1') })
  const under = (terms: object) => new Transactions(clientAt(chain.url), account, { network: localNetwork, ...terms })
  await expect(under({ network: 'eip155:1' }).allow(usdc, spender, 5n)).rejects.toThrow('serves chain 84532')
  await expect(under({ mostGas: 30_000n }).allow(usdc, spender, 5n)).rejects.toMatchObject({ code: 'too_much_gas' })
  const transactions = under({})
  await expect(transactions.allow(usdc, spender, 10n)).rejects.toMatchObject({ code: 'insufficient_funds' })
  for (const amount of [5n, 5n, 3n]) await transactions.allow(usdc, spender, amount)
  const token = { address: usdc, abi: erc20Abi } as const
  expect(await chain.client.readContract({ ...token, functionName: 'allowance', args: [address, spender] })).toBe(3n)

  const data = encodeFunctionData({ ...token, functionName: 'transfer', args: [spender, 1n] })
  const raw = await transactions.sign({ to: usdc, data })
  expect(await transactions.land(raw)).toBe(await transactions.land(raw))
  expect([await chain.balanceOf(spender), await chain.client.getTransactionCount({ address })]).toEqual([1n, 4])
})

async function startOfficialSeller() {
  const payTo = payee()
  const scheme = new ChannelFacilitator((await gasPayer()).signer, privateKeyToAccount(generatePrivateKey()) as never)
  const facilitator = new x402Facilitator().register(localNetwork, scheme)
  const server = new x402ResourceServer({
    verify: (payment, terms) => facilitator.verify(payment, terms),
    settle: (payment, terms) => facilitator.settle(payment, terms),
    getSupported: async () => facilitator.getSupported() as never,
  }).register(localNetwork, new ChannelServer(payTo))
  const priced = { accepts: { scheme: 'batch-settlement', price: '$0.001', network: localNetwork, payTo } as const }
  const app = express().use(paymentMiddleware({ 'GET /paid': priced, 'GET /broken': priced }, server))
  app.get('/paid', (_, response) => response.send('ok'))
  app.get('/broken', (_, response) => response.sendStatus(500))
  return listen(app)
}

describe.each([
  ['the official server', startOfficialSeller],
  ['a Scrip exchange', async () => exchange.url],
])('a channel at %s', (_, start) => {
  test('is opened, shared by calls and buyers at once, topped up and refunded', async () => {
    const [origin, { buyer, restart, paid }] = [await start(), await newBuyer({ budget: 12_000n, rpcUrl: chain.url })]
    const url = `${origin}/paid`
    const { channel, response } = await buyer.channels.open(url, { deposit: '$0.008' })
    expect([await response.text(), channel.status, channel.remaining]).toEqual(['ok', 'open', 7000n])
    expect((await buyer.fetch(`${origin}/broken`)).status).toBe(500)

    const other = restart()
    const answers = await Promise.all([buyer, other, buyer, other, buyer].map((each) => each.fetch(url)))
    expect(answers.map(receiptOf)).toMatchObject(Array(5).fill({ channel: channel.id, amount: 1000n }))
    expect([buyer.spent, await paid()]).toEqual([8000n, 8000n])

    await expect(buyer.channels.open(url, { deposit: 4001n })).rejects.toMatchObject({ code: 'over_budget' })
    const topped = await buyer.channels.open(url, { deposit: 4000n })
    expect(topped.channel).toMatchObject({ id: channel.id, charged: 7000n, signed: 7000n, remaining: 5000n })
    expect(await buyer.channels.close(channel.id)).toMatchObject({ status: 'closed', remaining: 0n })
    expect([await paid(), buyer.spent + other.spent]).toEqual([7000n, 7000n])
  })

  test('charges a call once when answers are lost, and goes on', async () => {
    const [url, { buyer, restart, network, paid }] = [`${await start()}/paid`, await newBuyer({ retries: 0 })]
    const unknown = { code: 'outcome_unknown' }
    network.losses = 1
    await expect(buyer.channels.open(url, { deposit: 9000n })).rejects.toMatchObject(unknown)
    const { channel } = await restart().channels.open(url, { deposit: 9000n })
    expect([channel.charged, await paid()]).toEqual([2000n, 9000n])

    network.losses = 1
    await expect(buyer.fetch(url)).rejects.toMatchObject(unknown)
    expect((await restart().fetch(url)).status).toBe(200)

    network.losses = 1
    const init = { headers: { 'idempotency-key': crypto.randomUUID() } }
    await expect(buyer.fetch(url, init)).rejects.toMatchObject(unknown)
    // Only a seller that stores answers can give the lost one.
    const resumed = await buyer.fetch(url, init).then(receiptOf, (error) => error)
    expect(resumed).toMatchObject(url.startsWith(exchange.url) ? { replayed: true } : unknown)

    network.losses = 1
    await expect(buyer.channels.close(channel.id)).rejects.toMatchObject({ code: 'refund_refused' })
    expect(await buyer.channels.close(channel.id)).toMatchObject({ status: 'closed', signed: 5000n })
    expect(await paid()).toBe(5000n)
  })

  test("takes a total from a store's lost future only on the buyer's own signature", async () => {
    const [url, { buyer, home, address }] = [`${await start()}/paid`, await newBuyer()]
    await buyer.channels.open(url, { deposit: 9000n })
    const backup = await channelFiles(home).list(address)
    for (const _ of [1, 2]) await buyer.fetch(url)
    await Promise.all(backup.map(channelFiles(home).save))
    expect((await buyer.fetch(url)).status).toBe(200)
    expect(await buyer.channels.list()).toMatchObject([{ charged: 4000n, signed: 4000n }])
  })
})

describe('a channel', () => {
  test('pays what a metered call cost, and when it is empty the buyer pays by the call', async () => {
    const { buyer, paid } = await newBuyer()
    await expect(buyer.channels.open(`${exchange.url}/broken`, { deposit: 2000n })).rejects.toThrow('did not take')
    await buyer.channels.open(`${exchange.url}/paid`, { deposit: 2000n })
    expect(receiptOf(await buyer.fetch(`${exchange.url}/metered`))?.amount).toBe(400n)
    expect(receiptOf(await buyer.fetch(`${exchange.url}/paid`))).not.toHaveProperty('channel')
    expect([await buyer.channels.list(), await paid(), buyer.spent]).toMatchObject([
      [{ remaining: 600n }],
      3000n,
      3000n,
    ])
  })

  /** Asks 1,000 units by a channel, and has `answer` deal with each total after the deposit's. */
  async function startDoubtful(
    answer: (total: bigint, correct: (charged: bigint) => void) => void,
    withdrawDelay = 900,
  ) {
    const terms = { scheme: 'batch-settlement', extra: { receiverAuthorizer: payee(), withdrawDelay } }
    const totals: bigint[] = []
    const site = await startSite(({ headers }: Seen, response: ServerResponse) => {
      const payment = decodeJson(headers['payment-signature'] as string)
      if (!payment) return askToPay(response, [terms])
      const { type, voucher } = (payment as { payload: { type: string; voucher: Record<string, string> } }).payload
      const total = BigInt(voucher.maxClaimableAmount ?? '')
      totals.push(total)
      const state = (charged: bigint) => ({
        channelState: { channelId: voucher.channelId, balance: '50000', chargedCumulativeAmount: String(charged) },
        voucherState: { signedMaxClaimable: String(charged), signature: voucher.signature },
      })
      if (type === 'voucher') {
        return answer(total, (charged) =>
          askToPay(response, [{ ...terms, extra: { ...terms.extra, ...state(charged) } }]),
        )
      }
      response.writeHead(200, { 'payment-response': toBase64({ success: true, extra: state(40_000n) }) }).end()
    })
    return { url: site.url, totals }
  }

  test('is never opened unasked, without a store, or with a delay past the limit', async () => {
    const [{ url, totals }, { buyer, key }] = [await startDoubtful(() => {}, 86_401), await newBuyer()]
    await expect(buyer.fetch(url)).rejects.toMatchObject({ code: 'no_payable_price' })
    await expect(createBuyer({ key }).channels.open(url, { deposit: '$1' })).rejects.toThrow('channelFiles()')
    await expect(buyer.channels.open(url, { deposit: '$1' })).rejects.toMatchObject({ code: 'over_delay' })
    await expect(buyer.channels.open(url, { deposit: 999n, maxWithdrawDelay: '2d' })).rejects.toThrow('Deposit more')
    expect([totals, buyer.spent, await buyer.channels.list()]).toEqual([[], 0n, []])
  })

  test('rises by one price for each call, whatever receipts and corrections say', async () => {
    let excess = 0n
    const { url, totals } = await startDoubtful((total, correct) => correct(total + excess))
    const { buyer, restart } = await newBuyer()
    await buyer.channels.open(url, { deposit: 50_000n })
    for (const _ of [1, 2]) expect((await buyer.fetch(url)).status).toBe(402)
    excess = 1n
    for (const _ of [1, 2]) await expect(buyer.fetch(url)).rejects.toMatchObject({ code: 'channel_disputed' })
    await expect(restart({ maxPerCall: 999n }).fetch(url)).rejects.toMatchObject({ code: 'over_cap' })
    expect(totals).toEqual([1000n, 2000n, 3000n, 4000n, 4000n])
  })

  test('counts each call against a budget that did not count the deposit, and stops at a damaged file', async () => {
    const [url, { buyer, restart, home, address }] = [`${exchange.url}/paid`, await newBuyer()]
    await buyer.channels.open(url, { deposit: 9000n })
    const frugal = restart({ budget: 1000n })
    await frugal.fetch(url)
    await expect(frugal.fetch(url)).rejects.toMatchObject({ code: 'over_budget' })
    const folder = join(home, 'channels', address.toLowerCase())
    await writeFile(join(folder, (await readdir(folder))[0] ?? ''), '{')
    await expect(buyer.fetch(url)).rejects.toThrow('is damaged')
  })

  test('is opened, used, listed and closed by the commands', async () => {
    const [url, { key, home, paid }] = [`${exchange.url}/paid`, await newBuyer()]
    const run = (...args: string[]) => scrip(args, { env: { SCRIP_KEY: key, SCRIP_HOME: home } }).ended
    expect(await run('channel', 'open', url, '--deposit', '$0.01')).toMatchObject({ code: 0, stdout: 'ok' })
    expect((await run('call', url)).stderr).toMatch(/^Paid \$0\.001 on eip155:84532, channel 0x/)
    expect((await run('channel', 'list')).stdout).toMatch(/\$0\.002 +\$0\.008 +open/)
    const closed = await run('channel', 'close', exchange.url, '--json')
    expect([JSON.parse(closed.stdout).channel.status, await paid()]).toEqual(['closed', 2000n])
  })

  // Last, since it moves the chain's clock.
  test('gives its deposit back after the delay when the seller is gone', async () => {
    const { buyer, restart, address, paid } = await newBuyer({ rpcUrl: chain.url })
    const { id } = (await buyer.channels.open(`${await startOfficialSeller()}/paid`, { deposit: 9000n })).channel
    await expect(restart({ rpcUrl: undefined }).channels.withdraw(id)).rejects.toMatchObject({ code: 'chain_required' })
    await expect(buyer.channels.withdraw(id)).rejects.toMatchObject({ code: 'gas_required' })
    await chain.client.setBalance({ address, value: parseEther('1') })
    const started = await buyer.channels.withdraw(id)
    expect(started).toMatchObject({ status: 'closing', withdrawableAt: expect.any(Date) })
    expect([await restart().channels.withdraw(id), await paid()]).toEqual([started, 9000n])
    await chain.client.increaseTime({ seconds: 901 })
    await chain.client.mine({ blocks: 1 })
    // This seller never claimed its call.
    expect([(await buyer.channels.withdraw(id)).status, await paid(), buyer.spent]).toEqual(['closed', 0n, 1000n])
    expect(await chain.client.getTransactionCount({ address })).toBe(2)
  })
})
