import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { parseConfig } from '../src/config/parse-config.js'
import { Reporter } from '../src/exchange/reports/reporter.js'
import { localNetwork, usdcByNetwork } from '../src/values/network.js'
import { startTestChain } from '../test/support/chain.js'
import { median } from './load.js'
import { route, startScrip } from './processes.js'
import { type Row, type Setting, whole } from './report.js'
import { issue, openLedger } from './vouchers.js'

const payTo = privateKeyToAddress(generatePrivateKey())
const day = 86_400_000
const buyers = 5000
const buyer = (n: number) => `0x${String(n).padStart(40, '0')}`

/** Writes 90 days of settled payments straight into the books, and has the reporter take them in. */
async function fill(database: string, rpcUrl: string, count: number): Promise<void> {
  const ledger = await openLedger(database, 'owner')
  const [first, gap, asset] = [
    Date.now() - 90 * day,
    Math.floor((90 * day) / count),
    usdcByNetwork[localNetwork].address,
  ]
  const digit = (place: number) => `substr('0123456789abcdefghijklmnopqrstuvwxyz', at / ${36 ** place} % 36 + 1, 1)`
  const id = `'chg_' || ${[8, 7, 6, 5, 4, 3, 2, 1, 0].map(digit).join(' || ')} || '${'0'.repeat(16)}'`
  await ledger.engine.transaction([], (sql) =>
    sql.script(`PRAGMA cache_size = -500000;
      WITH RECURSIVE each (n, at) AS (SELECT 0, ${first} UNION ALL SELECT n + 1, at + ${gap} FROM each LIMIT ${count})
      INSERT INTO payments (id, state, rail, method, claim, network, asset, payer, pay_to, amount, memo, deferred,
        evidence, from_block, tx_hash, block, created_at, closed_at)
      SELECT ${id}, 'settled', iif(n % 2, 'x402', 'mpp'), 'eip3009', n, '${localNetwork}', '${asset}',
        printf('0x%040d', ${buyers} / (1 + n * 7919 % ${buyers}) + n % 2 * (n * 31 % ${buyers})), '${payTo}', '1000',
        'GET /route/' || (n % 20), 0, '', 0, printf('0x%064x', n / 20), 1 + n / 20, at, at FROM each;
      INSERT INTO journal SELECT id, closed_at, 'payment', 'wallet:' || payer, 'wallet:' || pay_to,
        network || '/' || asset, amount, memo FROM payments`),
  )
  const config = parseConfig({ payTo, chains: { [localNetwork]: { rpcUrl } } })
  const log = { debug() {}, info() {}, warn: console.error, error: console.error }
  // No call waits here, so the rounds can be large.
  await new Reporter({ config, ledger, now: Date.now, log }, 25_000).catchUp()
  await ledger.close()
}

async function timed(url: string, token: string): Promise<number> {
  const began = performance.now()
  const response = await fetch(url, {
    headers: { authorization: `Bearer ${token}` },
    signal: AbortSignal.timeout(10_000),
  })
  const text = await response.text()
  if (!response.ok) throw new Error(`${url} answered: ${text}`)
  return performance.now() - began
}

/** The dashboard's queries on a large ledger, and one voucher call after another meanwhile. */
export async function dashboard({ folder, upstream, scale }: Setting): Promise<Row[]> {
  const [count, database, token] = [1_000_000 * scale, join(folder, 'console.db'), randomUUID()]
  const chain = await startTestChain()
  const began = performance.now()
  await fill(database, chain.url, count)
  const filled = (performance.now() - began) / 1000
  const [key = ''] = await issue(database, 1)
  const shop = { chain, upstream, payTo, database, signerKey: await chain.gasKey(), file: join(folder, 'console.json') }
  const scrip = await startScrip({ ...shop, adminToken: token })

  const from = (days: number) => `from=${new Date(Date.now() - days * day).toISOString()}`
  const queries = [
    ...['status', 'owed', 'refunds', 'vouchers', 'offers', 'agreements', 'actions', 'deliveries'],
    ...[`revenue?step=hour&${from(30)}`, `revenue?${from(365)}`, `revenue?by=buyer&name=${buyer(1)}&${from(90)}`],
    ...['route', 'offer', 'rail', 'buyer'].map((by) => `revenue/breakdown?by=${by}&limit=50&${from(75)}`),
    ...['', `buyer=${buyer(1)}`, 'state=refunded', 'since=0', `q=0x${'0'.repeat(64)}`].map((q) => `payments?${q}`),
    // No payment has both, so the search runs for as long as it may.
    'payments?route=GET /route/0&rail=x402',
  ]
  const times: [string, number][] = []
  async function callsDuring(work: () => Promise<unknown>): Promise<string> {
    const latencies: number[] = []
    let running = true
    const ended = work().finally(() => {
      running = false
    })
    while (running) latencies.push(await timed(scrip.url + route, key))
    await ended
    return `median ${median(latencies).toFixed(1)} ms, longest ${whole(Math.max(...latencies))} ms`
  }
  const pause = () => new Promise((resolve) => setTimeout(resolve, 1000))
  await callsDuring(pause)
  const alone = await callsDuring(pause)
  const meanwhile = await callsDuring(async () => {
    for (const query of [...queries, ...queries])
      times.push([query, await timed(`${scrip.url}/scrip/v1/admin/${query}`, token)])
  })
  await Promise.all([scrip.stop(), chain.stop()])
  const [[slowest, ms] = ['', 0]] = times.sort(([, a], [, b]) => b - a)
  return [
    {
      measure: `The dashboard's slowest query, at ${whole(count)} payments`,
      figures: `${slowest.replace(/&?from=.*/, '')}; the ledger took ${filled.toFixed(1)} s to fill`,
      ...{ result: `${whole(ms)} ms`, target: { text: '300 ms or less', met: ms <= 300 } },
    },
    { measure: 'A voucher call during those queries', figures: `without them, ${alone}`, result: meanwhile },
  ]
}
