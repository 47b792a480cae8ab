import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { buffer, text } from 'node:stream/consumers'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { localNetwork, usdcByNetwork } from '../src/values/network.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { main } from './support/cli.js'
import { startExchange } from './support/exchange.js'
import { askToPay, authorizationsIn, startSite } from './support/sellers.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

async function shell() {
  const exchange = await startExchange(chain)
  const home = await mkdtemp(join(tmpdir(), 'scrip-home-'))
  onTestFinished(() => exchange.stop().then(() => rm(home, { recursive: true })))
  const wallet = await chain.wallet(1_000_000n)

  async function scrip(args: string[], changes: NodeJS.ProcessEnv = {}) {
    const env = { ...process.env, SCRIP_HOME: home, SCRIP_KEY: wallet.key.slice(2), SCRIP_RPC_URL: '', ...changes }
    const command = [main, ...args]
    const child = spawn(process.execPath, command, { env, stdio: ['ignore', 'pipe', 'pipe'] })
    const [bytes, stderr, [code]] = await Promise.all([buffer(child.stdout), text(child.stderr), once(child, 'close')])
    return { code, bytes, stdout: String(bytes), stderr }
  }
  async function json(args: string[], changes?: NodeJS.ProcessEnv) {
    const { code, stdout, stderr } = await scrip([...args, '--json'], changes)
    expect([code, stderr]).toEqual([0, ''])
    return JSON.parse(stdout)
  }
  const { url, upstream } = exchange
  return { url, upstream, home, wallet, scrip, json, earned: () => chain.balanceOf(exchange.payTo) }
}

const noWallet = { SCRIP_KEY: '' }

test('call sends a file and prints the answer byte for byte, with the receipt apart', async () => {
  const { url, home, scrip, upstream, earned } = await shell()
  const data = Buffer.from([0xff, 0, 0x0d, 0x0a, 0x1b])
  await writeFile(join(home, 'data'), data)
  upstream.handler = (request, response) => request.pipe(response)
  const run = await scrip(['call', `${url}/paid/a`, '-X', 'put', '-H', 'X-Trace: a:b', '-d', `@${join(home, 'data')}`])
  expect([run.code, run.bytes, await earned()]).toEqual([0, data, 1000n])
  expect(run.stderr).toMatch(/^Paid \$0\.001 on eip155:84532, transaction 0x[\da-f]{64}, receipt \w+\n$/)
  expect(upstream.seen).toMatchObject([{ method: 'PUT', headers: { 'x-trace': 'a:b' } }])
})

test('call --json prints one object, and keeps long numbers and bytes whole', async () => {
  const { url, scrip, json, upstream } = await shell()
  upstream.handler = (_, response) =>
    response.setHeader('content-type', 'application/json').end('{\n "id": 12345678901234567891\n}')
  const { stdout } = await scrip(['call', `${url}/paid/a`, '-d', '{"a":1}', '--json'])
  expect(JSON.parse(stdout)).toMatchObject({ status: 200, receipt: { amount: '1000' }, encoding: 'json' })
  expect(stdout).toContain('"body":{"id": 12345678901234567891}')
  expect(upstream.seen).toMatchObject([{ method: 'POST', headers: { 'content-type': 'application/json' } }])

  upstream.handler = (_, response) => response.end(Buffer.from([0xff]))
  expect(await json(['call', `${url}/free/a`], noWallet)).toMatchObject({
    receipt: null,
    encoding: 'base64',
    body: '/w==',
  })
})

test('call fails with the reason and the remedy, and pays nothing', async () => {
  const { url, scrip, earned } = await shell()
  const call = ['call', `${url}/paid/a`]
  const cases: [string[], NodeJS.ProcessEnv, string][] = [
    [[...call, '--max', '$0.0009'], {}, 'over the cap of $0.0009. Raise the cap with --max.'],
    [[...call, '--budget', '0'], {}, 'Raise it with --budget.'],
    [[...call, '--max', 'bash.05'], {}, 'single quotes'],
    [[...call, '--network', 'eip155:8453'], {}, 'takes only'],
    [[...call, '-d', '@missing'], {}, '-d @missing cannot be read'],
    [[...call, '-H', 'secret'], {}, '-H number 1 is not a header'],
    [call, noWallet, 'Set SCRIP_KEY'],
    [call, { SCRIP_KEY: '0x12' }, "SCRIP_KEY is not a wallet's private key"],
    [call, { SCRIP_KEY: (await chain.wallet(0n)).key }, '402 insufficient_funds: '],
    [['call', `${url}/nowhere`], {}, '404 route_not_found: '],
    [['call', 'localhost:4020'], {}, 'is not a web address'],
  ]
  for (const [args, env, message] of cases) {
    expect(await scrip(args, env)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) })
  }
  expect(await earned()).toBe(0n)
})

