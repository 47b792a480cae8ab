import { once } from 'node:events'
import { request as httpRequest } from 'node:http'
import { join } from 'node:path'
import { json as readJson } from 'node:stream/consumers'
import { type Hex, keccak256, stringToHex } from 'viem'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { audit } from '../src/operations/audit.js'
import { backup } from '../src/operations/backup.js'
import { refund, refundOwed } from '../src/operations/refund.js'
import type { Settings } from '../src/operations/tool.js'
import { startTestChain, type TestChain, type Wallet } from './support/chain.js'
import { scratchFolder } from './support/cli.js'
import { startExchange } from './support/exchange.js'
import { engines, newDatabase } from './support/ledgers.js'
import { dead, type Fault, only, startRpcProxy } from './support/rpc-proxy.js'
import { gate } from './support/upstream.js'
import { cancel, decodeHeader, drain, signPayment, submit, usdc } from './support/x402.js'

let shared: TestChain
beforeAll(async () => {
  shared = await startTestChain()
})
afterAll(() => shared.stop())

const funds = 1_000_000n
const token = `eip155:84532/${usdc}`
const routes = {
  'ANY /paid': { price: '$0.001', credits: 2 },
  'GET /later': { price: '$0.001', settle: 'deferred' },
}
const bearer = (key: string) => ({ authorization: `Bearer ${key}` })
const keyed = (headers: object, key = 'first') => ({ ...headers, 'idempotency-key': key })
const noKeys = {
  keys() {
    throw new Error('No key should be needed.')
  },
}

async function openShop(engine: (typeof engines)[number] = 'sqlite', chain = shared, chainConfig = {}) {
  const config = { database: await newDatabase(engine), lease: '2s' }
  const exchange = await startExchange(chain, { routes, config, chain: chainConfig })
  onTestFinished(() => exchange.stop())
  const [buyer, till] = [await chain.wallet(funds), await chain.wallet(funds)]
  const sign = (value = 1000n) => signPayment(buyer.account, { to: exchange.payTo, value })
  const from = ({ key }: Wallet, gasKey = exchange.env.SCRIP_SIGNER_KEY) => ({ keys: () => ({ key, gasKey }) })
  const quiet = () =>
    expect.poll(() => exchange.query('SELECT id FROM holds UNION ALL SELECT id FROM undelivered')).toEqual([])
  async function ask(line: string, headers: object) {
    const [method, path] = line.split(' ')
    const response = await fetch(exchange.url + path, { method, headers: { ...headers } })
    const json = await response.json().catch(() => undefined)
    return { response, status: response.status, id: response.headers.get('scrip-receipt'), json }
  }
  return {
    ...{ exchange, config: exchange.config, buyer, till, sign, ask, from, quiet },
    pay: async () => (await ask('GET /paid', (await sign()).headers)).id,
    buy: async () => ask('POST /scrip/v1/offers/ten/accept', (await sign(10_000n)).headers),
    spent: async () => funds - (await chain.balanceOf(buyer.address)),
    /** A call whose stream breaks off after its charge. */
    async lose(headers: object) {
      const begun = gate()
      exchange.upstream.handler = (_request, response) => {
        response.write('{')
        void begun.opened.then(() => response.destroy())
      }
      const response = await fetch(`${exchange.url}/paid`, { headers: { ...headers } })
      begun.open()
      await response.text().catch(() => {})
      exchange.upstream.handler = undefined
      await quiet()
      return response.headers.get('scrip-receipt')
    },
    /** The config, with a node that has a fault, and little patience. */
    async faulty(fault: Fault): Promise<Settings> {
      const node = Object.assign(await startRpcProxy(chain.url), { fault })
      onTestFinished(() => node.stop())
      return { ...exchange.config, chains: [{ ...exchange.config.chains[0], rpcUrls: [node.url] }] }
    },
    async expectClean(settings: Settings = exchange.config) {
      await quiet()
      expect(await audit(settings)).toMatchObject({ discrepancies: [], owed: [], openRefunds: [] })
    },
  }
}

type Shop = Awaited<ReturnType<typeof openShop>>

/** Leaves a refund recorded and unsent: the node dies once the authorization is in the ledger. */
async function interrupt({ exchange, faulty, from, till }: Shop, id: string): Promise<void> {
  const settings = await faulty(async (_call, forward) =>
    (await exchange.query('SELECT 1 FROM refunds')).length > 0 ? 'reset' : forward(),
  )
  await expect(refund(settings, id, from(till))).rejects.toThrow('the node failed')
  expect((await audit(exchange.config)).openRefunds).toMatchObject([{ id, amount: 1000n }])
}

