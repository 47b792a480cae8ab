import { execFile } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import {
  type Abi,
  type Address,
  erc20Abi,
  getAbiItem,
  keccak256,
  parseEther,
  stringToBytes,
  toFunctionSelector,
} from 'viem'
import { generatePrivateKey, type PrivateKeyAccount, privateKeyToAccount, privateKeyToAddress } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from 'vitest'
import { InstrumentRegistry } from '../src/chain/artifacts.js'
import { type BuyerOptions, createBuyer } from '../src/client/index.js'
import type { Contracts } from '../src/config/config.js'
import { parseConfig, serve } from '../src/index.js'
import { audit } from '../src/operations/audit.js'
import { refund } from '../src/operations/refund.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { checkout } from './support/cli.js'
import { deployOn } from './support/contracts.js'
import { silentLog, startExchange, type TestExchange, type TestExchangeOptions } from './support/exchange.js'
import { createDatabase } from './support/postgres.js'
import { startRpcProxy } from './support/rpc-proxy.js'

const { abi } = InstrumentRegistry
const someone = () => privateKeyToAddress(generatePrivateKey())
const [author, host] = [someone(), someone()]
const ten = { price: '$0.01', credits: 10 }
const offers = {
  ten,
  bound: { ...ten, transferable: false },
  split: { ...ten, duration: '1d', receivers: { [author]: '70%', [host]: '30%' } },
  coin: { price: '0.001 ETH', token: 'native', credits: 5 },
  taster: { ...ten, trial: true, receivers: { [host]: 100 } },
  trial: { credits: 3, trial: true },
}

let chain: TestChain
let contracts: Contracts
let exchange: TestExchange
let url: string

const open = (options: TestExchangeOptions = {}) =>
  startExchange(chain, { offers: { ten }, ...options, chain: { contracts, ...options.chain } })
const soon = (read: () => Promise<unknown>, expected: object) =>
  vi.waitFor(async () => expect(await read()).toMatchObject(expected), { timeout: 30_000, interval: 100 })
const registry = () => ({ address: contracts.instrumentRegistry, abi })
const instrumentOf = (id: bigint) =>
  chain.client.readContract({ ...registry(), functionName: 'instrumentOf', args: [id] })
const send = (account: PrivateKeyAccount, functionName: string, args: unknown[]) =>
  chain.client.writeContract({ ...registry(), abi: abi as Abi, account, functionName, args })
const callWith = (key: string, at = url) => fetch(`${at}/paid/a`, { headers: { authorization: `Bearer ${key}` } })
const drained = (at: TestExchange) => soon(() => at.query('SELECT * FROM outbox'), [])

async function newBuyer(options: BuyerOptions = {}) {
  const wallet = await chain.wallet(1_000_000n)
  await chain.client.setBalance({ address: wallet.address, value: parseEther('1') })
  return { ...wallet, buyer: createBuyer({ key: wallet.key, rpcUrl: chain.url, ...options }) }
}

async function tokenOf({ key }: { key: string }, at = url) {
  const response = await fetch(`${at}/scrip/v1/vouchers/current/token`, { headers: { authorization: `Bearer ${key}` } })
  return response.json()
}

async function minted(purchase: { key: string }, at = url): Promise<bigint> {
  await soon(() => tokenOf(purchase, at), { minted: true })
  return BigInt((await tokenOf(purchase, at)).tokenId)
}

beforeAll(async () => {
  chain = await startTestChain()
  contracts = await deployOn(chain)
  exchange = await open({ offers })
  url = exchange.url
  await drained(exchange)
})
afterAll(async () => {
  await exchange.stop()
  await chain.stop()
})

