import { existsSync } from 'node:fs'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { audit } from '../src/operations/audit.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { creditHold, engines, issueVoucher, newDatabase, openLedger } from './support/ledgers.js'
import { dead, type Fault, only, startRpcProxy } from './support/rpc-proxy.js'
import { gate } from './support/upstream.js'
import { cancel, drain, signPayment, submit, usdc } from './support/x402.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

const token = `eip155:84532/${usdc}`
const routes = {
  'GET /paid': { price: '$0.001', credits: 1 },
  'GET /later': { price: '$0.001', settle: 'deferred' },
}

async function openShop(engine: (typeof engines)[number]) {
  const database = await newDatabase(engine)
  const exchange = await startExchange(chain, { routes, config: { database } })
  onTestFinished(() => exchange.stop())
  const ledger = await openLedger(database, { role: 'tool' })
  const buyer = (await chain.wallet(1_000_000n)).account
  const sign = (value = 1000n) => signPayment(buyer, { to: exchange.payTo, value })
  async function ask(line: string, headers: Record<string, string>, body?: string) {
    const [method, path] = line.split(' ')
    const response = await fetch(exchange.url + path, { method, headers, body })
    return { status: response.status, id: response.headers.get('scrip-receipt'), json: await response.json() }
  }
  return {
    ...{ exchange, ledger, buyer, sign, ask },
    pay: async () => (await ask('GET /paid', (await sign()).headers)).id,
    buy: async (offer = 'ten', price = 10_000n) =>
      ask(`POST /scrip/v1/offers/${offer}/accept`, (await sign(price)).headers),
    tamper: (script: string) => ledger.engine.transaction([], (sql) => sql.script(script)),
    quiet: () =>
      expect.poll(() => exchange.query('SELECT id FROM holds UNION ALL SELECT id FROM undelivered')).toEqual([]),
    async faults(options = {}) {
      const { ok, discrepancies } = await audit(exchange.config, options)
      expect(ok).toBe(discrepancies.length === 0)
      return discrepancies.map(({ code, id }) => `${code} ${id}`).sort()
    },
  }
}

const bearer = (key: string) => ({ authorization: `Bearer ${key}` })