describe.each(engines)('on %s', (engine) => {
  test('a payment is repaid in full and once, and its retry gets nothing more', async () => {
    const { exchange, config, buyer, till, sign, ask, from, spent, expectClean } = await openShop(engine)
    const headers = keyed((await sign()).headers)
    const { id, response } = await ask('GET /paid', headers)
    const first = await refund(config, decodeHeader(response, 'payment-response').transaction, from(till))
    const terms = { id, buyer: buyer.address, unit: token, amount: 1000n, wallet: till.address }
    expect(first).toEqual({ ...terms, outcome: 'refunded', transaction: expect.stringMatching(/^0x/) })
    expect(await refund(config, id, noKeys)).toEqual({ ...first, outcome: 'already_refunded' })
    expect([await spent(), await shared.balanceOf(till.address)]).toEqual([0n, funds - 1000n])
    expect(await exchange.query("SELECT debit, credit, amount FROM journal WHERE kind = 'refund'")).toEqual([
      { debit: `wallet:${till.address}`, credit: `wallet:${buyer.address}`, amount: '1000' },
    ])
    expect([(await ask('GET /paid', headers)).status, exchange.upstream.seen.length]).toEqual([410, 1])
    await expectClean()
  })

  test('refunding a purchase revokes its voucher', async () => {
    const { config, till, buy, ask, from, spent, expectClean } = await openShop(engine)
    const { id, json } = await buy()
    expect((await ask('GET /paid', bearer(json.key))).status).toBe(200)
    expect(await refund(config, id, from(till))).toMatchObject({ amount: 10_000n, voucher: json.voucher.id })
    expect([(await ask('GET /paid', bearer(json.key))).json.code, await spent()]).toEqual(['voucher_revoked', 0n])
    await expectClean()
  })

  test('credits go back to their voucher once, and take no key', async () => {
    const { config, buy, ask, expectClean } = await openShop(engine)
    const { key, voucher } = (await buy()).json
    const { id } = await ask('GET /paid', keyed(bearer(key)))
    expect(await refund(config, id, noKeys)).toMatchObject({ outcome: 'refunded', amount: 2n, voucher: voucher.id })
    expect(await refund(config, id, noKeys)).toMatchObject({ outcome: 'already_refunded' })
    expect((await ask('GET /scrip/v1/vouchers/current', bearer(key))).json.credits).toBe('10')
    expect((await ask('GET /paid', keyed(bearer(key)))).status).toBe(410)
    await expectClean()
  })

  test('--owed gives back all that is owed and old enough, and ends its free reruns', async () => {
    const { exchange, config, till, sign, pay, buy, ask, lose, from, spent, expectClean } = await openShop(engine)
    const { key } = (await buy()).json
    await pay()
    const [paid, collected] = [keyed((await sign()).headers), keyed((await sign()).headers, 'second')]
    const owed = [await lose(paid), await lose((await sign()).headers), await lose(bearer(key))]
    await lose(collected)
    expect((await ask('GET /paid', collected)).status).toBe(200)
    await expect.poll(() => exchange.query('SELECT id FROM owed')).toHaveLength(3)

    const early = await refundOwed(config, noKeys)
    expect(early).toMatchObject({ refunds: [], left: owed.map((id) => ({ id, code: 'too_recent' })), failed: [] })
    expect(await refundOwed(config, { ...from(till), olderThan: 1 })).toMatchObject({
      refunds: owed.map((id) => ({ id, outcome: 'refunded' })),
      ...{ left: [], failed: [] },
    })
    expect([await spent(), (await ask('GET /paid', paid)).status]).toEqual([12_000n, 410])
    expect((await ask('GET /scrip/v1/vouchers/current', bearer(key))).json.credits).toBe('10')
    expect(await refundOwed(config, { ...noKeys, olderThan: 0 })).toEqual({ refunds: [], left: [], failed: [] })
    await expectClean()
  })

  test('--owed leaves a charge whose work a retry is doing again', async () => {
    const { exchange, config, till, sign, ask, lose, from, spent, expectClean } = await openShop(engine)
    const headers = keyed((await sign()).headers)
    const id = await lose(headers)
    const answer = gate()
    exchange.upstream.handler = (_request, response) => answer.opened.then(() => response.end('{}'))
    const retry = ask('GET /paid', headers)
    await expect.poll(() => exchange.upstream.seen.length).toBe(2)
    const report = await refundOwed(config, { ...from(till), olderThan: 0 })
    answer.open()
    expect(report).toMatchObject({ refunds: [], left: [{ id, code: 'charge_in_flight' }] })
    expect([(await retry).status, await spent()]).toEqual([200, 1000n])
    await expectClean()
  })

  test('--owed leaves a charge whose stored answer a retry had already read', async () => {
    const { exchange, config, till, sign, from, quiet, spent, expectClean } = await openShop(engine)
    const request = { method: 'POST', headers: keyed((await sign()).headers) }
    const id = (await fetch(`${exchange.url}/paid`, { ...request, body: 'ab' })).headers.get('scrip-receipt')
    await quiet()
    // As a crash between the charge and its answer leaves it.
    await exchange.query('INSERT INTO owed VALUES (?, 0) RETURNING id', [id])
    // The gateway asks for a retry's body once it has read the stored answer.
    const retry = httpRequest(`${exchange.url}/paid`, {
      ...request,
      headers: { ...request.headers, expect: '100-continue' },
    })
    await once(retry, 'continue')

    const running = refundOwed({ ...config, lease: 4000 }, from(till))
    await expect.poll(() => exchange.query('SELECT id FROM attempts WHERE answer IS NULL')).toHaveLength(1)
    const [answer] = await once(retry.end('ab'), 'response')
    expect(await readJson(answer)).toMatchObject({ run: 1, body: 'ab' })
    expect(await running).toMatchObject({ refunds: [], left: [{ id, code: 'charge_collected' }] })
    expect(await spent()).toBe(1000n)
    await expectClean()
  })
})

