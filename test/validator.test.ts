import { createHmac, randomUUID } from 'node:crypto'
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import * as XLSX from '@e965/xlsx'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from 'vitest'
import { parseConfig, type Server } from '../src/index.js'
import { holderStatement } from '../src/rights/holder-statement.js'
import { fromEnvironment } from '../src/validator/from-environment.js'
import { serveValidator } from '../src/validator/serve.js'
import { connect, x402Meta } from './promises/mcp-market.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { printedJson, scratchFolder, scrip } from './support/cli.js'
import { silentLog } from './support/exchange.js'
import { healthy, type Internet, startInternet } from './support/internet.js'
import { mppFetch, verdict } from './support/mpp.js'
import { createDatabase } from './support/postgres.js'
import { proofHeader, transferrer } from './support/transfer.js'
import { officialFetch } from './support/x402.js'

let chain: TestChain
let internet: Internet
let server: Server
let folder: string
let skipped = 0
const logs: unknown[] = []
const adminKey = randomUUID()
const admin = { 'x-api-key': adminKey }
const payTo = privateKeyToAddress(generatePrivateKey())
const slowly = { timeout: 20_000, interval: 50 }
const contacts = 'name,email\nAnn,ann@example.com\nBob,bob@no-mx.com\nCy,notanemail\nDi,\n'

const source = (more: object = {}) => ({
  ...{ listen: 0, payTo, chains: { 'eip155:84532': { rpcUrl: chain.url } } },
  ...more,
})

const secrets = async () => ({ SCRIP_SIGNER_KEY: await chain.gasKey(), SCRIP_SECRET: generatePrivateKey() })

function request(body: object, headers: object = {}): RequestInit {
  if (body instanceof FormData) return { method: 'POST', body, headers: { ...headers } }
  return { method: 'POST', body: JSON.stringify(body), headers: { 'content-type': 'application/json', ...headers } }
}

const post = (path: string, body: object, headers?: object) => fetch(server.url + path, request(body, headers))
const get = (path: string, headers: object = {}) => fetch(server.url + path, { headers: { ...headers } })
const json = async (answer: Promise<Response>) => (await answer).json()
const queueFolder = () => readdirSync(join(folder, 'jobs', 'validator'))

function form(content: string | Uint8Array<ArrayBuffer>, name = 'contacts.csv'): FormData {
  const data = new FormData()
  data.set('file', new Blob([content]), name)
  return data
}

function workbook(rows: string[][]): FormData {
  const book = XLSX.utils.book_new(XLSX.utils.aoa_to_sheet(rows))
  return form(new Uint8Array(XLSX.write(book, { type: 'array', bookType: 'xlsx' })), 'contacts.xlsx')
}

/** Asks, transfers what the 402 says, and asks again with the proof. */
async function payByTransfer(path: string, body: object) {
  const buyer = await transferrer(chain, 10_000n)
  const refusal = await post(path, body)
  const methods = (await refusal.json()).payment_methods
  const proof = await buyer.pay(methods.x402)
  const answer = await post(path, body, proofHeader(proof))
  return { refusal, methods, proof, answer, spent: 10_000n - (await chain.balanceOf(buyer.account.address)) }
}

async function voucher(): Promise<{ authorization: string }> {
  const buy = officialFetch((await chain.wallet(10_000n)).account)
  const { key } = await json(buy(`${server.url}/scrip/v1/offers/ten/accept`, { method: 'POST' }))
  return { authorization: `Bearer ${key}` }
}

const ended = (url: string, headers: Record<string, string> = {}) =>
  vi.waitFor(async () => {
    const job = await json(fetch(url, { headers }))
    expect(job.finished_at).toBeTypeOf('number')
    return job
  }, slowly)

beforeAll(async () => {
  ;[chain, internet] = await Promise.all([startTestChain(), startInternet()])
  folder = mkdtempSync(join(tmpdir(), 'scrip-test-'))
  const more = { offers: { ten: { price: '$0.005', credits: 10 } }, trustedProxies: ['127.0.0.1'], lease: '2s' }
  const keep = (...line: unknown[]) => void logs.push(line)
  server = await serveValidator(parseConfig(source(more), { file: join(folder, 'scrip.yaml') }), {
    env: { ...(await secrets()), DEEP_VALIDATOR_API_KEY: adminKey, WEBHOOK_SECRET: 'shh', VALIDATOR_RATE_SCALE: '3' },
    log: { debug: keep, info: keep, warn: keep, error: keep },
    checks: internet.options,
    now: () => Date.now() + skipped,
  })
})