describe.each(engines)('on %s', (engine) => {
  /** A payment, and a voucher of ten credits from which a limited key has spent one. */
  async function trade() {
    const shop = await openShop(engine)
    const payment = await shop.pay()
    const { id: purchase, json: bought } = await shop.buy()
    const voucher = bought.voucher.id
    const made = await shop.ask(`POST /scrip/v1/vouchers/${voucher}/keys`, bearer(bought.key), '{"creditLimit":3}')
    const spend = (await shop.ask('GET /paid', bearer(made.json.key))).id
    await shop.quiet()
    return { ...shop, ids: { payment, purchase, voucher, spend, key: made.json.id } }
  }

  test('the books balance: honest trade is clean, whatever strangers send to the seller', async () => {
    const { exchange, buy, ask, sign, quiet } = await trade()
    await ask('GET /paid', bearer((await buy('pass', 50_000n)).json.key))
    await submit(chain, await sign(77n))
    await quiet()
    expect(await audit(exchange.config)).toEqual({
      ...{ ok: true, offline: false, discrepancies: [], owed: [], unpaid: [], openRefunds: [] },
      totals: {
        ...{ entries: 7, vouchers: 2, callsInFlight: 0, checkedOnChain: 3 },
        journal: [
          { kind: 'grant', unit: 'credit', entries: 2, amount: 10n },
          { kind: 'payment', unit: token, entries: 3, amount: 61_000n },
          { kind: 'spend', unit: 'credit', entries: 2, amount: 1n },
        ],
      },
    })
  })

  test('calls in flight raise no false alarm', async () => {
    const { exchange, pay, buy, ask, sign, faults } = await openShop(engine)
    let serving = true
    const buyers = Array.from({ length: 4 }, async () => {
      while (serving) {
        const { key } = (await buy()).json
        await Promise.all([pay(), ask('GET /later', (await sign()).headers), ask('GET /paid', bearer(key))])
      }
    })
    const found = []
    for (let round = 0; round < 8 || (exchange.upstream.seen.length < 30 && round < 200); round++) {
      found.push(...(await faults()))
    }
    serving = false
    await Promise.all(buyers)
    expect([found, exchange.upstream.seen.length >= 30]).toEqual([[], true])
  })

  const unprotect = {
    sqlite: 'DROP TRIGGER journal_no_UPDATE; DROP TRIGGER journal_no_DELETE;',
    postgres: 'ALTER TABLE journal DISABLE TRIGGER journal_append_only;',
  }[engine]
  const unprotected = 'journal_unprotected journal'
  const forge = (entry: string) => `INSERT INTO journal VALUES (${entry}, 'memo')`

  test.each([
    ['added credits', "UPDATE vouchers SET credits = '99'", ['credits_differ {voucher}']],
    ['a lifted limit', 'UPDATE vouchers SET credits = NULL', ['credits_differ {voucher}']],
    [
      'an overdraft that the journal agrees with',
      `UPDATE vouchers SET credits = '-1'; ${forge("'x', 0, 'spend', 'voucher:{voucher}', 'service:api', 'credit', '10'")}`,
      ['voucher_overdrawn {voucher}'],
    ],
    [
      'holds beyond the credits',
      "INSERT INTO holds (id, state, lease_until, voucher, credits) VALUES ('h', 'held', 9000000000000, '{voucher}', '10')",
      ['voucher_overdrawn {voucher}'],
    ],
    [
      'a key past its limit',
      "UPDATE keys SET spent = '4' WHERE id = '{key}'",
      ['credits_differ {voucher}', 'key_over_limit {key}'],
    ],
    ['a deleted voucher', 'DELETE FROM vouchers', ['entry_unexplained {purchase}.grant', 'voucher_unknown {voucher}']],
    ['a larger grant', "UPDATE vouchers SET granted = '11'", ['entry_differs {purchase}.grant']],
    ['a deleted payment', "DELETE FROM payments WHERE id = '{payment}'", ['entry_unexplained {payment}']],
    [
      'a changed amount',
      "UPDATE payments SET amount = '999' WHERE id = '{payment}'",
      ['entry_differs {payment}', 'transfer_missing {payment}'],
    ],
    ['a changed block', "UPDATE payments SET block = 1 WHERE id = '{payment}'", ['block_differs {payment}']],
    ['damaged evidence', "UPDATE payments SET evidence = '' WHERE id = '{payment}'", ['transfer_missing {payment}']],
    [
      "another payment's transaction",
      "UPDATE payments SET tx_hash = (SELECT tx_hash FROM payments WHERE id = '{purchase}')",
      ['transfer_missing {payment}'],
    ],
    [
      'a payment with no transaction',
      "UPDATE payments SET tx_hash = NULL WHERE id = '{payment}'",
      ['payment_untraced {payment}', 'transaction_missing {payment}'],
    ],
    ['one transfer booked twice', "UPDATE payments SET claim = 'same'", ['payment_duplicated {purchase}']],
    [
      'a purchase marked as failed',
      "UPDATE payments SET state = 'failed' WHERE id = '{purchase}'",
      ['entry_unexplained {purchase}', 'failed_but_paid {purchase}', 'voucher_unpaid {voucher}'],
    ],
    [
      'a forged refund of credits',
      `UPDATE vouchers SET credits = '14'; ${forge("'{spend}.refund', 0, 'refund', 'service:api', 'voucher:{voucher}', 'credit', '5'")}`,
      ['entry_differs {spend}.refund'],
    ],
    [
      'credits from nowhere',
      `UPDATE vouchers SET credits = '14'; ${forge("'x', 0, 'gift', 'nobody', 'voucher:{voucher}', 'credit', '5'")}`,
      ['entry_malformed x'],
    ],
    [
      'a negative spend',
      `UPDATE vouchers SET credits = '14'; ${forge("'x', 0, 'spend', 'voucher:{voucher}', 'service:api', 'credit', '-5'")}`,
      ['credits_differ {voucher}', 'entry_malformed x'],
    ],
    [
      'a refund that never happened',
      `INSERT INTO refunds (payment, state, wallet, evidence, from_block, tx_hash, block, created_at)
       SELECT id, 'paid', pay_to, evidence, 1, tx_hash, block, 0 FROM payments WHERE id = '{purchase}'`,
      ['entry_missing {purchase}.refund', 'transfer_missing {purchase}.refund', 'voucher_not_revoked {voucher}'],
    ],
    [
      'a refund of nothing',
      "INSERT INTO refunds (payment, state, wallet, evidence, from_block, created_at) VALUES ('x', 'open', '', '', 1, 0)",
      ['refund_unexplained x'],
    ],
    ['a debt for nothing', "INSERT INTO owed VALUES ('x', 0)", ['owed_unexplained x']],
    [
      'an emptied journal',
      `${unprotect} DELETE FROM journal WHERE id <> '{purchase}'`,
      [
        ...['credits_differ {voucher}', 'credits_differ {voucher}', unprotected],
        ...['entry_missing {payment}', 'entry_missing {purchase}.grant', 'voucher_not_granted {purchase}'],
      ],
    ],
  ])('it names %s', async (_name, script, expected) => {
    const { ids, tamper, faults } = await trade()
    const fill = (text: string) => text.replace(/\{(\w+)\}/g, (_match, name) => ids[name])
    await tamper(fill(script))
    expect(await faults()).toEqual(expected.map(fill).sort())
  })

  test('credits past 64 bits add up exactly, over many pages of vouchers', async () => {
    const database = await newDatabase(engine)
    const ledger = await openLedger(database)
    const vouchers = await Promise.all(Array.from({ length: 1100 }, () => issueVoucher(ledger, 2n ** 70n)))
    const settings = { database, lease: 10_000, keepAnswers: 1000, chains: [] }
    expect(await audit(settings)).toMatchObject({ ok: true, totals: { journal: [{ amount: 1100n * 2n ** 70n }] } })
    const last = vouchers.map(({ voucher }) => voucher.id).sort()[1099]
    await ledger.engine.transaction([], (sql) =>
      sql.run('UPDATE vouchers SET credits = ? WHERE id = ?', [2n ** 70n + 1n, last]),
    )
    expect((await audit(settings)).discrepancies).toMatchObject([{ code: 'credits_differ', id: last }])
  })

  test('what is owed, and a deferred payment that failed, are listed and are no discrepancy', async () => {
    const { exchange, ledger, buyer, sign, ask, quiet } = await openShop(engine)
    exchange.upstream.handler = (_request, response) =>
      response.write('half', () => setTimeout(() => response.destroy(), 50))
    const broken = await fetch(`${exchange.url}/paid`, { headers: (await sign()).headers })
    await broken.text().catch(() => {})
    const holder = await issueVoucher(ledger, 5n)
    const hold = creditHold(holder, 2n)
    await ledger.holds.place(hold)
    await ledger.holds.capture({ hold, credits: 2n, memory: undefined })
    await ledger.holds.end({ id: hold.id, outcome: 'lost' })
    const deferred = await sign()
    exchange.upstream.handler = (_request, response) =>
      cancel(chain, buyer, deferred.authorization.nonce).then(() => response.end('{}'))
    const { id } = await ask('GET /later', deferred.headers)
    await expect.poll(async () => (await ledger.payments.get(id)).state).toBe('failed')
    await quiet()

    const since = expect.any(Number)
    const paid = { since, buyer: buyer.address, unit: token, amount: 1000n }
    expect(await audit(exchange.config)).toMatchObject({
      ok: true,
      owed: [
        { ...paid, id: broken.headers.get('scrip-receipt'), memo: 'GET /paid' },
        { id: hold.id, since, buyer: holder.voucher.holder, unit: 'credit', amount: 2n, memo: 'GET /test' },
      ],
      unpaid: [{ ...paid, id, memo: 'GET /later' }],
    })
  })

  test('a database that holds no ledger is an error, and is not made into one', async () => {
    const database = await newDatabase(engine)
    const settings = { database, lease: 10_000, keepAnswers: 1000, chains: [] }
    for (const _again of [1, 2]) await expect(audit(settings)).rejects.toThrow('There is no ledger')
    expect(existsSync(database)).toBe(false)
  })
})