test('on PostgreSQL, runs that race, from three wallets and beside paying buyers, repay once', async () => {
  const { exchange, config, till, pay, ask, from, spent, expectClean } = await openShop('postgres')
  const [tills, other] = [[till, await shared.wallet(1000n), await shared.wallet(funds)], await shared.wallet(funds)]
  const id = await pay()
  const payments = await Promise.all(
    Array.from({ length: 6 }, () => signPayment(other.account, { to: exchange.payTo })),
  )
  const [runs, calls] = await Promise.all([
    Promise.all([...tills, ...tills].map((wallet) => refund(config, id, from(wallet)))),
    Promise.all(payments.map(({ headers }) => ask('GET /paid', headers))),
  ])
  expect(runs.filter(({ outcome }) => outcome === 'refunded')).toHaveLength(1)
  expect([new Set(runs.map(({ transaction }) => transaction)).size, await spent()]).toEqual([1, 0n])
  expect(calls.map(({ status }) => status)).toEqual(Array(6).fill(200))
  await expectClean()
})

test('on PostgreSQL, runs that race with calls on the voucher give its credits back once', async () => {
  const { config, buy, ask, expectClean } = await openShop('postgres')
  const { key } = (await buy()).json
  const { id } = await ask('GET /paid', bearer(key))
  const [runs] = await Promise.all([
    Promise.all([1, 2, 3].map(() => refund(config, id, noKeys))),
    Promise.all([1, 2, 3].map(() => ask('GET /paid', bearer(key)))),
  ])
  expect(runs.filter(({ outcome }) => outcome === 'refunded')).toHaveLength(1)
  expect((await ask('GET /scrip/v1/vouchers/current', bearer(key))).json.credits).toBe('4')
  await expectClean()
})

describe('a ledger restored from a backup', () => {
  test.each(['the same wallet', 'another, empty wallet'])('does not repay again from %s', async (which) => {
    const { config, till, buy, from, spent, expectClean } = await openShop()
    const { id } = await buy()
    const { file } = await backup(config, join(scratchFolder(), 'backup.db'))
    const first = await refund(config, id, from(till))
    const restored = { ...config, database: file }
    const wallet = which === 'the same wallet' ? till : await shared.wallet(0n)
    expect(await refund(restored, id, from(wallet))).toEqual({ ...first, outcome: 'already_refunded' })
    expect(await spent()).toBe(0n)
    await expectClean(restored)
  })

  test('does not repay again from the same wallet even when the node has lost its logs', async () => {
    const { config, till, pay, from, faulty, spent, quiet } = await openShop()
    const id = await pay()
    await quiet()
    const { file } = await backup(config, join(scratchFolder(), 'backup.db'))
    await refund(config, id, from(till))
    const { chains, ...rest } = await faulty(only('eth_getLogs', () => ({ result: [] })))
    const restored = { ...rest, database: file, chains: [{ ...chains[0], settleTimeout: 500 }] }
    await expect(refund(restored, id, from(till))).rejects.toMatchObject({ code: 'refund_pending' })
    expect(await spent()).toBe(0n)
  })
})