test('buy lists the offers, and a bought voucher serves later calls of that wallet only', async () => {
  const { url, scrip, json, earned } = await shell()
  expect((await scrip(['buy', url], noWallet)).stdout).toMatch(/pass +0\.05 USDC on eip155:84532 +unlimited calls +1d/)
  const bought = await scrip(['buy', url, 'ten'])
  const key = /^Key: (scrip_\S+)$/m.exec(bought.stdout)?.[1] ?? ''
  expect((await scrip(['call', `${url}/paid/a`])).stderr).toContain('Charged 1 credit, 9 left')
  expect((await json(['call', `${url}/paid/a`, '--key', key], noWallet)).receipt.creditsRemaining).toBe('8')
  expect((await scrip(['vouchers'])).stdout).toMatch(/ten +8 credits +no expiry +stored/)
  expect(await json(['vouchers'], { SCRIP_KEY: (await chain.wallet(0n)).key })).toEqual({ vouchers: [] })
  expect(await earned()).toBe(10_000n)
})

test('purchases made at once are all stored', async () => {
  const { url, json } = await shell()
  const targets = [[url, 'ten'], [url, 'trial'], [`${url}/scrip/v1/offers/pass/accept`]]
  await Promise.all(targets.map((target) => json(['buy', ...target])))
  const { vouchers } = await json(['vouchers'])
  expect(vouchers.map(({ offer }: { offer: string }) => offer).sort()).toEqual(['pass', 'ten', 'trial'])
})

test("buy pays no more than the catalogue says, and prints none of the seller's escapes", async () => {
  const { scrip, wallet } = await shell()
  const asset = usdcByNetwork[localNetwork].address
  const prices = [{ network: localNetwork, asset, amount: '999', payTo: wallet.address, symbol: 'CENT', decimals: 18 }]
  const offer = { description: 'Good\u001b[2J\u009bvalue', credits: '1', duration: null, trial: false, services: null }
  const offers = [
    { ...offer, id: 'cheap', prices },
    { ...offer, id: 'gift', prices: [] },
  ]
  const site = await startSite(({ method }, response) =>
    method === 'GET' ? response.end(JSON.stringify({ offers })) : askToPay(response),
  )
  expect((await scrip(['buy', site.url])).stdout).toMatch(/0\.000999 USDC.*Good\[2Jvalue/)
  expect((await scrip(['buy', site.url, 'cheap'])).stderr).toContain('over the cap of $0.000999.')
  expect((await scrip(['buy', site.url, 'gift'])).stderr).toContain('over the cap of $0.')
  expect(authorizationsIn(site.seen)).toBe(0)
})

test('keys are made, listed and revoked', async () => {
  const { url, scrip, json } = await shell()
  const { voucher, key } = await json(['buy', url, 'trial'])
  const terms = ['--credits', '2', '--expires', '1h', '--label', 'crawler']
  const made = await json(['vouchers', 'keys', 'make', url, voucher.id, ...terms])
  expect(made).toMatchObject({ label: 'crawler', creditLimit: '2', expiresAt: expect.any(String) })
  expect((await json(['vouchers', url, '--key', made.key], noWallet)).vouchers).toMatchObject([{ credits: '3' }])
  const listed = await scrip(['vouchers', 'keys', 'list', url, 'current', '--key', key], noWallet)
  expect(listed.stdout).toMatch(/0 of 2 credits spent +until \S+ +crawler/)
  await json(['vouchers', 'keys', 'revoke', url, voucher.id, made.id])
  const refused = await scrip(['call', `${url}/paid/a`, '--key', made.key])
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('401 key_revoked') })
})

test('a damaged file stops a purchase before it is paid, and the voucher can be recovered', async () => {
  const { url, home, wallet, scrip, json, earned } = await shell()
  const { voucher } = await json(['buy', url, 'trial'])
  const folder = join(home, 'vouchers', wallet.address.toLowerCase())
  const file = join(folder, (await readdir(folder))[0] ?? '')
  await writeFile(file, '{"vers')
  expect(await scrip(['buy', url, 'ten'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`${file} is damaged`),
  })
  expect([await readFile(file, 'utf8'), await earned()]).toEqual(['{"vers', 0n])

  await rm(file)
  expect((await scrip(['vouchers', url])).stdout).toContain(`scrip vouchers recover ${url} ${voucher.id}`)
  await json(['vouchers', 'recover', url, voucher.id])
  expect((await json(['vouchers', url])).vouchers).toMatchObject([{ id: voucher.id, stored: true }])
  await json(['vouchers', 'forget', url, voucher.id])
  expect(await readdir(folder)).toEqual([])
})