describe.concurrent('an exchange with a registry', () => {
  test('sells a split only on chain, pays each receiver, and takes one payment for one idempotency key', async () => {
    const { buyer, key, address } = await newBuyer()
    const refusal = await fetch(`${url}/scrip/v1/offers/split/accept`, { method: 'POST' })
    const { code, onChain } = await refusal.json()
    expect([refusal.status, code]).toEqual([409, 'offer_on_chain_only'])
    expect((await buyer.offers(url))[2]).toMatchObject({ prices: [{ amount: 10_000n }], onChain: { only: true } })

    const bought = await buyer.accept(url, 'split', { idempotencyKey: 'once' })
    const again = await createBuyer({ key, rpcUrl: chain.url }).accept(url, 'split', { idempotencyKey: 'once' })
    expect(again.voucher.id).toBe(bought.voucher.id)
    expect([await chain.balanceOf(author), await chain.balanceOf(address), buyer.spent]).toEqual([
      7000n,
      990_000n,
      10_000n,
    ])
    expect(Number(bought.voucher.expiresAt) - Number(bought.voucher.createdAt)).toBe(86_400_000)
    expect((await callWith(bought.key)).headers.get('scrip-credits-remaining')).toBe('9')
    expect((await instrumentOf(await minted(bought))).contentHash).toBe(keccak256(stringToBytes(onChain.terms)))
  })

  test('has its offers on chain refused past the limits of the buyer, who then sends nothing', async () => {
    const { buyer, key, address } = await newBuyer()
    const refusals = await Promise.all(
      [
        buyer.accept(url, 'split', { max: '$0.001' }),
        buyer.accept(url, 'coin'),
        buyer.accept(url, 'coin', { token: { address: 'native', max: 1n } }),
        createBuyer({ key, rpcUrl: chain.url, budget: '$0.001' }).accept(url, 'split'),
        createBuyer({ key }).accept(url, 'split'),
      ].map((accepting) => accepting.catch(({ code }) => code)),
    )
    expect(refusals).toEqual(['over_cap', 'no_payable_price', 'over_cap', 'over_budget', 'chain_required'])
    expect(await chain.client.getTransactionCount({ address })).toBe(0)
  })

  test('sells for the native coin to scrip buy, for another holder', async ({ onTestFinished }) => {
    const [payer, friend] = await Promise.all([newBuyer(), newBuyer()])
    const home = mkdtempSync(join(tmpdir(), 'scrip-home-'))
    onTestFinished(() => rmSync(home, { recursive: true }))
    const flags = ['--holder', friend.address, '--token', 'native', '--max-units', `${10n ** 15n}`, '--json']
    const env = { ...process.env, SCRIP_KEY: payer.key, SCRIP_RPC_URL: chain.url, SCRIP_HOME: home, HOME: home }
    const args = ['dist/cli/main.js', 'buy', url, 'coin', ...flags]
    const { voucher, key } = JSON.parse(
      (await promisify(execFile)(process.execPath, args, { cwd: checkout, env })).stdout,
    )
    expect(key).toBeNull()
    expect(await chain.client.getBalance({ address: exchange.payTo })).toBe(10n ** 15n)
    await soon(() => friend.buyer.vouchers(url), [{ id: voucher.id, credits: 5n }])
  })

  test('gives each holder a trial on chain once, and mints nothing that was free', async () => {
    const { buyer, address } = await newBuyer()
    await buyer.accept(url, 'taster')
    await expect(buyer.accept(url, 'taster')).rejects.toThrow('TrialUsed')
    expect([await chain.balanceOf(address), buyer.spent]).toEqual([990_000n, 10_000n])
    expect(await tokenOf(await buyer.accept(url, 'trial'))).toMatchObject({ code: 'token_not_found' })
  })

  test('sells by x402 for another holder, who alone gets a key', async () => {
    const [payer, friend] = await Promise.all([newBuyer(), newBuyer()])
    const gift = await payer.buyer.accept(url, 'bound', { holder: friend.address })
    expect(gift).toMatchObject({ key: null, voucher: { holder: friend.address } })
    await expect(payer.buyer.recover(url, gift.voucher.id)).rejects.toMatchObject({ code: 'voucher_not_found' })
    expect(await friend.buyer.voucher(url, gift.voucher.id).keys()).toEqual([])
    const id = await minted(await friend.buyer.recover(url, gift.voucher.id))
    await expect(send(friend.account, 'transferFrom', [friend.address, host, id])).rejects.toThrow('NotTransferable')

    const codeOf = async (offer: string, holder: string) =>
      (await (await fetch(`${url}/scrip/v1/offers/${offer}/accept?holder=${holder}`, { method: 'POST' })).json()).code
    expect(await codeOf('trial', host)).toBe('holder_not_allowed')
    for (const holder of ['', 'bob', `0x${'0'.repeat(40)}`, `${host}&holder=${author}`]) {
      expect(await codeOf('ten', holder)).toBe('malformed_request')
    }
  })

  test("follows a transfer: the remaining credits move, and the old holder's keys end", async () => {
    const [seller, heir] = await Promise.all([newBuyer(), newBuyer()])
    const bought = await seller.buyer.accept(url, 'ten')
    await callWith(bought.key)
    await send(seller.account, 'transferFrom', [seller.address, heir.address, await minted(bought)])
    await soon(() => heir.buyer.vouchers(url), [{ id: bought.voucher.id, credits: 9n }])
    expect(await (await callWith(bought.key)).json()).toMatchObject({ code: 'key_revoked' })
    await expect(seller.buyer.recover(url, bought.voucher.id)).rejects.toMatchObject({ code: 'voucher_not_found' })

    // The next look at the chain reads the transfer again.
    const { key } = await heir.buyer.recover(url, bought.voucher.id)
    await heir.buyer.accept(url, 'ten', { onChain: true })
    expect((await callWith(key)).status).toBe(200)
  })

  test('revokes on chain what a refund revoked', async () => {
    const [{ buyer }, till] = await Promise.all([newBuyer(), newBuyer()])
    const bought = await buyer.accept(url, 'ten')
    const id = await minted(bought)
    await refund(exchange.config, `${bought.receipt?.id}`, { keys: () => ({ key: till.key }), log: silentLog })
    await soon(() => instrumentOf(id), { revokedAt: expect.toSatisfy((at) => at > 0n) })
  })
})