describe('a refund that was recorded and not sent', () => {
  test('is finished from its own wallet by a run with another key, and by --owed', async () => {
    const shop = await openShop()
    const id = await shop.pay()
    await interrupt(shop, id)
    const { refunds } = await refundOwed(shop.config, shop.from(await shared.wallet(funds), await shared.gasKey()))
    expect([refunds, await shop.spent()]).toMatchObject([[{ id, wallet: shop.till.address }], 0n])
    await shop.expectClean()
  })

  test.each(['its wallet', 'another wallet'])('is signed again by %s once it has expired', async (which) => {
    const chain = await startTestChain()
    onTestFinished(() => chain.stop())
    const shop = await openShop('sqlite', chain)
    const id = await shop.pay()
    await interrupt(shop, id)
    const wallet = which === 'its wallet' ? shop.till : await chain.wallet(funds)
    await chain.client.increaseTime({ seconds: 700 })
    await chain.client.mine({ blocks: 1 })
    expect(await refund(shop.config, id, shop.from(wallet))).toMatchObject({
      outcome: 'refunded',
      wallet: wallet.address,
    })
    expect(await shop.spent()).toBe(0n)
    await shop.expectClean()
  })

  test('keeps other wallets out while it could still be paid, and lets them in once it is cancelled', async () => {
    const shop = await openShop()
    const { exchange, config, till, from } = shop
    const id = await shop.pay()
    await interrupt(shop, id)
    await drain(shared, till.account)
    const other = await shared.wallet(funds)
    await expect(refund(config, id, from(other))).rejects.toThrow(/or use another wallet after 2\d{3}-/)
    expect(await shop.spent()).toBe(1000n)

    const [{ evidence }] = await exchange.query('SELECT evidence FROM refunds')
    await cancel(shared, till.account, JSON.parse(evidence).nonce)
    await expect(refund(config, id, from(till))).rejects.toMatchObject({ code: 'refund_cancelled' })
    expect([await refund(config, id, from(other)), await shop.spent()]).toMatchObject([{ wallet: other.address }, 0n])
    await shop.expectClean()
  })
})

test("the nonce derives from the payment, and a stranger's use of it is no refund", async () => {
  const { exchange, config, buyer, till, sign, ask, from, spent } = await openShop()
  const { headers, authorization } = await sign()
  const { id } = await ask('GET /paid', headers)
  const name = `scrip refund ${token}/${buyer.address}/${authorization.nonce}`.toLowerCase()
  const nonce: Hex = keccak256(stringToHex(name))
  await submit(shared, await signPayment((await shared.wallet(1n)).account, { to: buyer.address, value: 1n, nonce }))
  await submit(shared, await signPayment(buyer.account, { to: buyer.address, nonce }))
  expect([await refund(config, id, from(till)), await spent()]).toMatchObject([{ outcome: 'refunded' }, -1n])
  const [{ evidence }] = await exchange.query('SELECT evidence FROM refunds')
  expect(JSON.parse(evidence).nonce).toBe(nonce)
})

test('a refund waits for its confirmations', async () => {
  const chain = await startTestChain({ blockTime: 1 })
  onTestFinished(() => chain.stop())
  const { config, till, pay, from, expectClean } = await openShop('sqlite', chain, { confirmations: 3 })
  const { transaction } = await refund(config, await pay(), from(till))
  expect(await chain.client.getTransactionConfirmations({ hash: transaction })).toBeGreaterThanOrEqual(3n)
  await expectClean()
})

test('a payment that failed has nothing to give back, until someone submits it after all', async () => {
  const { exchange, config, buyer, till, sign, ask, from, expectClean } = await openShop()
  const payment = await sign()
  exchange.upstream.handler = (_request, response) => drain(shared, buyer.account).then(() => response.end('{}'))
  await ask('GET /paid', payment.headers)
  const [{ id }] = await exchange.query('SELECT id FROM payments')
  await expect(refund(config, id, from(till))).rejects.toMatchObject({ code: 'nothing_to_refund' })
  await submit(shared, await signPayment((await shared.wallet(1000n)).account, { to: buyer.address }))
  await submit(shared, payment)
  expect(await refund(config, id, from(till))).toMatchObject({ outcome: 'refunded' })
  expect(await shared.balanceOf(buyer.address)).toBe(1000n)
  await expectClean()
})