afterAll(async () => {
  await server.close({ grace: 200 })
  await Promise.all([chain.stop(), internet.stop()])
  rmSync(folder, { recursive: true, force: true })
})

describe('the JSON routes', () => {
  const mixed = ['user@example.com', 'https://example.com', 'not-anything']
  const five = ['a@gmail.com', 'b@outlook.com', 'notanemail', 'c@mailinator.com', 'x@...']
  const sorted = [
    { type: 'email', email_result: { is_valid: true }, url_result: null, error: null },
    { type: 'url', email_result: null, url_result: { is_alive: true } },
    { type: 'unknown', error: 'cannot_determine_type' },
  ]
  const urls = ['https://example.com', 'https://example.org']

  test.each([
    ['email', { email: 'someone@example.com' }, 1, { recommended_action: 'send', is_valid: true }],
    ['url', { url: 'https://example.com' }, 1, { recommended_action: 'safe', status_code: 200 }],
    ['domain', { domain: 'acme.io' }, 1, { recommended_action: 'trusted', ssl_valid: true }],
    ['emails/bulk', { emails: ['a@example.com', 'b@example.com'] }, 2, { total: 2, valid: 2, invalid: 0 }],
    ['emails/bulk', { emails: five }, 2, { total: 5, valid: 2, invalid: 3 }],
    ['emails/bulk', { emails: five, skip_obvious: false }, 5, { total: 5, valid: 2, invalid: 3 }],
    ['urls/bulk', { urls, follow_redirects: true }, 2, { total: 2, alive: 2, dead: 0 }],
    ['mixed/bulk', { items: mixed }, 2, { results: sorted, emails: 1, urls: 1, unknown: 1 }],
  ])('/validate/%s quotes %j, and then charges that for a plain transfer', async (route, body, items, result) => {
    const path = `/validate/${route}`
    const quote = { confirmed_required: true, item_count: items, cost_per_item: 0.0005, currency: 'USD' }
    const total = (items * 500) / 1e6
    expect(await json(post(path, { ...body, confirmed: false }))).toMatchObject({ ...quote, total_cost: total })

    const { refusal, methods, answer, spent } = await payByTransfer(path, { ...body, confirmed: true })
    expect(refusal.status).toBe(402)
    expect(refusal.headers.has('payment-required')).toBe(true)
    expect(methods.x402).toMatchObject({ token: 'USDC', amount: String(total), recipient: payTo })
    expect(methods.mpp).toMatchObject({ www_authenticate: refusal.headers.get('www-authenticate'), currency: 'USD' })
    expect(await answer.json()).toMatchObject({ ...result, processing_time_ms: expect.any(Number) })
    expect(spent).toBe(BigInt(items * 500))
  })

  test('x402 and MPP pay the quote, and a voucher pays a credit an item', async () => {
    const body = { emails: five, confirmed: true }
    for (const paying of [officialFetch, mppFetch]) {
      const { account, address } = await chain.wallet(1000n)
      expect(await json(paying(account)(`${server.url}/validate/emails/bulk`, request(body)))).toMatchObject({
        valid: 2,
      })
      expect(await chain.balanceOf(address)).toBe(0n)
    }
    const key = await voucher()
    expect((await post('/validate/emails/bulk', body, key)).status).toBe(200)
    expect(await json(get('/scrip/v1/vouchers/current', key))).toMatchObject({ credits: '8' })
  })

  test('quotes, unpaid requests, obvious items and the classifiers look nothing up', async () => {
    const before = internet.seen.dns.length
    expect((await post('/validate/email', { email: 'a@young.com' })).status).toBe(200)
    expect((await post('/validate/email', { email: 'a@young.com', confirmed: true })).status).toBe(402)
    const free = await json(post('/validate/mixed/bulk', { items: ['c@mailinator.com', 'what'], confirmed: true }))
    expect(free.results[0].email_result).toMatchObject({ recommended_action: 'block' })
    const emails = { items: ['a@gmail.com', 'b@gmal.com', 'c@mailinator.com', 'notanemail'] }
    const counts = { needs_check: 1, looks_good: 1 }
    expect(await json(post('/batch/classify/emails', emails))).toMatchObject({
      ...counts,
      total: 4,
      obviously_invalid: 2,
    })
    const links = { items: ['https://example.com', 'https://bit.ly/xyz', 'notaurl'] }
    expect(await json(post('/batch/classify/urls', links))).toMatchObject({ ...counts, total: 3, obviously_invalid: 1 })
    expect(await json(get('/health'))).toEqual({ status: 'ok' })
    expect(internet.seen.dns.slice(before)).toEqual([])
  })

  test('the admin key pays nothing, and no other key passes for it', async () => {
    const body = { url: 'https://bit.ly/xyz', follow_redirects: false, confirmed: true }
    for (const headers of [admin, { authorization: `Bearer ${adminKey}` }]) {
      expect(await json(post('/validate/url', body, headers))).toMatchObject({ status_code: 302 })
    }
    for (const key of ['', `${adminKey}x`])
      expect((await post('/validate/url', body, { 'x-api-key': key })).status).toBe(402)
  })

  test.each([
    ['/validate/email', { email: `${'a'.repeat(243)}@example.com` }, 'email'],
    ['/validate/email', { email: 'a@example.com', confirmed: 'true' }, 'confirmed'],
    ['/validate/url', {}, 'url'],
    ['/validate/domain', { domain: 'a'.repeat(254) }, 'domain'],
    ['/validate/emails/bulk', { emails: [] }, 'emails'],
    ['/validate/urls/bulk', { urls: Array(501).fill('https://example.com'), confirmed: true }, 'urls'],
    ['/validate/mixed/bulk', { items: [1] }, 'items.0'],
    ['/batch/classify/emails', { items: Array(10_001).fill('a') }, 'items'],
    ['/validate/emails/file?format=pdf', form(contacts), 'format'],
    ['/validate/emails/file?webhook_url=https://hooks.example.com/', form(contacts), 'webhook_url'],
    ['/validate/emails/file?async_mode=true&webhook_url=https://private.com/', form(contacts), 'webhook_url'],
  ])('%s refuses bad input before any payment, and names the field', async (path, body, field) => {
    expect(await json(post(path, body))).toMatchObject({ status: 422, code: 'invalid_request', field })
  })

  test("a caller's quotes run out with Retry-After, apart from their purchases and from other callers", async () => {
    const ask = (from: string, more = {}, headers = {}) =>
      post('/validate/emails/bulk', { emails: ['a@example.com'], ...more }, { 'x-forwarded-for': from, ...headers })
    for (let sent = 0; sent < 30; sent++) expect((await ask('192.0.2.1')).status).toBe(200)
    const refusal = await ask('192.0.2.1')
    expect(refusal.status).toBe(429)
    expect(refusal.headers.get('retry-after')).toMatch(/^[1-6]?\d$/)
    expect((await ask('192.0.2.1', { confirmed: true })).status).toBe(402)
    expect((await ask('192.0.2.1', {}, admin)).status).toBe(200)
    expect((await ask('192.0.2.2')).status).toBe(200)
  })
})