describe('against the chain', () => {
  async function relay({ config }: TestExchange, fault?: Fault) {
    const node = Object.assign(await startRpcProxy(chain.url), { fault })
    onTestFinished(() => node.stop())
    return { node, config: { ...config, chains: [{ ...config.chains[0], rpcUrls: [node.url] }] } }
  }

  test('a payment that the chain has lost is named, unless the audit is offline or begins after it', async () => {
    const { exchange, pay, faults } = await openShop('sqlite')
    await pay()
    const id = await chain.client.snapshot()
    const lost = await pay()
    await chain.client.revert({ id })
    expect(await faults()).toEqual([`transaction_missing ${lost}`])
    expect(await faults({ since: Date.now() })).toEqual([])
    expect(await audit(exchange.config, { offline: true })).toMatchObject({ ok: true, offline: true })
  })

  test('a payment that failed, and that someone submitted afterwards, is named', async () => {
    const { exchange, buyer, sign, ask, faults } = await openShop('sqlite')
    const payment = await sign()
    exchange.upstream.handler = (_request, response) => drain(chain, buyer).then(() => response.end('{}'))
    expect((await ask('GET /paid', payment.headers)).json.code).toBe('insufficient_funds')
    expect(await faults()).toEqual([])
    await submit(chain, await signPayment((await chain.wallet(1000n)).account, { to: buyer.address }))
    await submit(chain, payment)
    const [{ id }] = await exchange.query('SELECT id FROM payments')
    expect(await faults()).toEqual([`failed_but_paid ${id}`])
  })

  test('it asks for one receipt for each batch', async () => {
    const { exchange, pay } = await openShop('sqlite')
    const together = gate()
    exchange.upstream.handler = async (_request, response) => {
      if (exchange.upstream.seen.length === 30) together.open()
      await together.opened
      response.end('{}')
    }
    await Promise.all(Array.from({ length: 30 }, pay))
    const batches = (await exchange.query('SELECT DISTINCT tx_hash FROM payments')).length
    const { config, node } = await relay(exchange)
    expect(await audit(config)).toMatchObject({ ok: true, totals: { checkedOnChain: 30 } })
    expect(batches).toBeLessThan(30)
    expect(node.count('eth_getTransactionReceipt')).toBe(batches)
  })

  test('a node that is a moment behind raises no false alarm', async () => {
    const { exchange, pay } = await openShop('sqlite')
    await pay()
    const { config } = await relay(
      exchange,
      only('eth_getTransactionReceipt', () => ({ result: null }), 1),
    )
    expect(await audit(config)).toMatchObject({ ok: true, totals: { checkedOnChain: 1 } })
  })

  test('a node that is down, fails halfway or is not in the config is an error, never a clean audit', async () => {
    const { exchange, pay } = await openShop('sqlite')
    const down = await relay(exchange, dead)
    await expect(audit(down.config)).rejects.toThrow('no node answers')
    await pay()
    const failing = await relay(
      exchange,
      only('eth_getTransactionReceipt', () => ({ status: 502 })),
    )
    await expect(audit(failing.config)).rejects.toThrow(/eip155:84532: the node failed .*HTTP 502/)
    await expect(audit({ ...exchange.config, chains: [] })).rejects.toThrow('has a payment on eip155:84532')
  })
})
