import { hash } from 'node:crypto'
import { build } from 'esbuild'
import type { Browser, Page } from 'playwright-core'
import type { Hex } from 'viem'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { createBuyer } from '../src/client/index.js'
import { findChromium, launchBrowser } from './support/browser.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { checkout } from './support/cli.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { startUpstream, type TestUpstream } from './support/upstream.js'

const admin = 'an-admin-token-of-more-than-32-characters'

const siteScript = (returnUrl: string, url: string) => `
import { Payments } from './src/payments/browser.js'

const payments = Payments.getBrowserInstance({ returnUrl: '${returnUrl}', environment: 'sandbox', url: '${url}' })
document.querySelector('button').onclick = () => payments.connect()
const key = Object.entries(sessionStorage).find(([name]) => name.startsWith('scrip key'))?.[1]
if (key) document.body.append(Object.assign(document.createElement('output'), { textContent: key }))
`

/** A wallet that announces itself by EIP-6963, and has the test sign. */
const walletScript = (address: string) => `
addEventListener('eip6963:requestProvider', () => {
  const request = async ({ method, params }) => (method === 'personal_sign' ? sign(params[0]) : ['${address}'])
  const detail = { info: { uuid: '1', name: 'Purse' }, provider: { request } }
  dispatchEvent(new CustomEvent('eip6963:announceProvider', { detail }))
})`

let chain: TestChain
let exchange: TestExchange
let site: TestUpstream

beforeAll(async () => {
  ;[chain, site] = await Promise.all([startTestChain(), startUpstream()])
  exchange = await startExchange(chain, { env: { SCRIP_ADMIN_TOKEN: admin } })
})
afterAll(async () => {
  await exchange.stop()
  await Promise.all([chain.stop(), site.stop()])
})

async function ask(path: string, key: string, body?: object) {
  const headers = { authorization: `Bearer ${key}`, 'content-type': 'application/json' }
  const response = await fetch(`${exchange.url}/scrip${path}`, {
    headers,
    ...(body && { method: 'POST', body: JSON.stringify(body) }),
  })
  return JSON.parse(await response.text())
}

const loginUrl = (returnUrl: string) => `${exchange.url}/scrip/login?${new URLSearchParams({ returnUrl })}`

test('the page cannot be framed, and returns only to https or this machine', async () => {
  const { headers } = await fetch(loginUrl('https://shop.example/'))
  expect(headers.get('content-security-policy')).toMatch(/^default-src 'none';.*frame-ancestors 'none'/)
  expect([headers.get('cross-origin-opener-policy'), headers.get('set-cookie')]).toEqual(['same-origin', null])
  for (const url of ['', '/here', 'javascript:1', 'http://shop.example/', 'app://back', 'https://a@shop.example/']) {
    const response = await fetch(loginUrl(url))
    expect([response.status, await response.text()]).toEqual([400, expect.stringContaining('returnUrl')])
  }
})

test("the operator's token gives a site only a buyer's key, and a voucher's key gives none", async () => {
  async function consent(key: string) {
    const [, ticket] = /data-ticket="([\w-]+)"/.exec(await (await fetch(loginUrl(site.url))).text()) ?? []
    return ask('/login/consent', key, { ticket, days: '1' })
  }
  const given = new URLSearchParams(new URL((await consent(admin)).location).hash.slice(1)).get('nvmApiKey') ?? ''
  expect(await ask('/v1/account', given)).toMatchObject({ role: 'buyer', account: exchange.payTo })
  expect(await consent(given)).toMatchObject({ code: 'malformed_request' })
  const { key } = await createBuyer({ key: generatePrivateKey() }).accept(exchange.url, 'trial')
  expect(await consent(String(key))).toMatchObject({ code: 'key_not_allowed' })
})