test('an MCP tool quotes, and then charges for each billable item', async () => {
  const key = await voucher()
  const clients = await Promise.all([{}, key, admin].map((headers) => connect(`${server.url}/mcp`, headers)))
  onTestFinished(async () => void (await Promise.all(clients.map((client) => client.close()))))
  const [stranger, holder, operator] = clients
  const emails = ['a@gmail.com', 'b@outlook.com', 'notanemail']
  const call = { name: 'validate_emails_bulk', arguments: { emails, confirmed: true } }
  const done = { structuredContent: { total: 3, valid: 2 } }
  expect((await stranger?.listTools())?.tools).toHaveLength(8)
  expect(await stranger?.callTool({ ...call, arguments: { emails } })).toMatchObject({
    content: [{ text: expect.stringContaining('"total_cost":0.001,') }],
  })

  const { account, address } = await chain.wallet(1000n)
  const _meta = await x402Meta(account, (await stranger?.callTool(call))?.structuredContent)
  expect(await stranger?.callTool({ ...call, _meta })).toMatchObject(done)
  expect(await chain.balanceOf(address)).toBe(0n)
  expect(await holder?.callTool(call)).toMatchObject(done)
  expect(await json(get('/scrip/v1/vouchers/current', key))).toMatchObject({ credits: '8' })
  expect(await operator?.callTool(call)).toMatchObject(done)
  for (const free of [
    { ...call, arguments: { emails: ['notanemail'], confirmed: true } },
    { name: 'classify_urls', arguments: { items: ['notaurl'] } },
  ]) {
    expect(await stranger?.callTool(free)).toMatchObject({ structuredContent: { total: 1 } })
  }
})

