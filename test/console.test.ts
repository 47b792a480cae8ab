import { exec } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import fc from 'fast-check'
import type { Page } from 'playwright-core'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { itemSnippets } from '../console/storefront/snippets.js'
import { testWalletOf, withTestWallet } from '../src/api/console/test-wallet.js'
import { deployContracts } from '../src/chain/deploy.js'
import { localAccounts } from '../src/chain/local/accounts.js'
import { createBuyer, openVoucher } from '../src/client/index.js'
import { type Config, parseConfig, type Server } from '../src/index.js'
import { serveValidator } from '../src/validator/serve.js'
import { launchBrowser, openPage, screenshot, violationsOn } from './support/browser.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { hostileSite, installWallet } from './support/console-visitors.js'
import { silentLog } from './support/exchange.js'
import { newAddress } from './support/market.js'
import { type PlainMcp, startPlainMcp } from './support/plain-mcp.js'
import { StripeStandIn } from './support/stripe.js'
import { gate, type Handler, startUpstream, type TestUpstream } from './support/upstream.js'

const browser = await launchBrowser("The console's test")
const [, , tester] = localAccounts
const [payTo, adminToken] = [newAddress(), randomUUID()]
const markup = '<img src=x onerror="alert(1)">'
const dns = gate()
const folder = mkdtempSync(join(tmpdir(), 'scrip-console-'))

let chain: TestChain
let api: TestUpstream
let site: TestUpstream
let mcp: PlainMcp
let stripe: StripeStandIn
let source: object
let config: Config
let server: Server

beforeAll(async () => {
  ;[chain, api, site, mcp] = await Promise.all([startTestChain(), startUpstream(), startUpstream(), startPlainMcp()])
  stripe = await new StripeStandIn().start()
  site.handler = hostileSite
  const key = await chain.gasKey()
  const contracts = await deployContracts({ rpcUrl: chain.url, key })
  await chain.fund(tester.address, 10_000_000n)
  const paid = { price: '$0.001', credits: 1 }
  const routes = { 'GET /forecast/:city': { ...paid, description: "Tomorrow's sky" }, "POST /it's/$(id)": paid }
  source = {
    ...{ listen: '127.0.0.1:0', database: join(folder, 'scrip.db'), documents: join(folder, 'documents'), payTo },
    chains: { 'eip155:84532': { rpcUrl: chain.url, contracts } },
    cards: { secretKey: stripe.secretKey, webhookSecret: stripe.webhookSecret, apiUrl: stripe.url },
    services: {
      weather: { upstream: api.url, description: 'Forecasts for any city', routes },
      reports: { upstream: site.url, routes: { 'GET /report': paid, 'GET /page': 'free', 'GET /worker.js': 'free' } },
      trusted: { upstream: site.url, mount: '/trusted', sandbox: false, routes: { 'GET /*': 'free' } },
      assistant: { upstream: mcp.url, mount: '/assistant', tools: { echo: paid }, prompts: { greet: { credits: 2 } } },
    },
    offers: {
      starter: { price: '$1', credits: 1200 },
      shared: { price: '$2', duration: '30d', receivers: { [payTo]: '50%', [newAddress()]: '50%' } },
      trial: { price: 'free', credits: 10, trial: true },
    },
  }
  config = withTestWallet(parseConfig(source), { key: tester.key, rpcUrl: chain.url })
  const env = { SCRIP_SIGNER_KEY: key, SCRIP_SECRET: key, SCRIP_ADMIN_TOKEN: adminToken }
  const resolver = () => dns.opened.then(() => ({ records: [], exists: false }))
  const checks = { resolver, dnsblZones: [], rdapBootstrapUrl: false, whoisServer: false } as const
  server = await serveValidator(config, { env, checks, log: silentLog })
})

afterAll(async () => {
  await Promise.all([browser?.close(), server?.close({ grace: 200 })])
  await Promise.all([chain, api, site, mcp, stripe].map((part) => part?.stop()))
  rmSync(folder, { recursive: true, force: true })
})