test('after all that, the books balance', async () => {
  expect(await audit(exchange.config)).toMatchObject({ ok: true, discrepancies: [] })
})

describe.concurrent('nodes that share a ledger', () => {
  test('import, mint and checkpoint once, and honour a revocation on chain', async ({ onTestFinished }) => {
    const pair = await open({ nodes: 2, config: { database: await createDatabase(inject('postgresUrl')) } })
    onTestFinished(() => pair.stop())
    await drained(pair)
    const { buyer } = await newBuyer()
    const bought = await Promise.all(pair.urls.map((at, node) => buyer.accept(at, 'ten', { onChain: node === 0 })))
    const ids = await Promise.all(bought.map((purchase) => minted(purchase, pair.url)))
    for (const { key } of [...bought, bought[0]]) await callWith(key, pair.url)
    pair.skip(60_000)
    await soon(() => Promise.all(ids.map(async (id) => (await instrumentOf(id)).used)), [2n, 1n])
    await drained(pair)

    // The offer, payTo as operator, the payment, the mint, and one checkpoint for both vouchers.
    const signer = privateKeyToAccount(pair.env.SCRIP_SIGNER_KEY)
    expect(await chain.client.getTransactionCount(signer)).toBe(5)
    await send(signer, 'revoke', [signer.address, [ids[0]]])
    await soon(() => tokenOf(bought[0], pair.url), { code: 'voucher_revoked' })
    expect(await audit(pair.config)).toMatchObject({ ok: true })
    expect(await pair.query('SELECT id FROM vouchers')).toHaveLength(2)
  })

  test('keep a mint across a restart with a new key, until that key is appointed', async ({ onTestFinished }) => {
    const own = await open()
    onTestFinished(() => own.stop())
    await drained(own)
    const { buyer } = await newBuyer()
    const [{ onChain: before }] = await buyer.offers(own.url)
    await own.servers[0].close()

    const env = { ...own.env, SCRIP_SIGNER_KEY: await chain.gasKey() }
    const config = parseConfig({ ...own.source, offers: { ten: { ...ten, price: '$0.02' } } })
    const warnings: object[] = []
    const second = await serve(config, { env, log: { ...silentLog, warn: (fields) => void warnings.push(fields) } })
    const bought = await buyer.accept(second.url, 'ten')
    expect(await tokenOf(bought, second.url)).toMatchObject({ minted: false })
    await second.close()
    expect(JSON.stringify(warnings)).toContain('Call setOperator')

    const first = privateKeyToAccount(own.env.SCRIP_SIGNER_KEY)
    await send(first, 'setOperator', [first.address, privateKeyToAddress(env.SCRIP_SIGNER_KEY), true])
    const third = await serve(config, { env, log: silentLog })
    onTestFinished(() => third.close())
    expect((await instrumentOf(await minted(bought, third.url))).issuer).toBe(first.address)
    await drained(own)
    expect(
      await chain.client.readContract({ ...registry(), functionName: 'isOpen', args: [before?.offer ?? '0x'] }),
    ).toBe(false)
  })

  test('do not honour an old offer that an operator has reopened', async ({ onTestFinished }) => {
    const own = await open()
    onTestFinished(() => own.stop())
    await drained(own)
    const { buyer, account } = await newBuyer()
    const [{ onChain: old }] = await buyer.offers(own.url)
    await own.servers[0].close()
    // Its clock is behind, so that the minute's margin has passed.
    const options = { env: own.env, log: silentLog, now: () => Date.now() - 600_000 }
    const later = await serve(parseConfig({ ...own.source, offers: { ten: { ...ten, price: '$0.02' } } }), options)
    onTestFinished(() => later.close())
    await drained(own)

    const terms = await chain.client.readContract({ ...registry(), functionName: 'termsOf', args: [old.offer] })
    const mined = async (hash) =>
      expect((await chain.client.waitForTransactionReceipt({ hash: await hash })).status).toBe('success')
    await mined(send(privateKeyToAccount(own.env.SCRIP_SIGNER_KEY), 'publish', [terms]))
    const approval = { address: old.token, abi: erc20Abi, functionName: 'approve', args: [old.registry, old.amount] }
    await mined(chain.client.writeContract({ ...approval, account }))
    await mined(send(account, 'accept', [old.offer, account.address]))
    const { voucher } = await buyer.accept(later.url, 'ten', { onChain: true })
    expect(await own.query('SELECT id FROM vouchers')).toEqual([{ id: voucher.id }])
  })

  test('checkpoint a voucher only once its use has moved by a tenth', async ({ onTestFinished }) => {
    const own = await open({ offers: { ten, twenty: { ...ten, credits: 20 } } })
    onTestFinished(() => own.stop())
    const { buyer } = await newBuyer()
    const bought = [await buyer.accept(own.url, 'ten'), await buyer.accept(own.url, 'twenty')]
    const ids = await Promise.all(bought.map((purchase) => minted(purchase, own.url)))
    for (const { key } of bought) await callWith(key, own.url)
    own.skip(60_000)
    await soon(() => instrumentOf(ids[0]), { used: 1n })
    await drained(own)
    expect((await instrumentOf(ids[1])).used).toBe(0n)
  })
})