test('an MCP tool has the limit of its route, for each caller', async () => {
  const url = `${server.url}/mcp`
  const from = (address: string, more = {}) => connect(url, { 'x-forwarded-for': address, ...more })
  const clients = await Promise.all([from('192.0.2.7'), from('192.0.2.8'), from('192.0.2.7', admin)])
  onTestFinished(async () => void (await Promise.all(clients.map((client) => client.close()))))
  const [eager, other, operator] = clients
  const call = { name: 'validate_emails_bulk', arguments: { emails: ['a@example.com'] } }
  for (let sent = 0; sent < 30; sent++) await eager.callTool(call)
  await expect(eager.callTool(call)).rejects.toMatchObject({ data: { problem: { code: 'rate_limited' } } })
  const served = [
    other.callTool(call),
    operator.callTool(call),
    eager.callTool({ name: 'classify_urls', arguments: { items: ['x'] } }),
  ]
  for (const result of await Promise.all(served)) expect(result.isError).toBeUndefined()
})

describe('files', () => {
  test('a buyer uploads a workbook, sees the quote, pays with the official client and gets the result', async () => {
    const rows = [
      ['Zip', 'E-mail'],
      ['00501', 'ann@example.com'],
      ['02134', 'bob@gmal.com'],
      ['x', 'notanemail'],
    ]
    const file = workbook(rows)
    const quote = await json(post('/validate/emails/file', file))
    expect(quote).toMatchObject({ item_count: 2, total_cost: 0.001, row_count: 3, column: 'E-mail' })

    const { account, address } = await chain.wallet(1000n)
    const url = `${server.url}/validate/emails/file?confirmed=true&format=xlsx`
    const book = XLSX.read(await (await officialFetch(account)(url, request(file))).arrayBuffer())
    expect(XLSX.utils.sheet_to_json(Object.values(book.Sheets)[0] ?? {}, { raw: false })).toMatchObject([
      { Zip: '00501', _action: 'send' },
      { Zip: '02134', _typo_suggestion: 'bob@gmail.com' },
      { Zip: 'x', _action: 'block', _issue: 'syntax_invalid' },
    ])
    expect(await chain.balanceOf(address)).toBe(0n)
    await vi.waitFor(() => expect(queueFolder()).toEqual([]), slowly)
  })

  test('a plain transfer pays for a file of URLs, and for no other file', async () => {
    const links = (last: string) => workbook([['link'], ['https://bit.ly/xyz'], [last]])
    const path = '/validate/urls/file?confirmed=true'
    const { answer, spent } = await payByTransfer(path, links('https://gone.com/'))
    expect((await answer.text()).trim().split(/\r?\n/)).toEqual([
      'link,_alive,_status_code,_final_url,_issue',
      'https://bit.ly/xyz,True,200,https://example.com/,',
      expect.stringMatching(/^https:\/\/gone.com\/,False,,.*,dns_resolution_failed$/),
    ])
    expect(spent).toBe(1000n)
    const { x402 } = (await json(post(path, links('https://gone.com/')))).payment_methods
    const proof = proofHeader(await (await transferrer(chain, 1000n)).pay(x402))
    expect(await verdict(post(path, links('https://acme.io/'), proof))).toBe('402 invalid_challenge')
  })

  test('only four files are worked on for free at once, though their count is known', async () => {
    const file = form(`email\n${'notanemail\n'.repeat(20_000)}`)
    expect(await json(post('/validate/emails/file', file))).toMatchObject({ item_count: 0 })
    const send = async () => {
      const answer = await post('/validate/emails/file?confirmed=true', file, { 'x-forwarded-for': '192.0.2.9' })
      await answer.arrayBuffer()
      return answer.status
    }
    expect(new Set(await Promise.all(Array.from({ length: 12 }, send)))).toEqual(new Set([200, 503]))
  })

  test('an upload that cannot be used is refused free, and leaves nothing behind', async () => {
    const path = '/validate/emails/file?confirmed=true'
    expect(await json(post(path, form('a,b\n1,2\n')))).toMatchObject({ status: 422, columns: ['a', 'b'] })
    expect(await verdict(post(path, {}))).toBe('422 file_required')
    expect(await verdict(post(path, new FormData()))).toBe('422 file_required')
    const body = '--x\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\nemail\n'
    const cut = { method: 'POST', body, headers: { 'content-type': 'multipart/form-data; boundary=x' } }
    expect(await verdict(fetch(server.url + path, cut))).toBe('400 malformed_request')
    await vi.waitFor(() => expect(queueFolder()).toEqual([]), slowly)
  })
})

