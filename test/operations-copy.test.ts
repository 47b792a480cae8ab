import { copyFileSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { serve } from '../src/index.js'
import { copyTables, tablesOf } from '../src/ledger/copy.js'
import { openPostgres } from '../src/ledger/engines/postgres.js'
import type { Ledger } from '../src/ledger/ledger.js'
import { audit } from '../src/operations/audit.js'
import { backup } from '../src/operations/backup.js'
import { moveLedger } from '../src/operations/move.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { scratchFolder } from './support/cli.js'
import { silentLog, startExchange } from './support/exchange.js'
import { engines, issueVoucher, newDatabase, openLedger } from './support/ledgers.js'
import { only, startRpcProxy, swallowed } from './support/rpc-proxy.js'
import { signPayment } from './support/x402.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

const bearer = (key: string) => ({ authorization: `Bearer ${key}` })
const change = (ledger: Ledger, script: string) => ledger.engine.transaction([], (sql) => sql.script(script))

async function ask(url: string, line: string, headers: object) {
  const [method, path] = line.split(' ')
  const response = await fetch(url + path, { method, headers: { ...headers } })
  return { status: response.status, headers: Object.fromEntries(response.headers), json: await response.json() }
}

/** A closed SQLite ledger with one voucher, and whatever `script` adds. */
async function ledgerFile(script = 'SELECT 1'): Promise<string> {
  const file = await newDatabase('sqlite')
  const ledger = await openLedger(file)
  await issueVoucher(ledger, 5n)
  await change(ledger, script)
  await ledger.close()
  return file
}

async function tablesIn(url: string): Promise<unknown[]> {
  const engine = await openPostgres(url, 'tool')
  return engine.all("SELECT tablename FROM pg_tables WHERE schemaname = 'public'").finally(() => engine.close())
}

test.each([
  ['a SQLite ledger moved to PostgreSQL', 'sqlite', false, 'postgres'],
  ['a backup of SQLite, served as it is', 'sqlite', true, 'sqlite'],
  ['a backup of PostgreSQL, served as it is', 'postgres', true, 'sqlite'],
  ['a backup of PostgreSQL, restored there', 'postgres', true, 'postgres'],
] as const)(
  'keys, credits, stored answers, spent claims and open payments all work in %s',
  async (_name, engine, backedUp, target) => {
    const node = await startRpcProxy(chain.url)
    const config = { database: await newDatabase(engine), lease: '1s' }
    const old = await startExchange(chain, { config, chain: { rpcUrl: node.url, settleTimeout: '2s' } })
    onTestFinished(() => old.stop().then(node.stop))
    const buyer = await chain.wallet(100_000n)
    const payment = async (key: string, value = 1000n) => ({
      ...(await signPayment(buyer.account, { to: old.payTo, value })).headers,
      'idempotency-key': key,
    })
    const { key } = (await ask(old.url, 'POST /scrip/v1/offers/ten/accept', await payment('a', 10_000n))).json
    await ask(old.url, 'GET /paid/credit', bearer(key))
    const [done, open] = [await payment('b'), await payment('c')]
    const answer = await ask(old.url, 'GET /paid/done', done)
    node.fault = only('eth_sendRawTransaction', swallowed)
    expect((await ask(old.url, 'GET /paid/open', open)).json.code).toBe('settlement_pending')

    let { database } = config
    if (backedUp) database = (await backup(old.config, join(scratchFolder(), 'backup.db'))).file
    await old.servers[0].close({ grace: 0 })
    if (target === 'postgres') {
      const [file, before] = [database, readFileSync(database)]
      database = await newDatabase('postgres')
      expect(await moveLedger(file, database)).toMatchObject({ journal: 4, payments: 3, claims: 3, attempts: 3 })
      expect(readFileSync(file).equals(before)).toBe(true)
    }
    node.fault = undefined
    const moved = { ...old.config, database }
    const server = await serve(moved, { env: old.env, log: silentLog })
    onTestFinished(() => server.close())

    const { url } = server
    expect((await ask(url, 'GET /paid/credit', bearer(key))).headers['scrip-credits-remaining']).toBe('8')
    expect(await ask(url, 'GET /paid/done', done)).toMatchObject({ status: 200, json: answer.json })
    expect((await ask(url, 'GET /paid/done', { ...done, 'idempotency-key': 'z' })).json.code).toBe('payment_used')
    await expect.poll(async () => (await ask(url, 'GET /paid/open', open)).json).toMatchObject({ run: 3 })
    expect([await chain.balanceOf(old.payTo), old.upstream.seen.length]).toEqual([12_000n, 4])
    expect(await audit(moved)).toMatchObject({ discrepancies: [], totals: { checkedOnChain: 3 } })
  },
)

describe.each(engines)('a backup of %s', (engine) => {
  test('taken under load is a whole ledger at one moment, in one private file', async () => {
    const offers = { many: { price: '$0.01', credits: 100_000 } }
    const exchange = await startExchange(chain, { offers, config: { database: await newDatabase(engine) } })
    onTestFinished(() => exchange.stop())
    const { headers } = await signPayment((await chain.wallet(10_000n)).account, { to: exchange.payTo, value: 10_000n })
    const { key } = (await ask(exchange.url, 'POST /scrip/v1/offers/many/accept', headers)).json
    let serving = true
    const statuses = new Set<number>()
    const callers = Array.from({ length: 4 }, async () => {
      while (serving) statuses.add((await ask(exchange.url, 'GET /paid/a', bearer(key))).status)
    })
    const folder = scratchFolder()
    const backups = []
    for (const name of ['a', 'b', 'c']) {
      const calls = exchange.upstream.seen.length
      await expect.poll(() => exchange.upstream.seen.length).toBeGreaterThan(calls + 10)
      backups.push(await backup(exchange.config, join(folder, name)))
    }
    serving = false
    await Promise.all(callers)
    expect([[...statuses], readdirSync(folder)]).toEqual([[200], ['a', 'b', 'c']])
    for (const { file, rows, bytes } of backups) {
      expect([statSync(file).mode & 0o777, statSync(file).size]).toEqual([0o600, bytes])
      const report = await audit({ ...exchange.config, database: file })
      expect(report).toMatchObject({ discrepancies: [], totals: { entries: rows.journal } })
    }
  })

  test('replaces nothing, and leaves nothing when it fails or is interrupted', async () => {
    const database = await newDatabase(engine)
    await issueVoucher(await openLedger(database), 5n)
    const folder = scratchFolder()
    const to = (name: string, options = {}) => backup({ database }, join(folder, name), options)
    writeFileSync(join(folder, 'taken'), 'mine')
    writeFileSync(join(folder, 'old-wal'), 'log')
    symlinkSync(join(folder, 'nowhere'), join(folder, 'link'))
    for (const name of ['taken', 'link']) await expect(to(name)).rejects.toThrow('already exists')
    await expect(to('old')).rejects.toThrow("is another database's log")
    await expect(to('no/such')).rejects.toThrow('a folder that does not exist')
    await expect(to('stopped', { signal: AbortSignal.abort() })).rejects.toThrow('was not written')
    await expect(backup({ database: await newDatabase(engine) }, join(folder, 'empty'))).rejects.toThrow('no ledger')
    const rivals = await Promise.allSettled([to('once'), to('once')])
    expect(rivals.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected'])
    expect(readdirSync(folder)).toEqual(['link', 'old-wal', 'once', 'taken'])
    expect(readFileSync(join(folder, 'taken'), 'utf8')).toBe('mine')
  })
})

describe('a move', () => {
  test('and a backup carry every value there and back, over many pages', async () => {
    const file = await newDatabase('sqlite')
    const ledger = await openLedger(file)
    await Promise.all(Array.from({ length: 1200 }, () => issueVoucher(ledger, 2n ** 200n)))
    const answers = [null, Buffer.alloc(0), Buffer.of(0, 92, 255), ...[5, 5, 9].map((mb) => Buffer.alloc(mb << 20, mb))]
    await ledger.engine.transaction([], (sql) =>
      sql.each(
        'INSERT INTO attempts (id, request, hold, answer, reruns, expires_at) VALUES ?',
        answers.map((answer, index) => [`${index}é`, `'?\\😀 "::x`, '007', answer, 0, 8.64e15]),
      ),
    )
    await ledger.close()
    const url = await newDatabase('postgres')
    const moved = await moveLedger(file, url)
    const { file: copy, rows } = await backup({ database: url }, join(scratchFolder(), 'copy.db'))
    expect([moved, rows]).toMatchObject([{ vouchers: 1200, attempts: 6 }, moved])
    const [first, second] = [await openLedger(file), await openLedger(copy)]
    for (const table of Object.keys(rows)) {
      const read = async ({ engine }: Ledger) =>
        JSON.stringify(await engine.all(`SELECT * FROM ${table} ORDER BY 1`), (_name, value) =>
          value instanceof ArrayBuffer ? [Buffer.from(value).toString('base64')] : value,
        )
      expect([table, (await read(first)) === (await read(second))]).toEqual([table, true])
    }
  })

  test('takes a table that it has never heard of, with a key of several columns', async () => {
    const table = (bytes: string) => `CREATE TABLE "order" (data ${bytes}, b BIGINT, a TEXT, PRIMARY KEY (a, b))`
    const [from, to] = [await openLedger(await newDatabase('sqlite')), await openLedger(await newDatabase('postgres'))]
    await Promise.all([change(from, table('BLOB')), change(to, table('BYTEA'))])
    const rows = Array.from({ length: 1100 }, (_, index) => [Buffer.of(index), index, `${index % 3}`])
    await from.engine.transaction([], (sql) => sql.each('INSERT INTO "order" VALUES ?', rows))
    const tables = await tablesOf(from.engine)
    expect(await to.engine.transaction([], (sql) => copyTables(tables, from.engine, sql))).toMatchObject({
      order: 1100,
    })
  })

  test("takes what a killed gateway left in the file's log", async () => {
    const file = await newDatabase('sqlite')
    await issueVoucher(await openLedger(file), 5n)
    const left = join(scratchFolder(), 'left.db')
    for (const end of ['', '-wal']) copyFileSync(file + end, left + end)
    expect(await moveLedger(left, await newDatabase('postgres'))).toMatchObject({ vouchers: 1, journal: 1 })
  })

  test('is refused while a gateway has the source', async () => {
    const [file, url] = [await ledgerFile(), await newDatabase('postgres')]
    const gateway = await openLedger(file)
    await expect(moveLedger(file, url)).rejects.toThrow('in use by another Scrip process')
    await gateway.close()
    expect(await moveLedger(file, url)).toMatchObject({ vouchers: 1 })
  })

  test('goes into an empty ledger, and of two at once only one does', async () => {
    const url = await newDatabase('postgres')
    const target = await openLedger(url, { role: 'tool' })
    const files = [await ledgerFile(), await ledgerFile()]
    const moves = await Promise.allSettled(files.map((file) => moveLedger(file, url)))
    expect(moves.flatMap((move) => move.reason?.message ?? [])).toEqual([
      expect.stringContaining('already holds a ledger'),
    ])
    expect(await target.store.read('SELECT id FROM vouchers')).toHaveLength(1)
  })

  test.each([
    ['a value that the target would change', "UPDATE vouchers SET credits = '5.4'", 'the copy of vouchers differs'],
    ['a value that the target refuses', "INSERT INTO rates VALUES ('a', 'many', 0)", 'The move failed'],
    ['a table that the target lacks', 'CREATE TABLE notes (id TEXT PRIMARY KEY)', '"notes" does not exist'],
    ['a newer version', 'INSERT INTO scrip_migrations VALUES (999, 0)', 'Upgrade Scrip'],
    ['an older version', 'UPDATE scrip_migrations SET version = -version', 'Upgrade a copy of it first'],
  ])('of a ledger with %s fails whole', async (_name, script, message) => {
    const [file, url] = [await ledgerFile(script), await newDatabase('postgres')]
    await expect(moveLedger(file, url)).rejects.toThrow(message)
    expect(await tablesIn(url)).toEqual([])
  })

  test('from a file that is missing or is no ledger makes nothing', async () => {
    const [file, url] = [await newDatabase('sqlite'), await newDatabase('postgres')]
    await expect(moveLedger(file, url)).rejects.toThrow(`There is no ledger at ${file}. Check --from.`)
    expect(readdirSync(dirname(file))).toEqual([])
    writeFileSync(file, 'payTo: me\n'.repeat(99))
    await expect(moveLedger(file, url)).rejects.toThrow('cannot be opened as a ledger')
    expect(await tablesIn(url)).toEqual([])
  })
})
