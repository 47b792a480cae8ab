import { readFileSync } from 'node:fs'
import { parse } from 'csv-parse/sync'
import type { Page } from 'playwright-core'
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest'
import { amountOf, change, dollars } from '../console/dashboard/amounts.js'
import { launchBrowser, openPage, screenshot, violationsOn } from './support/browser.js'
import { startTestChain, type TestChain, type Wallet } from './support/chain.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { officialFetch } from './support/x402.js'

const token = 'the-admin-token-of-the-dashboard-test'
const hostile = `=1+1 <img src=x onerror=alert(1)> '$(id)'`
const browser = await launchBrowser("The dashboard's test")

test('amounts are written exactly, however large, with their points in line', () => {
  expect(dollars('9007199254740993000001')).toBe('$9,007,199,254,740,993.000001')
  expect(['5000000', '1000', '-20000'].map((amount) => dollars(amount, ['1000']))).toEqual([
    '$5.000',
    '$0.001',
    '−$0.020',
  ])
  expect(amountOf({ amount: '1', unit: 'eip155:1/0x1', symbol: 'DAI', decimals: 18 })).toBe('0.000000000000000001 DAI')
  expect(amountOf({ amount: '1200', unit: 'eip155:1/0x2', symbol: null, decimals: null })).toBe('1,200 units')
  expect([change(150, 100), change(2, 3), change(1, 0)]).toEqual(['+50%', '−33%', undefined])
})