// browser.test.ts says so when Chromium is missing, and fails in CI.
describe.skipIf(!findChromium())('in Chromium', () => {
  let browser: Browser

  beforeAll(async () => {
    const stdin = { contents: siteScript(site.url, exchange.url), resolveDir: checkout }
    const [bundle] = (await build({ stdin, bundle: true, format: 'esm', write: false })).outputFiles
    site.handler = ({ url }, response) =>
      url === '/site.js'
        ? response.setHeader('content-type', 'text/javascript').end(bundle.text)
        : response
            .setHeader('content-type', 'text/html')
            .end('<button>Login</button><script type="module" src="/site.js"></script>')
    browser = (await launchBrowser('The login test')) as Browser
  })
  afterAll(() => browser.close())

  async function visit(url: string, key = generatePrivateKey()): Promise<Page> {
    const account = privateKeyToAccount(key)
    const page = await browser.newPage()
    onTestFinished(() => page.close())
    page.setDefaultTimeout(0)
    await page.exposeFunction('sign', (raw: Hex) => account.signMessage({ message: { raw } }))
    await page.addInitScript(walletScript(account.address.toLowerCase()))
    await page.goto(url)
    return page
  }

  test("connect() signs a wallet in by keyboard, and the site gets an expiring buyer's key", async () => {
    const wallet = generatePrivateKey()
    const page = await visit(site.url, wallet)
    await page.getByText('Login').click()
    await page.getByText('Sign in with Purse').waitFor()
    expect(await page.locator('h1').innerText()).toBe(`Sign in to ${site.url}?`)
    for (const name of ['Tab', 'Enter']) await page.keyboard.press(name)
    await page.getByText('Signed in as').waitFor()
    expect(await page.evaluate('document.cookie.length + localStorage.length + sessionStorage.length')).toBe(0)
    for (const name of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(name)

    const { keys } = await ask('/v1/keys', await page.locator('output').innerText())
    const account = privateKeyToAccount(wallet).address
    expect(keys).toMatchObject([{ account, role: 'buyer', label: site.url, expiresAt: expect.any(String) }])
    expect(page.url()).toBe(`${site.url}/`)
  })

  test("a builder's key is handed over only after its owner is told, and a wrong key says so", async () => {
    const { key } = await ask('/v1/keys', admin, { role: 'builder', account: `0x${'12'.repeat(20)}` })
    const page = await visit(site.url)
    await page.getByText('Login').click()
    await page.getByText('Sign in with Purse').waitFor()
    await page.getByLabel('API key').fill('wrong')
    await page.keyboard.press('Enter')
    await page.getByRole('alert').getByText('not a key of this exchange').waitFor()
    await page.getByLabel('API key').fill(key)
    await page.keyboard.press('Enter')
    await page.getByText('It is a builder’s key').click()
    await page.getByRole('button', { name: 'Allow' }).click()
    expect(await page.locator('output').innerText()).toBe(key)
  })

  test("OAuth's page shows a client's name as text, and its limit holds on a plan that is limited by time", async () => {
    const wallet = await chain.wallet(60_000n)
    const buyer = createBuyer({ key: wallet.key })
    for (const offer of ['ten', 'pass']) await buyer.accept(exchange.url, offer)
    const client_name = '<b>Desk</b> "helper"'
    const { client_id, client_secret } = await ask('/oauth/register', '', {
      client_name,
      redirect_uris: [`${site.url}/back`],
    })
    const code_verifier = 'a'.repeat(43)
    const pkce = { code_challenge: hash('sha256', code_verifier, 'base64url'), code_challenge_method: 'S256' }
    const query = { client_id, ...pkce, response_type: 'code', scope: 'agent:api', resource: `${exchange.url}/mcp` }
    const page = await visit(`${exchange.url}/scrip/oauth/authorize?${new URLSearchParams(query)}`, wallet.key)
    expect(await page.locator('h1').innerText()).toContain(client_name)
    expect(await page.locator('dd strong').innerText()).toBe(site.url)
    await page.getByText('Sign in with Purse').click()
    await page.getByLabel('Any number of calls').check()
    await page.getByLabel('Spending limit').fill('2')
    await page.keyboard.press('Enter')
    await page.waitForURL(/\/back\?code=/)

    const code = new URL(page.url()).searchParams.get('code') ?? ''
    const body = new URLSearchParams({
      grant_type: 'authorization_code',
      client_id,
      client_secret,
      code,
      code_verifier,
    })
    const tokens = JSON.parse(await (await fetch(`${exchange.url}/scrip/oauth/token`, { method: 'POST', body })).text())
    const call = () => fetch(`${exchange.url}/paid/a`, { headers: { authorization: `Bearer ${tokens.access_token}` } })
    expect((await call()).headers.get('scrip-credits-remaining')).toBe('unlimited')
    expect([(await call()).status, await (await call()).json()]).toMatchObject([200, { code: 'key_limit_reached' }])
  })

  test("an upstream's page on the same origin loses hold of a sign-in page that it opens", async () => {
    const headers = { 'content-type': 'text/html', 'cross-origin-opener-policy': 'same-origin' }
    exchange.upstream.handler = (_, response) => response.writeHead(200, headers).end('<p>An upstream')
    const page = await visit(`${exchange.url}/free/page`)
    const opened = page.context().waitForEvent('page', { timeout: 0 })
    await page.evaluate(`void (window.held = open('${loginUrl(site.url)}'))`)
    const login = await opened
    await login.locator('h1').waitFor()
    expect(await login.evaluate('opener')).toBeNull()
    await page.waitForFunction('held.closed')
  })
})