describe('jobs', () => {
  const submit = '/validate/emails/file?async_mode=true&confirmed=true'

  test('a job is read with its secret or the proof that paid, and not with what the chain shows', async () => {
    const { answer, proof } = await payByTransfer(submit, form(contacts))
    const job = await answer.json()
    expect([answer.status, job.status]).toEqual([202, 'pending'])
    const path = `/jobs/${job.job_id}`
    expect(await ended(server.url + path, proofHeader(proof))).toMatchObject({
      status: 'done',
      error: null,
      rows_done: 4,
      row_count: 4,
    })
    const result = await (await get(`${path}/result`, proofHeader(proof))).text()
    expect(result).toMatch(/Ann,ann@example.com,True,1,send,\r?\nBob,bob@no-mx.com,False,/)
    expect(await (await get(job.result_url)).text()).toBe(result)

    expect(await verdict(get(`${path}/result`))).toBe('401 proof_required')
    const strangers = [
      proofHeader({ ...proof, nonce: 'another' }),
      { 'x-job-secret': job.job_id },
      await voucher(),
      admin,
    ]
    for (const headers of strangers) expect(await verdict(get(`${path}/result`, headers))).toBe('404 job_not_found')
  })

  test('a job is read with the key that paid, or with one signature of its payer', async () => {
    const key = await voucher()
    const { job_id: keyed } = await json(post(submit, form(contacts), key))
    expect(await ended(`${server.url}/jobs/${keyed}`, key)).toMatchObject({ status: 'done' })

    const { account } = await chain.wallet(1000n)
    const { job_id: id } = await json(officialFetch(account)(server.url + submit, request(form(contacts))))
    const sign = async (path: string) => {
      const { challenge } = await json(get(path))
      const signed = { method: 'GET', url: new URL(path, server.url), body: Buffer.alloc(0) }
      const signature = await account.signMessage({ message: holderStatement(account.address, challenge, signed) })
      return { 'scrip-proof': `${account.address}.${challenge.nonce}.${signature}` }
    }
    const proof = await sign(`/jobs/${id}`)
    expect(await verdict(get(`/jobs/${id}`, proof))).toBe('200')
    expect(await verdict(get(`/jobs/${id}`, proof))).toMatch(/^401/)
    expect(await verdict(get(`/jobs/${keyed}`, await sign(`/jobs/${keyed}`)))).toBe('404 job_not_found')
  })

  test('a webhook is signed, and sent again after a failure', async () => {
    let tries = 0
    internet.zone.set('pipeline.com', {
      ...healthy,
      site: (_request, response) => response.writeHead(tries++ ? 204 : 503).end(),
    })
    const path = '/validate/urls/file?async_mode=true&webhook_url=https://pipeline.com/callback&confirmed=true'
    const { job_id } = await json(post(path, form('https://example.com\n', 'links.txt'), admin))
    await vi.waitFor(() => expect(tries).toBe(2), slowly)
    const { body = '', headers } = internet.seen.http.findLast(({ host }) => host === 'pipeline.com') ?? {}
    expect(JSON.parse(body)).toEqual({ job_id, status: 'done', error: null })
    expect(headers?.['x-signature']).toBe(`sha256=${createHmac('sha256', 'shh').update(body).digest('hex')}`)
    expect((await get(`/jobs/${job_id}/result`, admin)).status).toBe(200)
  })

  test('an hour after it ends a job is gone with its files, and no address was ever logged', async () => {
    const job = await json(post(submit, form(contacts), admin))
    await ended(server.url + job.status_url)
    skipped = 3_600_000
    onTestFinished(() => {
      skipped = 0
    })
    expect(await verdict(get(job.result_url))).toBe('404 job_not_found')
    await vi.waitFor(() => expect(queueFolder()).toEqual([]), slowly)
    expect(JSON.stringify(logs)).not.toMatch(/@|bit\.ly|secret=/)
    expect(internet.seen.refused).toEqual([])
  })

  test.each(['sqlite', 'postgres'])('a job on %s survives kill -9, and is charged once', async (engine) => {
    const host = `slow-${engine}.com`
    let asked = 0
    internet.zone.set(host, { ...healthy, site: (_request, response) => asked++ > 0 && response.end() })
    const cwd = scratchFolder()
    const database = engine === 'postgres' ? { database: await createDatabase(inject('postgresUrl')) } : {}
    writeFileSync(join(cwd, 'scrip.yaml'), JSON.stringify(source({ ...database, lease: '1s' })))
    const place = { cwd, env: { ...internet.env, ...(await secrets()) } }
    const first = scrip(['validator', 'serve', '--json'], place)
    const { account, address } = await chain.wallet(2000n)
    const url = `${(await printedJson(first)).url}/validate/urls/file?async_mode=true&confirmed=true`
    const job = await json(officialFetch(account)(url, request(form(`url\nhttps://${host}/\n`))))
    await vi.waitFor(() => expect(asked).toBe(1), slowly)
    expect(await verdict(fetch(new URL(job.result_url, url)))).toBe('409 job_not_done')
    await first.stop('SIGKILL')

    const second = scrip(['validator', 'serve', '--json'], place)
    const origin = (await printedJson(second)).url
    expect(await ended(origin + job.status_url)).toMatchObject({ status: 'done' })
    expect(await (await fetch(origin + job.result_url)).text()).toContain(`https://${host}/,True,200`)
    expect(await chain.balanceOf(address)).toBe(1500n)
    expect((await second.stop()).code).toBe(0)
  })
})

