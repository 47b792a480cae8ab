import { build } from 'esbuild'
import { expect, onTestFinished, test } from 'vitest'
import { launchBrowser } from './support/browser.js'
import { startTestChain } from './support/chain.js'
import { checkout } from './support/cli.js'
import { startExchange } from './support/exchange.js'
import { startUpstream } from './support/upstream.js'

/** A buyer's page, with the official client. It shows what it could read, or why it could not. */
const script = `
import { ExactEvmScheme } from '@x402/evm'
import { decodePaymentResponseHeader, wrapFetchWithPaymentFromConfig } from '@x402/fetch'
import { privateKeyToAccount } from 'viem/accounts'
import { createBuyer, openVoucher, receiptOf } from './src/client/index.js'

const { gateway, key } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)))
const client = new ExactEvmScheme(privateKeyToAccount(key))
const pay = wrapFetchWithPaymentFromConfig(fetch, { schemes: [{ network: 'eip155:84532', client }] })

async function shop() {
  const paid = await pay(gateway + '/paid/a', { method: 'PUT', headers: { 'content-type': 'application/json' }, body: '{}' })
  const bought = await (await pay(gateway + '/scrip/v1/offers/ten/accept', { method: 'POST' })).json()
  const headers = { authorization: 'Bearer ' + bought.key, 'idempotency-key': crypto.randomUUID() }
  const [used, again] = [await fetch(gateway + '/paid/b', { headers }), await fetch(gateway + '/paid/b', { headers })]
  const refused = await fetch(gateway + '/paid/b', { headers: { authorization: 'Bearer scrip_wrong' } })
  return {
    answer: await paid.json(),
    payment: decodePaymentResponseHeader(paid.headers.get('payment-response')),
    used: Object.fromEntries(used.headers),
    replayed: again.headers.get('idempotent-replayed'),
    refusal: (await refused.json()).code,
  }
}

/** Scrip's own client, at routes that answer with a redirect. */
self.redirected = async () => {
  const buyer = createBuyer({ key })
  const seen = (call) => call.then(
    async (response) => [response.status, await response.text(), receiptOf(response)?.id !== undefined],
    (error) => error.code,
  )
  const paid = [await seen(buyer.fetch(gateway + '/paid/a')), await seen(buyer.fetch(gateway + '/paid/a', { method: 'POST' }))]
  const bought = await buyer.accept(gateway, 'ten')
  const voucher = openVoucher(gateway, bought.key)
  const got = await seen(voucher.fetch(gateway + '/paid/a'))
  const post = { method: 'POST', headers: { 'idempotency-key': crypto.randomUUID() } }
  const hidden = await seen(voucher.fetch(gateway + '/paid/a', post))
  post.headers['scrip-redirect'] = 'readable'
  const resumed = await seen(voucher.fetch(gateway + '/paid/a', post))
  return { answers: [...paid, got, resumed], hidden, credits: Number((await voucher.read()).credits) }
}

const output = document.createElement('output')
output.textContent = JSON.stringify(await shop().catch((error) => ({ error: String(error) })))
document.body.append(output)
`

async function startSite(bundle: string): Promise<string> {
  const site = await startUpstream()
  onTestFinished(() => site.stop())
  site.handler = ({ url }, response) =>
    url === '/buyer.js'
      ? response.setHeader('content-type', 'text/javascript').end(bundle)
      : response.setHeader('content-type', 'text/html').end('<script type="module" src="/buyer.js"></script>')
  return site.url
}

test('in Chromium, a page on an allowed origin pays and reads its receipts, and one on another cannot', async (context) => {
  const browser = (await launchBrowser('The browser test')) ?? context.skip()
  onTestFinished(() => browser.close())
  const chain = await startTestChain()
  onTestFinished(() => chain.stop())
  const stdin = { contents: script, resolveDir: checkout }
  const [bundle] = (await build({ stdin, bundle: true, format: 'esm', write: false, external: ['node:*'] })).outputFiles
  const [allowed, other] = [await startSite(bundle.text), await startSite(bundle.text)]
  const [listed, open] = [await startExchange(chain, { config: { cors: [allowed] } }), await startExchange(chain)]
  onTestFinished(() => listed.stop().then(open.stop))
  const { key, address } = await chain.wallet(34_000n)

  async function visit(site: string, gateway: string) {
    const page = await browser.newPage()
    page.setDefaultTimeout(0)
    await page.goto(`${site}/#${new URLSearchParams({ gateway, key })}`)
    return JSON.parse(await page.locator('output').innerText())
  }

  expect(await visit(other, listed.url)).toEqual({ error: 'TypeError: Failed to fetch' })
  for (const exchange of [listed, open]) {
    expect(await visit(allowed, exchange.url)).toMatchObject({
      answer: { run: 1, method: 'PUT', body: '{}' },
      payment: { success: true, payer: address, amount: '1000', transaction: expect.stringMatching(/^0x\w{64}$/) },
      used: { 'scrip-receipt': expect.any(String), 'scrip-credits-charged': '1', 'scrip-credits-remaining': '9' },
      replayed: 'true',
      refusal: 'unknown_key',
    })
    expect([await chain.balanceOf(exchange.payTo), exchange.upstream.seen.length]).toEqual([11_000n, 2])
  }

  // The browser hides each of these redirects, and each is charged once and followed.
  const files = await startUpstream()
  onTestFinished(() => files.stop())
  files.handler = (_request, response) => response.setHeader('access-control-allow-origin', '*').end('goods')
  open.upstream.handler = (_request, response) => response.writeHead(302, { location: files.url }).end()
  expect(await browser.contexts().at(-1)?.pages()[0]?.evaluate('redirected()')).toEqual({
    answers: Array(4).fill([200, 'goods', true]),
    hidden: 'outcome_unknown',
    credits: 8,
  })
  expect([await chain.balanceOf(open.payTo), open.upstream.seen.length]).toEqual([23_000n, 6])
  expect(files.seen.map(({ method }) => method)).toEqual(Array(4).fill('GET'))
})