test('an approval counts against the budget even when the purchase then fails', async () => {
  const refusing = async (input, init) =>
    String(init?.body).includes(toFunctionSelector(getAbiItem({ abi, name: 'acceptOnce' })))
      ? Response.json({ jsonrpc: '2.0', id: 1, error: { code: 3, message: 'execution reverted' } })
      : fetch(input, init)
  const { buyer } = await newBuyer({ fetch: refusing, budget: '$0.01' })
  await expect(buyer.accept(url, 'split')).rejects.toMatchObject({ code: 'not_accepted' })
  expect(buyer.remaining).toBe(0n)
})

test('only confirmed logs are booked, and no more than maxLogRange blocks are asked for', async () => {
  const own = await open()
  onTestFinished(() => own.stop())
  await drained(own)
  const { buyer } = await newBuyer()
  const holder: Address = someone()
  const proxy = await startRpcProxy(chain.url)
  onTestFinished(() => proxy.stop())
  const spans: number[] = []
  proxy.fault = ({ method, params }, forward) => {
    const { fromBlock, toBlock } = (method === 'eth_getLogs' ? params[0] : {}) as Record<string, string>
    if (toBlock) spans.push(Number(toBlock) - Number(fromBlock) + 1)
    return forward()
  }
  await own.servers[0].close()
  const chains = { 'eip155:84532': { rpcUrl: proxy.url, contracts, confirmations: 3, maxLogRange: 4 } }
  const careful = await serve(parseConfig({ ...own.source, chains }), { env: own.env, log: silentLog })
  onTestFinished(() => careful.close())

  const { voucher } = await buyer.accept(careful.url, 'ten', { holder, onChain: true })
  const block = Number(await chain.client.getBlockNumber())
  await chain.client.mine({ blocks: 1 })
  await soon(() => own.query('SELECT next_block FROM registries'), [{ next_block: block }])
  expect(await own.query('SELECT id FROM vouchers')).toEqual([])
  await chain.client.mine({ blocks: 10 })
  await soon(() => own.query('SELECT id, holder FROM vouchers'), [{ id: voucher.id, holder }])
  expect(Math.max(...spans)).toBe(4)
})
