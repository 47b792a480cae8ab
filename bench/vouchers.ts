import { join } from 'node:path'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { prepareGrant } from '../src/exchange/grant.js'
import { Ledger } from '../src/ledger/ledger.js'
import { newId } from '../src/values/id.js'
import { startTestChain, type TestChain } from '../test/support/chain.js'
import { startPostgres } from '../test/support/postgres.js'
import { drive, median } from './load.js'
import { type Running, route, startScrip, startServer } from './processes.js'
import { atLeast, connections, type Row, type Setting, whole } from './report.js'

const payTo = privateKeyToAddress(generatePrivateKey())
const log = { debug() {}, info() {}, warn() {}, error: console.error }

export function openLedger(database: string, role: 'owner' | 'tool'): Promise<Ledger> {
  return Ledger.open({ database, role, lease: 10_000, keepAnswers: 1000, now: Date.now, log })
}

/** Issues vouchers through the ledger itself, and yields their keys. */
export async function issue(database: string, count: number): Promise<string[]> {
  const ledger = await openLedger(database, 'owner')
  const terms = {
    kind: 'voucher',
    offer: 'bench',
    credits: 10n ** 9n,
    duration: undefined,
    services: undefined,
    trial: false,
  } as const
  const one = async () => {
    const hold = { id: newId('chg', Date.now()), memo: 'offer bench', grant: prepareGrant(terms, payTo, Date.now()) }
    await ledger.holds.place(hold)
    await ledger.holds.capture({ hold, credits: 0n, memory: undefined })
    await ledger.holds.end({ id: hold.id, outcome: 'delivered' })
    return hold.grant.secret
  }
  const keys: string[] = []
  while (keys.length < count)
    keys.push(...(await Promise.all(Array.from({ length: Math.min(500, count - keys.length) }, one))))
  await ledger.close()
  return keys
}

async function journalRows(database: string): Promise<number> {
  const ledger = await openLedger(database, 'tool')
  const [row] = await ledger.store.read<{ n: number }>('SELECT count(*) AS n FROM journal')
  await ledger.close()
  return row?.n ?? 0
}

/** Each call takes another key, in an order that has nothing to do with where the ledger keeps it. */
function callWith(server: Running, keys: readonly string[], limit: { seconds?: number; calls?: number }) {
  const { seconds = 600, calls = 10_000_000 } = limit
  const first = Math.floor(Math.random() * keys.length)
  const credential = (n: number) =>
    n < calls ? `authorization: Bearer ${keys[(first + n * 7919) % keys.length]}` : undefined
  return drive({ url: server.url + route, connections, seconds, credential })
}

async function scripOn(
  chain: TestChain,
  { folder, upstream }: Setting,
  database: string,
  adminToken?: string,
): Promise<Running> {
  return startScrip({
    adminToken,
    chain,
    upstream,
    payTo,
    signerKey: await chain.gasKey(),
    database,
    file: join(folder, 'vouchers.json'),
  })
}

/** Alternates between two contenders, so that a slow spell of the machine falls on both. */
async function compare(ours: () => Promise<number>, theirs: () => Promise<number>, rounds: number) {
  const pairs: [number, number][] = []
  for (let round = 0; round < rounds; round++) pairs.push([await ours(), await theirs()])
  const ratio = median(pairs.map(([a, b]) => a / b))
  return { ratio, ours: whole(median(pairs.map(([a]) => a))), theirs: whole(median(pairs.map(([, b]) => b))) }
}