// Each test goes on from where the one before left the page.
describe.runIf(browser)('in Chromium, a seller', () => {
  let chain: TestChain
  let exchange: TestExchange
  let buyer: Wallet
  let page: Page
  let faults: string[]
  let bought: { key: string; voucher: { id: string } }

  beforeAll(async () => {
    if (!browser) return
    chain = await startTestChain()
    buyer = await chain.wallet(1_000_000n)
    const env = { SCRIP_ADMIN_TOKEN: token, SCRIP_REFUND_KEY: (await chain.wallet(1_000_000n)).key }
    exchange = await startExchange(chain, { env, config: { webhooks: { allowPrivateUrls: true } } })
    ;({ page, faults } = await openPage(browser, `${exchange.url}/scrip/#/dashboard`))
    await page.clock.install()
  })
  afterEach(() => expect(faults).toEqual([]))
  afterAll(async () => {
    await browser?.close()
    await exchange.stop().then(chain.stop)
  })

  const button = (name: string) => page.getByRole('button', { name, exact: true })
  const dialog = () => page.locator('dialog[open]')
  const rows = (name: string) => page.getByRole('table', { name, exact: true }).locator('tbody tr')
  const fact = (name: string) => page.locator(`dt:text-is("${name}") + dd`)
  const call = (key: string) => fetch(`${exchange.url}/paid/a`, { headers: { authorization: `Bearer ${key}` } })

  async function open(name: string) {
    await page.getByRole('navigation', { name: 'Dashboard' }).getByRole('link', { name }).press('Enter')
    await page.getByRole('heading', { name, level: 1 }).waitFor()
  }

  async function confirm(name: string, news: string) {
    await dialog().getByRole('button', { name, exact: true }).press('Enter')
    await page.getByRole('status').getByText(news).waitFor()
  }

  /** Skips the wait for the page's next look at the exchange. */
  function live<T>(read: () => Promise<T>) {
    return expect.poll(() => page.clock.fastForward(5000).then(read), { interval: 100 })
  }

  async function check(name: string) {
    await expect.poll(() => page.locator('.loading').count()).toBe(0)
    expect(await violationsOn(page), name).toEqual([])
    await screenshot(page, `dashboard-${name}`)
  }

  test('signs in with the admin token alone, which the browser does not store', async () => {
    await page.getByLabel('Admin token').fill('wrong')
    await page.keyboard.press('Enter')
    await page.getByRole('alert').getByText('That is not the admin token').waitFor()
    await check('sign-in')
    await page.getByLabel('Admin token').fill(token)
    await page.keyboard.press('Enter')
    await page.getByText('No sales in the last 30 days').waitFor()
    const stored = '[document.cookie, localStorage.length, sessionStorage.length, location.hash]'
    expect(await page.evaluate(stored)).toEqual(['', 0, 0, '#/dashboard'])
  })

  test('sees revenue appear when a voucher is bought and spent', async () => {
    const pay = officialFetch(buyer.account)
    bought = await (await pay(`${exchange.url}/scrip/v1/offers/ten/accept`, { method: 'POST' })).json()
    const answers = [await call(bought.key), await call(bought.key), await pay(`${exchange.url}/paid/b`)]
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200])
    await live(() => page.locator('.totals strong').allInnerTexts()).toEqual(['$0.011', '2', '3', '2'])
    await page
      .getByRole('img', { name: /Net revenue by day.*Highest: \$0\.011/ })
      .locator('canvas')
      .waitFor()
    await check('overview')
    await rows('Top offers').getByRole('link', { name: 'ten' }).press('Enter')
    await expect.poll(() => page.locator('.totals strong').allInnerTexts()).toEqual(['$0.01', '1', '2', '2'])
    await page.getByText('Show the charts as a table').press('Enter')
    await rows('Revenue and calls by day').filter({ hasText: '$0.01' }).waitFor()
  })

  test('grants credits once, though the answer is lost and the grant is sent again', async () => {
    await open('Vouchers')
    await check('vouchers')
    await page.getByTitle(bought.voucher.id).press('Enter')
    await button('Grant credits').press('Enter')
    await dialog().getByLabel('Credits').fill('5')
    expect(await dialog().locator('pre').innerText()).toBe(
      `scrip admin grant ${bought.voucher.id} 5 --url ${exchange.url}`,
    )
    await page.route('**/grants', (route) => route.fetch().then(() => route.abort()), { times: 1 })
    await page.keyboard.press('Enter')
    await dialog().getByText('this may have been done').waitFor()
    for (const name of ['Credits', 'Note']) expect(await dialog().getByLabel(name).isDisabled()).toBe(true)
    await check('grant')
    // Neither a refusal of the retry nor an answer that breaks off says what became of the first try.
    const refusal = { status: 429, json: { code: 'rate_limited', detail: 'Wait a little.' } }
    await page.route('**/grants', (route) => route.fulfill(refusal), { times: 1 })
    await page.keyboard.press('Enter')
    await dialog().getByText('Wait a little.').waitFor()
    await page.route('**/grants', (route) => route.fetch().then(() => route.fulfill({ body: '{"id' })), { times: 1 })
    await Promise.all([page.waitForResponse('**/grants'), page.keyboard.press('Enter')])
    await expect.poll(() => dialog().locator('.spinner').count()).toBe(0)
    expect(await dialog().getByLabel('Note').isDisabled()).toBe(true)
    await confirm('Grant', 'Granted 5 credits.')
    await expect.poll(() => fact('Credits left').innerText()).toBe('13')
    expect((await call(bought.key)).headers.get('scrip-credits-remaining')).toBe('12')
  })

  test("reads a buyer's label as text, and revokes the key only once asked", async () => {
    const made = await fetch(`${exchange.url}/scrip/v1/vouchers/${bought.voucher.id}/keys`, {
      method: 'POST',
      headers: { authorization: `Bearer ${bought.key}` },
      body: JSON.stringify({ label: hostile }),
    })
    const { key } = await made.json()
    const row = rows('Keys').filter({ hasText: hostile })
    await live(() => row.count()).toBe(1)
    expect(await page.locator('main img').count()).toBe(0)
    await check('voucher')
    await row.getByRole('button').press('Enter')
    await dialog().press('Escape')
    await dialog().waitFor({ state: 'detached' })
    expect((await call(key)).status).toBe(200)
    // The focus is back on the button.
    await page.keyboard.press('Enter')
    await confirm('Revoke', 'Revoked the key.')
    await row.getByText('Revoked').waitFor()
    expect([(await call(key)).status, (await call(bought.key)).status]).toEqual([401, 200])
  })

  test('adds a webhook, refunds a payment from its timeline, and sees the delivery', async () => {
    await open('Webhooks')
    await button('Add endpoint').press('Enter')
    await dialog().getByLabel('URL').fill(`${exchange.upstream.url}/hooks`)
    await confirm('Add', 'Added the endpoint.')
    expect(await dialog().locator('pre').innerText()).toMatch(/^whsec_/)
    await button('Done').press('Enter')
    await open('Payments')
    await check('payments')
    await page.getByRole('link', { name: '0.001 USDC' }).press('Enter')
    await fact('Transaction')
      .getByText(/^0x\w{64}$/)
      .waitFor()
    await check('payment')
    await button('Refund').press('Enter')
    await confirm('Refund', 'Refunded 0.001 USDC')
    expect(await chain.balanceOf(buyer.address)).toBe(990_000n)
    await page.locator('.timeline').getByText('Refunded', { exact: true }).waitFor()
    await open('Refunds')
    await live(() => rows('Refunded').count()).toBe(1)
    await check('refunds')
    await open('Webhooks')
    await live(() => rows('Deliveries').filter({ hasText: 'refund.made' }).allInnerTexts()).toEqual([
      expect.stringContaining('Delivered'),
    ])
    await check('webhooks')
  })

  test('filters the payments, and exports those that match', async () => {
    await open('Payments')
    await page.getByLabel('State').selectOption('settled')
    await expect.poll(() => rows('Payments').allInnerTexts()).toEqual([expect.stringContaining('Offer ten')])
    await button('Export').press('Enter')
    const [file] = await Promise.all([page.waitForEvent('download'), confirm('Download CSV', 'Exported payments.csv.')])
    expect(file.suggestedFilename()).toBe('payments.csv')
    expect(parse(readFileSync(await file.path()), { columns: true, bom: true })).toMatchObject([
      { state: 'settled', offer: 'ten', buyer: buyer.address, amount: '10000' },
    ])
  })

  test('creates and retires an offer, whose name stays text in the page and in the command', async () => {
    await open('Offers')
    await button('Create offer').press('Enter')
    await dialog().getByLabel('Name').fill(hostile)
    await dialog().getByLabel('Price').fill('$2.5')
    await dialog().getByLabel('Duration').fill('30d')
    expect(await dialog().locator('pre').innerText()).toContain(`'=1+1 <img src=x onerror=alert(1)> '\\''$(id)'\\'''`)
    await confirm('Create', 'The offer is on sale.')
    const row = rows('Offers').filter({ hasText: hostile })
    expect(await row.innerText()).toMatch(/2\.50 USDC.*30 days/s)
    await check('offers')
    await row.getByRole('button').press('Enter')
    await confirm('Retire', 'Retired the offer.')
    await row.getByText('Retired').waitFor()
  })

  test('runs an audit, and finds every action in the log', async () => {
    await open('Agreements')
    await check('agreements')
    await open('Health')
    await button('Run an audit').press('Enter')
    await confirm('Start', 'The audit has started.')
    await live(() => fact('Result').innerText()).toBe('Balanced')
    await check('health')
    await open('Log')
    await check('log')
    expect(await rows('Management actions').locator('td:first-child').allInnerTexts()).toEqual([
      'Start audit',
      'Retire offer',
      'Create offer',
      'Refund',
      'Create webhook',
      'Revoke key',
      'Grant credits',
    ])
  })

  test('keeps the last figures while the exchange does not answer, and is signed out by a reload', async () => {
    await page.context().setOffline(true)
    await live(() => page.getByRole('alert').allInnerTexts()).toEqual([expect.stringContaining('may be out of date')])
    expect(await rows('Management actions').count()).toBeGreaterThan(0)
    await page.context().setOffline(false)
    await live(() => page.getByRole('alert').count()).toBe(0)
    await page.reload()
    await page.getByLabel('Admin token').waitFor()
  })
})
