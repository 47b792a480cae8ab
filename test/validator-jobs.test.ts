import { randomUUID } from 'node:crypto'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from 'vitest'
import { type Job, type JobOptions, type JobRun, type Jobs, type Order, Problem } from '../src/index.js'
import { audit } from '../src/operations/audit.js'
import { refund } from '../src/operations/refund.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { scratchFolder } from './support/cli.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { engines } from './support/ledgers.js'
import { createDatabase } from './support/postgres.js'
import { gate } from './support/upstream.js'
import { drain, officialFetch, signPayment } from './support/x402.js'

let chain: TestChain
const slowly = { timeout: 20_000, interval: 20 }
const item = { service: 'api', method: 'POST', path: '/reports', price: '$0.001', credits: 2 }
const accepted = { status: 202, body: Buffer.from('accepted') }

beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

describe.each(engines)('jobs on %s', (engine) => {
  let exchange: TestExchange

  beforeAll(async () => {
    const database = engine === 'postgres' && { database: await createDatabase(inject('postgresUrl')) }
    exchange = await startExchange(chain, { nodes: database ? 2 : 1, config: { ...database, lease: '2s' } })
  })
  afterAll(() => exchange.stop())

  /** One queue, with a worker on each node. `ran` has each run's data. */
  function queue(more: Partial<JobOptions<string>> = {}) {
    const ran: string[] = []
    const work = async (run: JobRun<string>) => {
      ran.push(run.data)
      await (more.work ? more.work(run) : writeFileSync(run.output, run.data))
    }
    const options = { queue: randomUUID(), folder: scratchFolder(), ...more, work }
    const open = (node = 0) => {
      const jobs = exchange.servers.at(node)?.outlet.jobs?.(options)
      if (!jobs) throw new Error('The outlet has no jobs.')
      onTestFinished(() => jobs.close())
      return jobs
    }
    const [jobs, other] = [open(), open(-1)]
    return { jobs, other, open, ran, files: () => readdirSync(join(options.folder, options.queue)) }
  }

  function begin(headers: Order['headers'], bodySha256 = '0'.repeat(64)) {
    const order = { method: 'POST', url: 'http://shop.example/reports', headers, bodySha256, client: '127.0.0.1' }
    return exchange.servers[0]?.outlet.begin(item, order)
  }

  async function submit(jobs: Jobs<string>, data: string, headers: Order['headers']) {
    const leave = await begin(headers)
    if (!leave || 'answer' in leave) throw new Error(String(leave?.answer.body))
    const { id, secret } = await jobs.submit(leave, { data })
    const find = () => jobs.find(id, { secret })
    const charge = async () => (await leave.report(accepted)).end('delivered')
    const reaches = (state: Partial<Job<string>>) =>
      vi.waitFor(async () => expect(await find()).toMatchObject(state), slowly)
    return { leave, find, charge, reaches }
  }

  /** Once this has run, the workers have had their look at all that was submitted before it. */
  async function settle(jobs: Jobs<string>): Promise<void> {
    const { id, secret } = await jobs.submit({ free: true }, { data: 'free' })
    await vi.waitFor(async () => expect(await jobs.find(id, { secret })).toMatchObject({ status: 'done' }), slowly)
  }

  async function payer() {
    const wallet = await chain.wallet(1000n)
    return { ...wallet, headers: (await signPayment(wallet.account, { to: exchange.payTo })).headers }
  }

  async function holder() {
    const buy = officialFetch((await chain.wallet(10_000n)).account)
    const { key } = await (await buy(`${exchange.url}/scrip/v1/offers/ten/accept`, { method: 'POST' })).json()
    const headers = { authorization: `Bearer ${key}` }
    const left = async () =>
      (await (await fetch(`${exchange.url}/scrip/v1/vouchers/current`, { headers })).json()).credits
    return { headers, left }
  }

  test('a job neither runs nor shows until it is charged, and then runs once', async () => {
    const { jobs, ran } = queue()
    const job = await submit(jobs, 'paid', (await payer()).headers)
    await settle(jobs)
    expect([ran, await job.find()]).toEqual([['free'], undefined])
    await job.charge()
    await job.reaches({ status: 'done' })
    expect([ran, readFileSync((await job.find())?.output ?? '', 'utf8')]).toEqual([['free', 'paid'], 'paid'])
  })

  test('a job whose payment fails never runs, and is deleted with any forgotten upload', async () => {
    const { jobs, ran, files } = queue({ keep: 300 })
    const { account, headers } = await payer()
    const job = await submit(jobs, 'unpaid', headers)
    await jobs.scratch()
    await drain(chain, account)
    await expect(job.charge()).rejects.toMatchObject({ status: 402 })
    await vi.waitFor(() => expect(files()).toEqual([]), slowly)
    expect(ran).toEqual([])
    await expect(jobs.submit(job.leave, { data: 'late' })).rejects.toMatchObject({ code: 'hold_expired' })
  })

  test('a retry that buys the answer of a caller who hung up starts the job that it names', async () => {
    const { jobs, ran } = queue()
    const { headers: key, left } = await holder()
    const headers = { ...key, 'idempotency-key': randomUUID() }
    const job = await submit(jobs, 'kept', headers)
    await expect(job.leave.report({ ...accepted, gone: true })).rejects.toMatchObject({ code: 'caller_gone' })
    expect(await begin(headers)).toMatchObject({ answer: accepted })
    await job.reaches({ status: 'done' })
    expect([ran, await left()]).toEqual([['kept'], '8'])
  })

  test("another request's charge under the same key does not pay for a job", async () => {
    const { jobs, ran } = queue()
    const headers = { ...(await holder()).headers, 'idempotency-key': randomUUID() }
    await (await submit(jobs, 'unpaid', headers)).leave.report({ status: 500 })
    const other = await begin(headers, '1'.repeat(64))
    if (!other || 'answer' in other) throw new Error('The key was not free.')
    await expect(other.report({ ...accepted, gone: true })).rejects.toMatchObject({ code: 'caller_gone' })
    expect(await begin(headers, '1'.repeat(64))).toMatchObject({ answer: accepted })
    await settle(jobs)
    expect(ran).toEqual(['free'])
  })

  test('a failed job gives its credits back, and keeps its error out of the logs', async () => {
    const { jobs } = queue({ work: () => Promise.reject(new Error('ann@example.com')) })
    const { headers, left } = await holder()
    const job = await submit(jobs, 'fails', headers)
    await job.charge()
    await job.reaches({ status: 'failed', refund: 'made', error: 'The service failed while working on the job.' })
    expect(await left()).toBe('10')
    expect(JSON.stringify(exchange.logs)).not.toContain('ann@')
  })

  test('a failed job sends its payment back, or with no wallet is owed whatever a retry collects', async () => {
    const work = () => Promise.reject(new Problem(500, 'no_paper', 'The printer is out of paper.'))
    const refundFrom = { key: (await chain.wallet(1000n)).key, gasKey: exchange.env.SCRIP_SIGNER_KEY }
    const [repaid, owed] = [await payer(), await payer()]
    const retry = { ...owed.headers, 'idempotency-key': randomUUID() }
    const first = await submit(queue({ work, refundFrom }).jobs, 'repaid', repaid.headers)
    const second = await submit(queue({ work }).jobs, 'owed', retry)
    await Promise.all([first.charge(), second.charge()])
    await first.reaches({ status: 'failed', refund: 'made', error: 'The printer is out of paper.' })
    await second.reaches({ status: 'failed', refund: 'owed' })
    expect(await chain.balanceOf(repaid.address)).toBe(1000n)
    expect(await begin(retry)).toMatchObject({ answer: { status: 410 } })
    expect(await audit(exchange.config)).toMatchObject({ ok: true, owed: [{ id: second.leave.charge }] })
  })

  test("a refund by the operator takes a job's result back", async () => {
    const job = await submit(queue().jobs, 'refunded', (await holder()).headers)
    await job.charge()
    await job.reaches({ status: 'done' })
    await refund(exchange.config, job.leave.charge ?? '', { keys: () => ({ key: '0x' }) })
    expect(await job.find()).toMatchObject({ status: 'failed', refund: 'made', output: undefined })
  })

  test('a running job shows its progress, and one refunded meanwhile is announced as failed', async () => {
    const [rest, heard] = [gate(), [] as Job<string>[]]
    const { jobs } = queue({
      work: ({ onProgress }) => {
        onProgress(7)
        return rest.opened
      },
      notify: async (job) => void heard.push(job),
    })
    const job = await submit(jobs, 'slow', (await holder()).headers)
    await job.charge()
    await job.reaches({ status: 'running', progress: 7 })
    await refund(exchange.config, job.leave.charge ?? '', { keys: () => ({ key: '0x' }) })
    rest.open()
    await expect.poll(() => heard).toMatchObject([{ status: 'failed', refund: 'made' }])
  })

  test('a job whose 202 was lost is owed only until its buyer finds it done', async () => {
    const { jobs, ran } = queue()
    const job = await submit(jobs, 'lost', (await payer()).headers)
    const owed = async () => (await audit(exchange.config, { offline: true })).owed.map(({ id }) => id)
    await (await job.leave.report(accepted)).end('lost')
    await vi.waitFor(
      async () => expect([ran, await owed()]).toEqual([['lost'], expect.arrayContaining([job.leave.charge])]),
      slowly,
    )
    await job.reaches({ status: 'done' })
    expect(await owed()).not.toContain(job.leave.charge)
  })

  test.each([payer, holder])('a job found done is not owed when its 202 is given up later: %#', async (buyer) => {
    const { jobs } = queue()
    const job = await submit(jobs, 'found', (await buyer()).headers)
    const delivery = await job.leave.report(accepted)
    await job.reaches({ status: 'done' })
    await delivery.end('lost')
    await settle(jobs)
    const { owed } = await audit(exchange.config, { offline: true })
    expect(owed.map(({ id }) => id)).not.toContain(job.leave.charge)
  })

  test('a node that stops hands its job on, and what its own run writes later is ignored', async () => {
    let finishLate = () => {}
    const { jobs, other, open, ran } = queue({
      work: ({ output }) =>
        new Promise((resolve) => {
          const finish = (text: string) => resolve(writeFileSync(output, text))
          if (ran.length > 1) finish('second')
          else finishLate = () => finish('first')
        }),
    })
    await other.close()
    const job = await submit(jobs, 'slow', (await holder()).headers)
    await job.charge()
    await vi.waitFor(() => expect(ran).toHaveLength(1), slowly)
    await jobs.close()
    open(-1)
    await job.reaches({ status: 'done' })
    finishLate()
    expect(readFileSync((await job.find())?.output ?? '', 'utf8')).toBe('second')
  })
})