async function againstBare(setting: Setting, database: string, adminToken?: string) {
  const chain = await startTestChain()
  const keys = await issue(database, connections)
  const [scrip, bare] = [
    await scripOn(chain, setting, database, adminToken),
    await startServer('bare-proxy', setting.upstream),
  ]
  const limit = { seconds: setting.scale }
  let answers = 0
  const ours = async () => {
    const { calls, perSecond } = await callWith(scrip, keys, limit)
    answers += calls
    return perSecond
  }
  const theirs = async () => (await callWith(bare, keys, limit)).perSecond
  // The first rounds only warm both up.
  await compare(ours, theirs, 10)
  const compared = await compare(ours, theirs, 15)
  const debits = (await journalRows(database)) - keys.length
  if (debits !== answers) throw new Error(`${answers} answers left ${debits} debits.`)
  await Promise.all([scrip.stop(), bare.stop(), chain.stop()])
  return { ratio: compared.ratio, figures: `${compared.ours}/s; bare proxy ${compared.theirs}/s` }
}

export async function vouchers(setting: Setting): Promise<Row[]> {
  const plain = await againstBare(setting, join(setting.folder, 'vouchers.db'), '')
  const reported = await againstBare(setting, join(setting.folder, 'reported.db'))
  return [
    { measure: 'Voucher calls, debited before the answer', figures: plain.figures, ...atLeast(plain.ratio, 0.55) },
    {
      measure: "The same, with the dashboard's totals kept",
      figures: reported.figures,
      ...atLeast(reported.ratio, 0.55),
    },
  ]
}

export async function postgres(setting: Setting): Promise<Row[]> {
  const server = await startPostgres()
  const { ratio, figures } = await againstBare(setting, await server.createDatabase()).finally(server.stop)
  return [{ measure: 'Voucher calls on PostgreSQL, which shares the cores', figures, result: `${ratio.toFixed(2)}x` }]
}

async function residentMegabytes({ url }: Running): Promise<number> {
  const text = await (await fetch(`${url}/scrip/metrics`)).text()
  return Number(/^process_resident_memory_bytes (\d+)/m.exec(text)?.[1]) / 1e6
}

/** A gateway whose ledger was filled by real calls, with its memory after each tenth of them. */
async function fill(chain: TestChain, setting: Setting, vouchers: number, calls: number) {
  const database = join(setting.folder, `${vouchers}.db`)
  const keys = await issue(database, vouchers)
  const scrip = await scripOn(chain, setting, database)
  const memory: number[] = []
  for (let tenth = 0; tenth < 10; tenth++) {
    await callWith(scrip, keys, { calls: calls / 10 })
    memory.push(await residentMegabytes(scrip))
  }
  const size = `${whole(await journalRows(database))} rows and ${whole(vouchers)} vouchers`
  return { scrip, keys, memory, size, seconds: 0 }
}

export async function growth(setting: Setting): Promise<Row[]> {
  const chain = await startTestChain()
  const calls = 1000 * Math.ceil(1000 * setting.scale)
  const large = await fill(chain, setting, calls / 10, calls)
  // It reaches a tenth of the other's size only with the last call that is measured.
  const small = await fill(chain, setting, calls / 100, calls / 25)
  const measured = calls / 10 - calls / 25
  for (let round = 0; round < 20; round++) {
    for (const side of [large, small]) {
      // By total time and not by the median round, which could leave out SQLite's checkpoints.
      const { calls, perSecond } = await callWith(side.scrip, side.keys, { calls: measured / 20 })
      side.seconds += calls / perSecond
    }
  }
  await Promise.all([large.scrip.stop(), small.scrip.stop(), chain.stop()])
  const figures = `${whole(measured / large.seconds)}/s; with a tenth ${whole(measured / small.seconds)}/s`
  const [halfway = Number.NaN, last = Number.NaN] = [large.memory[4], large.memory[9]]
  return [
    { measure: `Voucher calls with ${large.size}`, figures, ...atLeast(small.seconds / large.seconds, 0.9) },
    {
      measure: `Resident memory after ${whole(calls)} calls`,
      figures: `by tenths: ${large.memory.map(whole).join(', ')}`,
      result: `${whole(last)} MB`,
      target: { text: 'under 300 MB, and within 10% of halfway', met: last < 300 && last < 1.1 * halfway },
    },
  ]
}