async function visit(path: string, { faultless = true } = {}): Promise<Page> {
  if (!browser) throw new Error('There is no browser.')
  const { page, faults } = await openPage(browser, path ? server.url + path : 'about:blank')
  onTestFinished(async () => {
    await page.context().close()
    if (faultless) expect(faults).toEqual([])
  })
  return page
}

const press = (page: Page, name: string | RegExp) => page.getByRole('button', { name, exact: true }).last().click()
const follow = (page: Page, name: string | RegExp) => page.getByRole('link', { name }).last().click()
const shownKey = (page: Page) => page.locator('dialog pre', { hasText: /^scrip_/ }).innerText()
const callWith = (key: string) => fetch(`${server.url}/forecast/oslo`, { headers: { authorization: `Bearer ${key}` } })

/** For the rest of the test. */
function answerWith(upstream: TestUpstream, handler: Handler): void {
  const usual = upstream.handler
  upstream.handler = handler
  onTestFinished(() => {
    upstream.handler = usual
  })
}

/** Waits for a text, and then holds the page to axe's rules. */
async function see(page: Page, text: string | RegExp, name: string): Promise<void> {
  await page.getByText(text).first().waitFor()
  expect(await violationsOn(page), name).toEqual([])
  await screenshot(page, name)
}

describe('with no browser', () => {
  test('a paid URL is a page to a browser, with the same challenge, and a problem to any program', async () => {
    const ask = (headers: Record<string, string>) => fetch(`${server.url}/report`, { headers })
    const page = await ask({ accept: 'text/html', 'sec-fetch-dest': 'document' })
    expect([page.status, page.headers.get('content-type')]).toEqual([402, 'text/html; charset=utf-8'])
    expect(page.headers.get('content-security-policy')).toContain("frame-ancestors 'none'")
    const programs = [
      {},
      { accept: 'text/html, */*', 'user-agent': 'Java/21' },
      { accept: 'text/html', 'sec-fetch-dest': 'empty' },
    ]
    for (const headers of programs) {
      const answer = await ask(headers)
      expect(await answer.json()).toMatchObject({ status: 402, code: 'payment_required' })
      expect(answer.headers.get('payment-required')).toBe(page.headers.get('payment-required'))
    }
  })

  test('a redirect in readable form is a 200 that no cache may keep', async () => {
    const headers = { location: '/elsewhere', 'cache-control': 'max-age=60', expires: 'Fri, 01 Jan 2100 00:00:00 GMT' }
    answerWith(site, (_request, response) => response.writeHead(301, headers).end())
    const ask = (headers = {}) => fetch(`${server.url}/page`, { headers, redirect: 'manual' })
    expect((await ask()).status).toBe(301)
    const answer = await ask({ 'scrip-redirect': 'readable' })
    const read = ['scrip-redirect-status', ...Object.keys(headers)].map((name) => answer.headers.get(name))
    expect([answer.status, ...read]).toEqual([200, '301', '/elsewhere', 'private, no-store', null])
  })

  test('no config turns the test wallet on, and it is off on any host but this one', () => {
    expect(() => parseConfig({ ...source, testWallet: { key: tester.key, rpcUrl: chain.url } })).toThrow('testWallet')
    expect(testWalletOf(parseConfig(source))).toBeUndefined()
    expect(testWalletOf({ ...config, listen: { host: '0.0.0.0', port: 0 } })).toBeUndefined()
  })

  test('only files that the build wrote are served', async () => {
    for (const name of ['manifest.json', '..%2F..%2Fpackage.json']) {
      expect((await fetch(`${server.url}/scrip/assets/${name}`)).status).toBe(404)
    }
  })

  test("a shell reads any tool's name in a snippet as that name", async () => {
    const names = fc.sample(fc.string({ unit: fc.constantFrom(...'\'"`$\\ ;()!\n&é{}a') }), { seed: 8, numRuns: 100 })
    const item = { kind: 'tools', path: '/mcp', description: null, prices: [], credits: null } as const
    const lines = names.map((name) => itemSnippets(server.url, 'a', { ...item, name }).curl)
    const { stdout } = await promisify(exec)(
      ['curl() { for last; do :; done; printf "%s\\n" "$last"; }', ...lines].join('\n'),
    )
    expect(
      stdout
        .trimEnd()
        .split('\n')
        .map((line) => JSON.parse(line).params.name),
    ).toEqual(names)
  })
})

