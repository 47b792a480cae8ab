import { randomUUID } from 'node:crypto'
import { Worker } from 'node:worker_threads'
import Database from 'libsql'
import { expect, onTestFinished, test, vi } from 'vitest'
import { startTestChain } from './support/chain.js'
import { startExchange } from './support/exchange.js'
import { officialFetch } from './support/x402.js'

const growing = 'payments|journal|transactions|attempts|claims|keys|vouchers|sales'
const wholeTable = new RegExp(
  `^SCAN (${growing})\\b(?!.* INDEX payments_defaulted)|^SEARCH (${growing}) .*\\(network=\\?\\)`,
)

test('no query of a gateway at work, or of its dashboard, reads the whole of a table that grows with sales', async () => {
  const prepare = vi.spyOn(Database.prototype, 'prepare')
  const aside = vi.spyOn(Worker.prototype, 'postMessage')
  const chain = await startTestChain()
  onTestFinished(() => chain.stop())
  const token = randomUUID()
  const env = { SCRIP_ADMIN_TOKEN: token, SCRIP_REFUND_KEY: (await chain.wallet(1000n)).key }
  const exchange = await startExchange(chain, { env, config: { lease: '1s' } })
  onTestFinished(() => exchange.stop())
  const { url, config } = exchange

  const pay = officialFetch((await chain.wallet(100_000n)).account)
  const { key } = await (await pay(`${url}/scrip/v1/offers/ten/accept`, { method: 'POST' })).json()
  const paid = await pay(`${url}/paid/a`, { headers: { 'idempotency-key': randomUUID() } })
  const spent = await fetch(`${url}/paid/a`, { headers: { authorization: `Bearer ${key}` } })
  const answers = [paid, spent]
  const charge = paid.headers.get('scrip-receipt')
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' }
  for (const path of ['status', 'owed', 'refunds', 'vouchers', 'revenue', 'payments', `payments/${charge}`]) {
    answers.push(await fetch(`${url}/scrip/v1/admin/${path}`, { headers }))
  }
  const body = JSON.stringify({ charge })
  answers.push(await fetch(`${url}/scrip/v1/admin/refunds`, { method: 'POST', headers, body }))
  expect(answers.filter(({ ok }) => !ok)).toEqual([])

  const statements = () => [
    ...new Set([...prepare.mock.calls.map(([text]) => text), ...aside.mock.calls.map(([asked]) => asked?.text ?? '')]),
  ]
  // One sweep each for holds, payments and transactions.
  await expect.poll(() => statements().filter((text) => text.includes('WITH lapsed'))).toHaveLength(3)
  expect(statements().join()).toContain('FROM sales')
  const database = new Database(config.database)
  onTestFinished(() => void database.close())
  const slow = statements()
    .filter((text) => new RegExp(`\\b(FROM|UPDATE) (${growing})\\b`).test(text))
    .filter((text) => {
      const nulls = [...text.matchAll(/\?/g)].map(() => null)
      const steps = database.prepare(`EXPLAIN QUERY PLAN ${text}`).all(nulls)
      return steps.some(({ detail }) => wholeTable.test(detail))
    })
  expect(slow).toEqual([])
})