test('--owed strikes a charge whose deferred payment failed, and pays nothing', async () => {
  const { exchange, config, buyer, sign, ask, quiet, expectClean } = await openShop()
  const { headers, authorization } = await sign()
  exchange.upstream.handler = (_request, response) =>
    cancel(shared, buyer.account, authorization.nonce).then(() => response.end('{}'))
  const { id } = await ask('GET /later', headers)
  await expect.poll(() => exchange.query("SELECT id FROM payments WHERE state = 'failed'")).toEqual([{ id }])
  await quiet()
  await exchange.query('INSERT INTO owed VALUES (?, 0) RETURNING id', [id])
  expect(await audit(config)).toMatchObject({ ok: true, owed: [{ id, amount: 0n }] })
  const watchUntil = (time: string) => exchange.query(`UPDATE payments SET lease_until = ${time} RETURNING id`)
  await watchUntil('9000000000000')
  expect((await refundOwed(config, noKeys)).refunds).toEqual([])
  await watchUntil('NULL')
  expect((await refundOwed(config, noKeys)).refunds).toMatchObject([{ id, outcome: 'struck', amount: 0n }])
  await expectClean()
})

test('--owed repays as far as the wallet reaches, and leaves the rest to be collected', async () => {
  const { config, sign, ask, lose, from, spent } = await openShop()
  const calls = [keyed((await sign()).headers), keyed((await sign()).headers, 'second')]
  const ids = [await lose(calls[0]), await lose(calls[1])]
  const { refunds, failed } = await refundOwed(config, { ...from(await shared.wallet(1999n)), olderThan: 0 })
  expect([refunds, failed, await spent()]).toMatchObject([[{ amount: 1000n }], [{ code: 'insufficient_funds' }], 1000n])
  expect((await ask('GET /paid', calls[ids.indexOf(failed[0].id)])).status).toBe(200)
})

test('a refund that cannot be made says why, and takes nothing from the buyer', async () => {
  const { exchange, config, buyer, till, buy, ask, from, faulty } = await openShop()
  const { id, json } = await buy()
  const refused = (options, target = id, settings: Settings = config) =>
    expect(refund(settings, target, options)).rejects
  await refused(from(await shared.wallet(9999n))).toThrow(/has 9999 of .* takes 10000\. Add funds/)
  await refused(from(till, till.key)).toThrow(`${till.address} has too little of the native coin`)
  await refused(from(buyer)).toThrow('made the payment')
  await refused(from(till), id, await faulty(dead)).toThrow('no node answers')
  await refused(from(till), `chg_${'0'.repeat(25)}`).toThrow('has no charge')
  await refused(from(till), "' OR 1=1").toThrow('Name the charge')
  await refused(from(till), till.key).toThrow(/^The ledger has no payment in that transaction\. Check the hash\.$/)
  await shared.blacklist(buyer.address)
  await refused(from(till)).toThrow('may be blocked')
  expect([await exchange.query('SELECT * FROM refunds'), (await ask('GET /paid', bearer(json.key))).status]).toEqual([
    [],
    200,
  ])
})

test('a payment that the chain has lost is not repaid, and a refund that it has lost is a discrepancy', async () => {
  const { config, till, pay, from } = await openShop()
  const kept = await pay()
  const id = await shared.client.snapshot()
  const lost = await pay()
  await refund(config, kept, from(till))
  await shared.client.revert({ id })
  await expect(refund(config, lost, from(till))).rejects.toMatchObject({ code: 'payment_not_on_chain' })
  expect((await audit(config)).discrepancies.map((found) => found.id)).toEqual([lost, `${kept}.refund`])
})

test('a transaction that holds several payments does not name one', async () => {
  const { exchange, config, pay } = await openShop()
  const together = gate()
  exchange.upstream.handler = async (_request, response) => {
    if (exchange.upstream.seen.length === 10) together.open()
    await together.opened
    response.end('{}')
  }
  await Promise.all(Array.from({ length: 10 }, pay))
  const [batch] = await exchange.query('SELECT tx_hash, count(*) AS n FROM payments GROUP BY 1 ORDER BY 2 DESC')
  await expect(refund(config, batch.tx_hash, noKeys)).rejects.toThrow(
    `holds ${batch.n} payments. Name one of them: chg_`,
  )
})