describe.runIf(browser)('in Chromium', () => {
  test('the catalogue loads under 200 KB from this host, keeps text as text, and has snippets that run', async () => {
    const body = JSON.stringify({
      metadata: { name: markup, description: markup, tags: ['research'] },
      api: { endpoints: [{ method: 'POST', url: `${api.url}/tasks/:id` }] },
      plan: { metadata: { name: markup }, price: { kind: 'free' }, credits: '5' },
    })
    await fetch(`${server.url}/scrip/v1/agents`, {
      method: 'POST',
      headers: { authorization: `Bearer ${adminToken}` },
      body,
    })
    const page = await visit('/scrip/')
    await see(page, markup, 'catalogue')
    expect(await page.locator('main img').count()).toBe(0)
    const loaded = await page.evaluate<{ name: string; transferSize: number }[]>(
      'performance.getEntries().filter((entry) => "transferSize" in entry).map((entry) => entry.toJSON())',
    )
    expect(loaded.filter(({ name }) => !name.startsWith(server.url))).toEqual([])
    const bytes = loaded.reduce((sum, { transferSize }) => sum + transferSize, 0)
    expect(bytes).toBeGreaterThan(10_000)
    expect(bytes).toBeLessThan(200_000)

    const { key } = await createBuyer({ key: (await chain.wallet(0n)).key }).accept(server.url, 'trial')
    async function run(name: string): Promise<string> {
      await press(page, `Code for ${name}`)
      await press(page, 'curl')
      const command = await page.locator('dialog pre').innerText()
      await screenshot(page, 'snippet')
      await page.keyboard.press('Escape')
      return (await promisify(exec)(command, { env: { PATH: process.env.PATH, VOUCHER_KEY: key } })).stdout
    }
    expect(await run("POST /it's/$(id)")).toMatch(/"method":"POST","url":"\/it('|%27)s\/(\$|%24)\(id\)"/)
    expect(await run('greet')).toContain('greeting')
    expect(await page.evaluate('document.activeElement.ariaLabel')).toBe('Code for greet')

    await page.getByLabel('Search').fill('sky')
    await expect
      .poll(() => page.locator('tbody tr, .offer').allInnerTexts())
      .toEqual([expect.stringContaining('/forecast')])
    await page.getByLabel('Search').fill('zebra')
    await see(page, 'Nothing matches', 'catalogue-empty')
  })

  test("a browser's wallet buys a voucher once though the answer is lost, spends it, revokes a key and transfers it", async () => {
    const key = await chain.gasKey()
    const buyer = createBuyer({ key })
    await chain.fund(buyer.address ?? payTo, 5_000_000n)
    const before = await chain.balanceOf(payTo)
    const page = await visit('')
    const asked = await installWallet(page, key, chain.url)
    await page.goto(`${server.url}/scrip/#/vouchers`)
    await see(page, 'Connect a wallet to see', 'vouchers-empty')
    await follow(page, 'Catalogue')
    await press(page, 'Buy starter')
    await see(page, '1 USDC on Base Sepolia', 'buy')

    // A proxy that gives up on the paid request, and says not to retry soon.
    await page.route('**/accept', async (route) => {
      if (!route.request().headers()['payment-signature']) return route.continue()
      await route.fetch()
      await route.fulfill({ status: 504, headers: { 'retry-after': '3600' } })
    })
    await press(page, 'Pay 1 USDC')
    await see(page, 'Pocket', 'connect')
    await press(page, 'Pocket')
    await see(page, 'The answer was lost', 'buy-failing')
    // The doubt outlasts a change of account, and a proxy that is still down.
    await page.evaluate(`changeAccounts(['${newAddress()}'])`)
    await page.unrouteAll()
    await page.route('**/accept', (route) => route.fulfill({ status: 503, headers: { 'retry-after': '3600' } }))
    await Promise.all([page.waitForResponse('**/accept'), press(page, 'Ask again')])
    await expect.poll(() => page.locator('dialog .spinner').count()).toBe(0)
    await page.unrouteAll()
    await press(page, 'Ask again')
    const first = await shownKey(page)
    await see(page, 'The voucher is yours', 'bought')
    expect(asked.filter((method) => method === 'eth_signTypedData_v4')).toHaveLength(1)
    expect((await chain.balanceOf(payTo)) - before).toBe(1_000_000n)
    await press(page, 'Done')
    await press(page, 'Connect wallet')
    await press(page, 'Pocket')

    await follow(page, 'Try GET /forecast/:city')
    await press(page, 'Send the request')
    await press(page, 'Use the voucher')
    await page.getByText('1,199').waitFor()
    await follow(page, 'My vouchers')
    await see(page, '1,199 of 1,200 credits', 'vouchers')
    await follow(page, /starter/)
    await press(page, 'Make a key')
    await see(page, 'Credit limit', 'make-key')
    await page.getByLabel('Label').focus()
    await page.keyboard.insertText(markup)
    for (const name of ['Tab', '5', 'Enter']) await page.keyboard.press(name)
    const limited = await shownKey(page)
    await page.keyboard.press('Escape')
    expect((await callWith(limited)).status).toBe(200)
    await press(page, `Revoke ${markup}`)
    await press(page, 'Revoke the key')
    await see(page, /^Revoked$/, 'voucher')
    expect([(await callWith(limited)).status, (await callWith(first)).status]).toEqual([401, 200])
    const stored = await page.evaluate(
      'indexedDB.databases().then((all) => [all.length, localStorage.length, sessionStorage.length])',
    )
    expect([stored, await page.context().cookies()]).toEqual([[0, 0, 0], []])

    const heir = createBuyer({ key: (await chain.wallet(0n)).key })
    const token = () =>
      fetch(`${server.url}/scrip/v1/vouchers/current/token`, { headers: { authorization: `Bearer ${first}` } })
    await expect.poll(async () => (await token()).json()).toMatchObject({ minted: true })
    await press(page, 'Transfer')
    await page.getByLabel("New holder's address").fill('0x123')
    await press(page, 'Transfer on chain')
    await see(page, 'The new holder:', 'transfer-failing')
    await page.getByLabel("New holder's address").fill(heir.address ?? '')
    await press(page, 'Transfer on chain')
    await page.getByText('The voucher is transferred').waitFor()
    await expect.poll(() => heir.vouchers(server.url), { interval: 200 }).toMatchObject([{ credits: 1197n }])
  })

  test('an offer is bought by card, and one with a split on chain, once though its receipt cannot be read', async () => {
    const page = await visit('/scrip/')
    let [sent, failing] = [0, true]
    await page.route(new URL(chain.url).href, (route) => {
      const { id, method } = route.request().postDataJSON()
      if (method === 'eth_sendRawTransaction') sent++
      if (!failing || sent < 2 || method !== 'eth_getTransactionReceipt') return route.continue()
      return route.fulfill({ json: { id, error: { code: -32000, message: 'The node is behind.' } } })
    })
    await press(page, 'Buy shared')
    await press(page, 'Pay 2 USDC')
    await press(page, 'Use the test wallet')
    await page.getByText('its receipt could not be read').waitFor()
    const hash = await page.locator('dialog pre').innerText()
    failing = false
    await press(page, 'Ask again')
    await page.getByText('The voucher is yours').waitFor()
    expect([sent, await page.locator('dialog pre').innerText()]).toEqual([2, hash])
    await press(page, 'Done')
    await press(page, 'Buy starter')
    await press(page, 'Pay $1.00 by card')
    await see(page, 'Checkout secret', 'card')
    stripe.pay(stripe.at((await page.getByRole('link', { name: "Open Stripe's page" }).getAttribute('href')) ?? ''))
    expect((await callWith(await shownKey(page))).status).toBe(200)
    await expect.poll(() => createBuyer({ key: tester.key }).vouchers(server.url)).toMatchObject([{ offer: 'shared' }])
  })

  test('a card buyer opens their voucher, keeps its secret, and is warned before locking themselves out', async () => {
    const page = await visit('/scrip/')
    const secretIn = (scope: string) => page.locator(`${scope} figure:has-text("Checkout secret") pre`).innerText()
    await press(page, 'Buy starter')
    await press(page, 'Pay $1.00 by card')
    const secret = await secretIn('dialog')
    stripe.pay(stripe.at((await page.getByRole('link', { name: "Open Stripe's page" }).getAttribute('href')) ?? ''))
    await page.getByText('The voucher is yours').waitFor()
    expect(await secretIn('dialog')).toBe(secret)
    const first = openVoucher(server.url, await page.locator('dialog figure:has-text("Key") pre').first().innerText())
    const child = await first.createKey({ label: 'child' })
    await first.createKey({ label: 'sibling' })
    await follow(page, 'My vouchers')
    await press(page, 'Open with a key')
    await page.getByLabel('Key', { exact: true }).fill(child.key)
    await press(page, 'Open')
    await page.locator('dialog').waitFor({ state: 'detached' })
    await follow(page, /starter/)
    expect(await page.locator('tr', { hasText: 'In use here' }).innerText()).toContain('child')
    expect(await secretIn('main')).toBe(secret)

    for (const [name, warnings] of [
      ['Revoke sibling', 0],
      ['Revoke child', 1],
      [/^Revoke key_/, 1],
    ] as const) {
      await press(page, name)
      await page.getByText('It stops working at once').waitFor()
      expect(await page.getByText(/locks you out.*the checkout secret/).count(), String(name)).toBe(warnings)
      await press(page, 'Close')
    }
  })

  test('no press of Escape closes a dialog whose payment is under way', async () => {
    const page = await visit('/scrip/')
    const [paying, answered] = [gate(), gate()]
    await page.route('**/accept', async (route) => {
      if (route.request().headers()['payment-signature']) {
        paying.open()
        await answered.opened
      }
      await route.continue()
    })
    await press(page, 'Buy starter')
    await press(page, 'Pay 1 USDC')
    await press(page, 'Use the test wallet')
    await paying.opened
    for (let presses = 0; presses < 3; presses++) await page.keyboard.press('Escape')
    // As in a browser that does not know the attribute.
    await page.evaluate('document.querySelector("dialog").removeAttribute("closedby")')
    for (let presses = 0; presses < 3; presses++) await page.keyboard.press('Escape')
    await page.locator('dialog[open]').waitFor()
    answered.open()
    expect((await callWith(await shownKey(page))).status).toBe(200)
  })

  test("a paid redirect is shown as a link, and a proxy's error after the charge leaves the outcome unknown", async () => {
    answerWith(api, (_request, response) => response.writeHead(302, { location: '/page?file=1' }).end())
    const [before, calls] = [await chain.balanceOf(payTo), api.seen.length]
    const page = await visit('/forecast/oslo')
    const errors = [500, 403, 520]
    await page.route('**/forecast/oslo', async (route) => {
      const status = route.request().headers()['payment-signature'] && errors.shift()
      if (!status) return route.continue()
      await route.fetch()
      await route.fulfill({ status, contentType: 'application/problem+json', body: '{"title":"Proxy"}' })
    })
    await press(page, 'Pay 0.001 USDC')
    await press(page, 'Use the test wallet')
    for (const left of [2, 1, 0]) {
      await expect.poll(async () => [errors.length, await page.locator('button .spinner').count()]).toEqual([left, 0])
      expect(await page.locator('main').innerText()).toMatch(/^(?!.*Nothing was charged).*may have been charged/s)
      await press(page, 'Ask again')
    }
    await see(page, '0.001 USDC on Base Sepolia', 'paid-redirect')
    const link = page.getByRole('link', { name: 'Open the address' })
    expect(await link.getAttribute('href')).toBe(`${server.url}/page?file=1`)
    expect([(await chain.balanceOf(payTo)) - before, api.seen.length - calls]).toEqual([1000n, 1])
  })

  test("the playground shows a voucher's charge for a redirect, and links to nothing but a web address", async () => {
    answerWith(api, (_request, response) => response.writeHead(303, { location: 'javascript:alert(1)' }).end())
    const { key } = await createBuyer({ key: (await chain.wallet(0n)).key }).accept(server.url, 'trial')
    const page = await visit('/scrip/#/playground')
    await page.getByLabel('Route').selectOption({ index: 1 })
    await press(page, 'Send the request')
    await page.getByLabel('Pay with').selectOption('typed')
    await page.getByLabel('Key', { exact: true }).fill(key)
    await press(page, 'Use the voucher')
    await page.getByText('Credits charged').waitFor()
    expect(await page.locator('.steps').innerText()).toMatch(/303.*charge was recorded.*javascript:alert/s)
    expect([await page.locator('.steps a').count(), api.seen.at(-1)?.method]).toEqual([0, 'POST'])
    expect((await openVoucher(server.url, key).read()).credits).toBe(9n)
  })

  test('a paid answer that breaks off is asked for again under the same charge', async () => {
    let cut = () => {}
    answerWith(api, (_request, response) => {
      response.writeHead(200, { 'content-type': 'text/plain' }).write('first half')
      cut = () => response.destroy()
    })
    const before = await chain.balanceOf(payTo)
    const page = await visit('/forecast/oslo')
    await press(page, 'Pay 0.001 USDC')
    await press(page, 'Use the test wallet')
    await page.getByText('first half').waitFor()
    // The client's own try to resume finds a proxy that is down.
    await page.route('**/oslo', (route) => route.fulfill({ status: 503, headers: { 'retry-after': '3600' } }))
    cut()
    await page.getByText('the answer broke off').waitFor()
    await page.unrouteAll()
    api.handler = (_request, response) => response.writeHead(200, { 'content-type': 'text/plain' }).end('the whole')
    await press(page, 'Ask again')
    await page.getByRole('button', { name: 'Download' }).waitFor()
    expect([await page.locator('pre').innerText(), (await chain.balanceOf(payTo)) - before]).toEqual([
      'the whole',
      1000n,
    ])
  })

  test('the playground shows each step of a payment, and that a failed call is free', async () => {
    const page = await visit('/scrip/#/playground')
    await see(page, 'Send the request', 'playground-empty')
    const before = await chain.balanceOf(payTo)
    api.handler = (_request, response) => response.writeHead(500, { 'content-type': 'text/plain' }).end(markup)
    await press(page, 'Send the request')
    await see(page, '402 Payment Required', 'playground-challenge')
    await press(page, 'Pay 0.001 USDC')
    await press(page, 'Use the test wallet')
    await see(page, 'Nothing was charged', 'playground-failing')
    api.handler = undefined
    await press(page, 'Send the request')
    await press(page, 'Pay 0.001 USDC')
    await see(page, '"url": "/forecast/CITY"', 'playground')
    const hash = await page.locator('code', { hasText: /^0x\w{64}$/ }).innerText()
    expect(await chain.client.getTransactionReceipt({ hash: `0x${hash.slice(2)}` })).toMatchObject({
      status: 'success',
    })
    expect((await chain.balanceOf(payTo)) - before).toBe(1000n)

    await page.route('**/scrip/v1/vouchers*', (route) => route.fulfill({ status: 500 }))
    await follow(page, 'My vouchers')
    await see(page, 'Try again', 'vouchers-failing')
    await page.route('**/offers', (route) => route.abort())
    await follow(page, 'Catalogue')
    await see(page, 'The exchange did not answer', 'catalogue-failing')
  })

  const nothing = {
    origin: 'null',
    storage: 'refused',
    cookies: 'refused',
    window: 'refused',
    frame: 'refused',
    worker: 'refused',
  }

  test('a paid URL takes a payment, and then shows its page in a sandbox', async () => {
    const page = await visit('/report', { faultless: false })
    await see(page, 'Vouchers that cover it', 'payment')
    await press(page, 'Pay 0.001 USDC')
    await press(page, 'Use the test wallet')
    await page.frameLocator('iframe').getByText('The report').waitFor()
    await see(page, '0.001 USDC on Base Sepolia', 'paid')
    expect(await page.frames()[1]?.evaluate('attack(parent)')).toEqual(nothing)
  })

  test("a service's page cannot reach the console's windows or storage, frame it, or put a worker over it", async () => {
    const page = await visit('/scrip/', { faultless: false })
    const [opened] = await Promise.all([page.context().waitForEvent('page'), page.evaluate('void open("/page")')])
    await opened.getByText('The report').waitFor()
    expect(await opened.evaluate('opener')).toBeNull()
    expect(await opened.evaluate('attack(open("/scrip/"))')).toEqual(nothing)

    // With no sandbox, it has the origin's storage, where the console keeps nothing.
    await page.goto(`${server.url}/trusted/page`)
    await page.evaluate('void (self.target = open("/scrip/"))')
    await expect.poll(() => page.evaluate('target.closed')).toBe(true)
    const found = await page.evaluate('attack(target)')
    expect(found).toEqual({
      ...nothing,
      origin: server.url,
      storage: '0',
      cookies: '',
      window: expect.stringMatching(/^(refused|)$/),
    })
  })

  test('the validator quotes a file, takes the payment and gives the result', async () => {
    const page = await visit('/scrip/')
    await follow(page, 'Validator')
    await see(page, 'Drop a file here', 'validator-empty')
    const upload = (text: string) =>
      page.locator('[type=file]').setInputFiles({ name: 'people.csv', mimeType: 'text/csv', buffer: Buffer.from(text) })
    await upload('a,b\n1,2\n')
    await press(page, 'Get a quote')
    await page.getByRole('alert').waitFor()
    await screenshot(page, 'validator-failing')
    const before = await chain.balanceOf(payTo)
    await upload('email\nold@scrip-shop.com\n')
    await press(page, 'Get a quote')
    const payButton = page.getByRole('button', { name: 'Pay 0.0005 USDC' })
    await payButton.waitFor()
    await page.getByLabel('Result as').selectOption('xlsx')
    await payButton.waitFor({ state: 'detached' })
    await page.getByLabel('Result as').selectOption('csv')
    await press(page, 'Get a quote')
    await payButton.waitFor()
    await upload('name,email\nOne,one@scrip-shop.com\nTwo,not an address\n')
    await payButton.waitFor({ state: 'detached' })
    await press(page, 'Get a quote')
    await see(page, '$0.0005', 'validator-quote')
    expect(await page.locator('dt:text-is("File") + dd').innerText()).toBe('people.csv')
    await press(page, 'Pay 0.0005 USDC')
    await press(page, 'Use the test wallet')
    await see(page, 'Checked 0 of 2 rows', 'validator-progress')
    dns.open()
    await see(page, 'Download the result', 'validator')
    const [file] = await Promise.all([page.waitForEvent('download'), press(page, 'Download the result')])
    expect(file.suggestedFilename()).toBe('people-checked.csv')
    expect(readFileSync(await file.path(), 'utf8')).toMatch(/name,email,_valid.*One,.*Two,.*syntax_invalid/s)
    expect((await chain.balanceOf(payTo)) - before).toBe(500n)

    // The private link outlasts a new quote and a visit to another page.
    const link = page.locator('figure:has-text("Private link") pre')
    const address = await link.innerText()
    await press(page, 'Get a quote')
    await payButton.waitFor()
    expect(await link.innerText()).toBe(address)
    await follow(page, 'Catalogue')
    await link.waitFor({ state: 'detached' })
    await follow(page, 'Validator')
    await see(page, 'Download the result', 'validator-earlier')
    expect(await link.innerText()).toBe(address)
  })
})