test('it starts from its variables alone, and keeps the secrets that it made', async () => {
  const data = join(scratchFolder(), 'data')
  const variables = { X402_WALLET_ADDRESS: payTo, X402_NETWORK: 'base-sepolia', BASE_RPC_URL: chain.url }
  const given = {
    ...variables,
    HOST: '127.0.0.1',
    PORT: '0',
    VALIDATOR_DATA: data,
    VALIDATOR_TRANSFER_SURCHARGE: '100',
  }
  const { config, env } = await fromEnvironment(given)
  expect((await fromEnvironment(given)).env).toEqual(env)
  expect(statSync(join(data, 'secrets.env')).mode & 0o777).toBe(0o600)
  const own = await serveValidator(config, { env, log: silentLog, checks: internet.options })
  onTestFinished(() => own.close({ grace: 200 }))

  const ask = (headers?: object) =>
    json(fetch(`${own.url}/validate/email`, request({ email: 'someone@example.com', confirmed: true }, headers)))
  const { x402, mpp } = (await ask()).payment_methods
  const buyer = await transferrer(chain, 1000n)
  const unsigned = { tx_hash: await buyer.transfer(x402), nonce: x402.nonce, payer: buyer.account.address }
  expect(await ask(proofHeader(unsigned))).toMatchObject({ is_valid: true })
  expect(mpp).toBeUndefined()
  await expect(fromEnvironment({ ...given, X402_NETWORK: 'base' })).rejects.toThrow('base-mainnet or base-sepolia')
  await expect(fromEnvironment({ ...given, BASE_RPC_URL: '' })).rejects.toThrow('BASE_RPC_URL')
})

test('scrip validator check writes the result beside the file, with no payment', async () => {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, 'contacts.csv'), contacts)
  const { stdout } = await scrip(['validator', 'check', 'contacts.csv'], { cwd, env: internet.env }).ended
  expect(stdout).toBe('Checked 4 rows: 1 valid, 3 invalid. Wrote contacts.checked.csv\n')
  expect(readFileSync(join(cwd, 'contacts.checked.csv'), 'utf8')).toContain('Ann,ann@example.com,True')
})
