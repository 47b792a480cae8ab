import { copyFileSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { setImmediate } from 'node:timers/promises'
import fc from 'fast-check'
import { describe, expect, onTestFinished, test } from 'vitest'
import {
  creditHold,
  engines,
  grantOf,
  holdOf,
  issueVoucher,
  newDatabase,
  openLedger,
  paymentHold,
} from '../../test/support/ledgers.js'
import { startPostgres } from '../../test/support/postgres.js'
import { mintKey } from '../exchange/keys.js'
import type { Ledger } from './ledger.js'
import { prune } from './prune.js'

const outcomeOf = (placing: Promise<unknown>) =>
  placing.then(
    () => 'held',
    (error) => error.code,
  )
const ids = async (ledger: Ledger, table: string) =>
  (await ledger.store.read(`SELECT id FROM ${table}`)).map(({ id }) => id)
const send = (ledger: Ledger, id: string) =>
  ledger.store.commits.write([], (sql) => ledger.payments.markSent(sql, [id], 'txn'))
const attempt = { id: 'attempt', request: 'GET /test' }

describe.each(engines)('on %s', (engine) => {
  async function setUp() {
    const clock = { ahead: 0 }
    const database = await newDatabase(engine)
    const open = () => openLedger(database, { now: () => Date.now() + clock.ahead })
    return { clock, open, ledger: await open() }
  }

  test('whatever is held, captured and released at once, the books balance and nothing is overdrawn', async () => {
    const { ledger, open } = await setUp()
    const nodes = [ledger, engine === 'postgres' ? await open() : ledger]
    const call = fc.record({
      node: fc.nat(1),
      voucher: fc.nat(2),
      limited: fc.boolean(),
      turnsLate: fc.nat(4),
      reads: fc.constantFrom('just before', 'a while before', 'never'),
      max: fc.bigInt(1n, 9n),
      less: fc.bigInt(0n, 9n),
      ends: fc.constantFrom('captured', 'captured', 'released', 'captured twice', 'released and captured'),
    })
    const grants = fc.array(fc.oneof(fc.bigInt(1n, 40n), fc.constant(2n ** 70n)), { minLength: 3, maxLength: 3 })
    const property = fc.asyncProperty(
      grants,
      fc.array(call, { minLength: 20, maxLength: 40 }),
      async (granted, calls) => {
        const accounts = await Promise.all(
          granted.map(async (credits) => {
            const full = await issueVoucher(ledger, credits)
            const { key } = mintKey(full.voucher.id, Date.now(), { creditLimit: 12n })
            await ledger.vouchers.addKey(key)
            return { credits, full, limited: { ...full, key }, spent: 0n, spentByKey: 0n, refused: false, asked: 0n }
          }),
        )
        await Promise.all(
          calls.map(async ({ node, voucher, limited, turnsLate, reads, max, less, ends }) => {
            const account = accounts[voucher]
            const { holds, vouchers } = nodes[node]
            let bearer = limited ? account.limited : account.full
            for (let turn = 0; turn < turnsLate; turn++) await setImmediate()
            if (reads !== 'never') bearer = await vouchers.bearer(bearer.key.hash)
            if (reads === 'a while before') await setImmediate().then(setImmediate)
            const hold = creditHold(bearer, max)
            const credits = less < max ? max - less : max
            account.asked += max
            const outcome = await outcomeOf(holds.place(hold))
            account.refused ||= outcome === 'insufficient_credits'
            if (outcome !== 'held') return
            if (ends.startsWith('released')) expect(await holds.release(hold.id)).toBe(true)
            const capture = () => outcomeOf(holds.capture({ hold, credits, memory: undefined }))
            if (ends.startsWith('captured')) {
              expect(await capture()).toBe('held')
              account.spent += credits
              if (limited) account.spentByKey += credits
            }
            if (ends.includes(' ')) expect(await capture()).toBe('hold_expired')
            await holds.end({ id: hold.id, outcome: 'delivered' })
          }),
        )
        const journal = await ledger.store.read('SELECT debit, credit, amount FROM journal')
        for (const { credits, limited, spent, spentByKey, refused, asked } of accounts) {
          const name = `voucher:${limited.voucher.id}`
          const flow = ({ debit, credit, amount }) =>
            credit === name ? BigInt(amount) : debit === name ? -BigInt(amount) : 0n
          const { key, voucher } = await ledger.vouchers.bearer(limited.key.hash)
          expect(journal.reduce((sum, entry) => sum + flow(entry), 0n)).toBe(credits - spent)
          expect([voucher.credits, key.spent]).toEqual([credits - spent, spentByKey])
          expect([spent <= credits, spentByKey <= 12n, !refused || asked > credits]).toEqual([true, true, true])
        }
        expect(await ids(ledger, 'holds')).toEqual([])
      },
    )
    await fc.assert(property, { seed: 1, numRuns: 25 })
  })

  test('the journal cannot be changed or emptied', async () => {
    const { ledger } = await setUp()
    await issueVoucher(ledger, 5n)
    for (const change of ["UPDATE journal SET memo = 'x'", 'DELETE FROM journal']) {
      await expect(ledger.engine.transaction([], (sql) => sql.run(change))).rejects.toThrow('append-only')
    }
  })

  test('the writes of one turn share one commit, and a bad one fails alone', async () => {
    const { ledger } = await setUp()
    const bearer = await issueVoucher(ledger, 100n)
    const { transaction } = ledger.engine
    let commits = 0
    ledger.engine.transaction = (...args) => ++commits && transaction(...args)
    const fifty = () => Array.from({ length: 50 }, () => outcomeOf(ledger.holds.place(creditHold(bearer, 1n))))
    expect([await Promise.all(fifty()), commits]).toEqual([Array(50).fill('held'), 1])
    const bad = outcomeOf(ledger.store.commits.write([], (sql) => sql.run('DELETE FROM journal')))
    expect(await Promise.all([bad, ...fifty()])).toEqual(['ledger_unavailable', ...Array(50).fill('held')])
  })

  test('a claim is taken once, is free again when released, and stays spent once settled', async () => {
    const { ledger } = await setUp()
    const [first, second] = [paymentHold('a'), paymentHold('a')]
    const place = (hold) => outcomeOf(ledger.holds.place(hold))
    expect(await Promise.all([place(first), place(second)])).toEqual(['held', 'payment_in_progress'])
    await ledger.holds.release(first.id)
    expect([await send(ledger, first.id), await place(second)]).toEqual([new Set(), 'held'])
    await send(ledger, second.id)
    expect(await ledger.holds.release(second.id)).toBe(false)
    const settle = () => ledger.payments.settle({ id: second.id, transaction: '0x1', block: 6 })
    await Promise.all([settle(), settle()])
    await settle()
    expect([await place(paymentHold('a')), await ids(ledger, 'journal')]).toEqual(['payment_used', [second.id]])
  })

  test('a payment counts against a balance until that balance has paid it', async () => {
    const { ledger } = await setUp()
    const paid = paymentHold('paid', { amount: 25n })
    await ledger.holds.place(paid)
    await send(ledger, paid.id)
    const next = (funds) => ledger.holds.place(paymentHold(String(funds.block), { funds }))
    await expect(next({ balance: 10n, block: 6 })).rejects.toMatchObject({
      code: 'insufficient_funds',
      doubtful: ['paid'],
    })
    await ledger.payments.settle({ id: paid.id, transaction: '0x1', block: 6 })
    expect(await outcomeOf(next({ balance: 34n, block: 5 }))).toBe('insufficient_funds')
    expect(await outcomeOf(next({ balance: 10n, block: 6 }))).toBe('held')
  })

  test('a voucher exists only once its payment is settled, and a failed one gives the trial back', async () => {
    const { ledger } = await setUp()
    const purchase = (claim: string) => paymentHold(claim, {}, { grant: grantOf(5n, true) })
    const [failing, paid] = [purchase('a'), purchase('b')]
    await ledger.holds.place(failing)
    expect(await outcomeOf(ledger.holds.place(paid))).toBe('trial_used')
    await ledger.payments.fail(await ledger.payments.get(failing.id), 'payment_cancelled')
    await ledger.holds.place(paid)
    expect(await ledger.vouchers.bearer(paid.grant.key.hash)).toBeUndefined()
    await ledger.payments.settle({ id: paid.id, transaction: '0x1', block: 6 })
    expect((await ledger.vouchers.bearer(paid.grant.key.hash)).voucher.credits).toBe(5n)
    expect(await ids(ledger, 'vouchers')).toEqual([paid.grant.voucher.id])
  })

  test("a dead node's holds are released, its undelivered charges are owed, and its sent payments are adopted", async () => {
    const { ledger: dead, open, clock } = await setUp()
    const bearer = await issueVoucher(dead, 2n)
    const [held, charged, unsent, sent] = [
      creditHold(bearer, 1n),
      creditHold(bearer, 1n, { attempt }),
      paymentHold('a'),
      paymentHold('b'),
    ]
    for (const hold of [held, charged, unsent, sent]) await dead.holds.place(hold)
    const memory = { attempt: attempt.id, hold: charged.id, body: 'digest', answer: Buffer.of(0, 255, 92) }
    const receipt = await dead.holds.capture({ hold: charged, credits: 1n, memory })
    await send(dead, sent.id)
    await dead.close()
    clock.ahead = 11_000

    const heir = await open()
    expect([await ids(heir, 'holds'), await ids(heir, 'owed')]).toEqual([[sent.id], [charged.id]])
    expect(await heir.attempts.find(attempt.id)).toMatchObject({
      running: false,
      answer: memory.answer,
      receipt: { id: receipt.id },
    })
    expect(await outcomeOf(heir.holds.place(creditHold(bearer, 1n)))).toBe('held')
    expect(await outcomeOf(heir.holds.place(paymentHold('a')))).toBe('held')
    expect(await heir.payments.adopt('eip155:84532', 'test')).toMatchObject([{ id: sent.id, state: 'sent' }])
    expect(await heir.payments.adopt('eip155:84532', 'test')).toEqual([])
  })

  test('stored answers and spent claims are pruned once they cannot matter, and not before', async () => {
    const { ledger, clock } = await setUp()
    const holds = ['delivered', 'owed', 'open'].map((name) =>
      paymentHold(name, {}, { attempt: { ...attempt, id: name } }),
    )
    for (const hold of holds) {
      await ledger.holds.place(hold)
      await send(ledger, hold.id)
    }
    for (const [index, outcome] of ['delivered', 'lost'].entries()) {
      await ledger.payments.settle({ id: holds[index].id, transaction: '0x1', block: 6 })
      await ledger.holds.end({ id: holds[index].id, outcome })
    }
    expect(await prune(ledger.store)).toBe(0)
    clock.ahead = 2 * 3_600_000
    await prune(ledger.store)
    expect([(await ids(ledger, 'attempts')).sort(), await ids(ledger, 'claims')]).toEqual([['open', 'owed'], ['open']])
    expect([await ids(ledger, 'payments'), await ids(ledger, 'journal')].map((rows) => rows.length)).toEqual([3, 2])
  })

  test('a failed payment keeps its claim for as long as it is watched', async () => {
    const { ledger, clock } = await setUp()
    const hold = paymentHold('a')
    await ledger.holds.place(hold)
    await ledger.payments.fail(await ledger.payments.get(hold.id), 'insufficient_funds', Date.now())
    clock.ahead = 48 * 3_600_000
    await prune(ledger.store)
    expect(await outcomeOf(ledger.holds.place(paymentHold('a')))).toBe('payment_used')
    await ledger.payments.review(hold.id, undefined)
    await prune(ledger.store)
    expect(await ids(ledger, 'claims')).toEqual([])
  })

  test('a ledger from a newer version is refused', async () => {
    const { ledger, open } = await setUp()
    await ledger.store.commits.write([], (sql) => sql.run('INSERT INTO scrip_migrations VALUES (999, 0)'))
    await ledger.close()
    await expect(open()).rejects.toThrow(/version 999, written by a newer Scrip/)
  })
})

describe('a SQLite file', () => {
  test('lists as owed the charges of holds kept in memory whose answers were lost, or open at a crash', async () => {
    const database = await newDatabase('sqlite')
    const ledger = await openLedger(database)
    const bearer = await ledger.vouchers.bearer((await issueVoucher(ledger, 3n)).key.hash)
    const [delivered, lost, open] = [1, 2, 3].map(() => creditHold(bearer, 1n))
    const all = (step) => Promise.all([delivered, lost, open].map(step))
    await all((hold) => ledger.holds.place(hold))
    expect(await ids(ledger, 'holds')).toEqual([])
    await all((hold) => ledger.holds.capture({ hold, credits: 1n, memory: undefined }))
    await Promise.all([
      ledger.holds.end({ id: delivered.id, outcome: 'delivered' }),
      ledger.holds.end({ id: lost.id, outcome: 'lost' }),
      // It undoes the commit that they are first written in.
      outcomeOf(ledger.store.commits.write([], (sql) => sql.run('DELETE FROM journal'))),
    ])
    expect(await ids(ledger, 'owed')).toEqual([lost.id])
    await ledger.close()
    const restarted = await openLedger(database)
    expect([(await ids(restarted, 'owed')).sort(), await ids(restarted, 'undelivered')]).toEqual([
      [lost.id, open.id].sort(),
      [],
    ])
  })

  test('holds a key to its limit while a commit is undone and made again', async () => {
    const ledger = await openLedger(await newDatabase('sqlite'))
    const { key } = mintKey((await issueVoucher(ledger, 5n)).voucher.id, Date.now(), { creditLimit: 1n })
    await ledger.vouchers.addKey(key)
    const bearer = await ledger.vouchers.bearer(key.hash)
    const hold = creditHold(bearer, 1n)
    await ledger.holds.place(hold)
    const writes = [
      ledger.holds.place(creditHold(bearer, 1n)),
      ledger.holds.capture({ hold, credits: 1n, memory: undefined }),
      ledger.store.commits.write([], (sql) => sql.run('DELETE FROM journal')),
    ]
    expect(await Promise.all(writes.map(outcomeOf))).toEqual(['key_limit_reached', 'held', 'ledger_unavailable'])
  })

  test('never gives a stale key, whoever changed it and whatever was undone', async () => {
    const database = await newDatabase('sqlite')
    const [ledger, tool] = [await openLedger(database), await openLedger(database, { role: 'tool' })]
    const { key, voucher } = await issueVoucher(ledger, 5n)
    const read = () => ledger.vouchers.bearer(key.hash)
    const change = (by: Ledger, text: string) => by.store.commits.write([], (sql) => sql.run(text))
    const spend = async (hold) =>
      ledger.holds.place(hold).then(() => ledger.holds.capture({ hold, credits: 1n, memory: undefined }))
    const first = creditHold(await read(), 1n)
    await spend(first)
    expect((await read()).voucher.credits).toBe(4n)
    // Its id is in the journal already, so this debit is undone.
    await expect(
      spend({
        ...creditHold(await read(), 1n),
        id: `${(await ids(ledger, 'journal')).find((id) => id.endsWith('.grant'))}`,
      }),
    ).rejects.toThrow()
    expect((await read()).voucher.credits).toBe(4n)
    for (const [by, credits] of [
      [ledger, 6n],
      [tool, 2n],
    ] as const) {
      await change(by, `UPDATE vouchers SET credits = '${credits}'`)
      expect((await read()).voucher.credits).toBe(credits)
    }
    await change(ledger, "UPDATE vouchers SET holder = 'another'")
    expect((await read()).voucher.holder).toBe('another')
    await ledger.vouchers.revokeKey(voucher.id, key.id)
    expect((await read()).key.revokedAt).toBeDefined()
  })

  test('has one owner at a time, by whatever name, and tools may work beside it', async () => {
    const database = await newDatabase('sqlite')
    const owner = await openLedger(database)
    const hold = holdOf({})
    await owner.holds.place(hold)
    symlinkSync(database, `${database}.link`)
    for (const name of [database, `${database}.link`])
      await expect(openLedger(name)).rejects.toThrow('in use by another')
    expect(await ids(await openLedger(database, { role: 'tool' }), 'holds')).toEqual([hold.id])
    await owner.close()
    expect(await ids(await openLedger(database), 'holds')).toEqual([])
  })

  test('syncs each commit, and is whole without its side files once closed', async () => {
    const database = await newDatabase('sqlite')
    const ledger = await openLedger(database)
    expect(await ledger.store.read('SELECT * FROM pragma_synchronous, pragma_journal_mode')).toEqual([
      { synchronous: 2, journal_mode: 'wal' },
    ])
    const { voucher } = await issueVoucher(ledger, 7n)
    await ledger.close()
    copyFileSync(database, `${database}.copy`)
    expect(await (await openLedger(`${database}.copy`)).vouchers.get(voucher.id)).toEqual(voucher)
  })

  test('that is not a database is refused and left alone', async () => {
    const database = await newDatabase('sqlite')
    const text = 'listen: 127.0.0.1:4020\n'.repeat(50)
    writeFileSync(database, text)
    await expect(openLedger(database)).rejects.toThrow('cannot be opened as a ledger')
    expect(readFileSync(database, 'utf8')).toBe(text)
  })
})

test('an answer that was delivered while PostgreSQL was away is not listed as owed', async () => {
  const server = await startPostgres()
  onTestFinished(server.stop)
  const ledger = await openLedger(await server.createDatabase(), { lease: 1000 })
  const hold = creditHold(await issueVoucher(ledger, 1n), 1n)
  await ledger.holds.place(hold)
  await ledger.holds.capture({ hold, credits: 1n, memory: undefined })
  const restarted = server.restart()
  await expect.poll(() => outcomeOf(ledger.store.read('SELECT 1')), { interval: 1 }).toBe('ledger_unavailable')
  await Promise.all([ledger.holds.end({ id: hold.id, outcome: 'delivered' }), restarted])
  expect([await ids(ledger, 'holds'), await ids(ledger, 'owed')]).toEqual([[], []])
})

test('nodes that start together on an empty PostgreSQL migrate it once', async () => {
  const database = await newDatabase('postgres')
  const [first] = await Promise.all(Array.from({ length: 5 }, () => openLedger(database)))
  const versions = (await first.store.read('SELECT version FROM scrip_migrations ORDER BY 1')).map((row) => row.version)
  expect(versions).toEqual(versions.map((_, index) => index + 1))
  expect(versions.length).toBeGreaterThan(0)
})
