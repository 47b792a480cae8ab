import { randomUUID } from 'node:crypto'
import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { readSecrets } from '../src/api/secrets.js'
import { localAccounts } from '../src/chain/local/accounts.js'
import { parseConfig } from '../src/index.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { prepareShop, type ShopOptions, scratchFolder, scrip } from './support/cli.js'
import { startExchange } from './support/exchange.js'
import { rawRequest } from './support/raw.js'
import { startUpstream } from './support/upstream.js'
import { officialFetch, signPayment, usdc } from './support/x402.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

const [wellKnown] = localAccounts
const onNode = (rpcUrl: string, more: object = {}) => ({ chains: { 'eip155:84532': { rpcUrl, ...more } } })

/** A node at a URL with a secret in it, as a provider's is. While `down`, its errors repeat that URL. */
async function startProvider() {
  const server = await startUpstream()
  onTestFinished(() => server.stop())
  const token = randomUUID()
  const provider = { url: `${server.url}/v2/${token}?key=${token}`, token, seen: server.seen, down: false }
  server.handler = async (request, response) => {
    const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: await text(request) }
    if (provider.down) response.writeHead(500).end(`Cannot POST ${request.url}`)
    else response.end(await (await fetch(chain.url, init)).text())
  }
  return provider
}

describe('scrip serve does not start, and says why in one line,', () => {
  async function refusalIn(shop: Awaited<ReturnType<typeof prepareShop>>): Promise<string> {
    const { code, stdout, stderr } = await scrip(['serve'], shop).ended
    expect({ code, stdout, stderr }).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching(/^.+\n$/) })
    for (const secret of Object.values(shop.env)) if (secret) expect(stderr).not.toContain(secret)
    return stderr
  }
  const refusal = async (options: ShopOptions) => refusalIn(await prepareShop(chain, options))

  test('when the node is on another chain', async () => {
    const config = { chains: { 'eip155:8453': { rpcUrl: chain.url } } }
    expect(await refusal({ config })).toMatch(/chain id 84532, not 8453.*rpcUrl/)
  })

  test("when the node does not answer, without repeating its URL's secret", async () => {
    const provider = Object.assign(await startProvider(), { down: true })
    const message = await refusal({ config: onNode(provider.url) })
    expect([message.includes('no node answers'), message.includes(provider.token)]).toEqual([true, false])
  })

  test.each([
    ['has another domain', { address: usdc, name: 'USD Coin' }, /"USD Coin".*calls itself "USDC", version "2"/],
    ['is not there', { address: '0x000000000000000000000000000000000000dEaD' }, /does not exist/],
  ])('when the token %s', async (_case, asset, message) => {
    expect(await refusal({ config: onNode(chain.url, { asset }) })).toMatch(message)
  })

  test('when the signer has no gas', async () => {
    const key = generatePrivateKey()
    expect(await refusal({ env: { SCRIP_SIGNER_KEY: key } })).toMatch(new RegExp(`${privateKeyToAddress(key)}.*gas`))
  })

  test.each([
    ['SCRIP_SIGNER_KEY', undefined, /^SCRIP_SIGNER_KEY is not set/],
    ['SCRIP_SIGNER_KEY', `0x${'ab'.repeat(31)}`, /^SCRIP_SIGNER_KEY is not a private key/],
    ['SCRIP_SECRET', undefined, /^SCRIP_SECRET must have 32/],
    ['SCRIP_SECRET', 's'.repeat(31), /^SCRIP_SECRET must have 32/],
  ])('when %s is %s', async (name, value, message) => {
    expect(await refusal({ env: { [name]: value } })).toMatch(message)
  })

  test('when a well-known key would serve off loopback, before it opens or dials anything', async () => {
    // The node is down, so even without this check nothing would come to be bound.
    const provider = Object.assign(await startProvider(), { down: true })
    const config = { ...onNode(provider.url), listen: '0.0.0.0:0' }
    const shop = await prepareShop(chain, { config, env: { SCRIP_SIGNER_KEY: wellKnown.key } })
    expect(await refusalIn(shop)).toMatch(/^SCRIP_SIGNER_KEY is one of the local chain's well-known keys/)
    expect([provider.seen, readdirSync(shop.cwd)]).toEqual([[], ['scrip.yaml']])
  })

  test('when its port is in use', async () => {
    const listen = new URL((await startProvider()).url).host
    expect(await refusal({ config: { listen } })).toContain(`Cannot listen on ${listen}`)
  })

  test('when another process has the ledger, which goes on selling and leaves it free when killed', async () => {
    const shop = await prepareShop(chain)
    const first = await shop.serve()
    expect(await refusalIn(shop)).toMatch(/scrip\.db is in use by another Scrip process/)
    expect((await officialFetch((await chain.wallet(1000n)).account)(`${first.url}/paid/a`)).status).toBe(200)
    await first.stop('SIGKILL')
    expect((await fetch(`${(await shop.serve()).url}/scrip/health`)).status).toBe(200)
  })

  test('when there is no config, and under --json as JSON', async () => {
    const { code, stdout } = await scrip(['serve', '--json'], { cwd: scratchFolder() }).ended
    const error = { code: 'bad_input', detail: expect.stringMatching(/scrip\.yaml.*scrip init/) }
    expect([code, JSON.parse(stdout)]).toEqual([1, { error }])
  })
})

describe("the local chain's well-known accounts", () => {
  const own = generatePrivateKey()
  const read = (key: string, rpcUrl: string | string[], payTo: string = privateKeyToAddress(own)) =>
    readSecrets(parseConfig({ payTo, chains: { 'eip155:84532': { rpcUrl } } }), {
      SCRIP_SIGNER_KEY: key,
      SCRIP_SECRET: own,
    })

  test.each([['https://node.invalid'], ['http://127.0.0.1.invalid'], [['http://127.0.0.1:1', 'https://node.invalid']]])(
    'neither sign nor are paid with an rpcUrl of %j',
    (rpcUrl) => {
      for (const key of [wellKnown.key, wellKnown.key.slice(2).toUpperCase(), ` ${localAccounts[9].key}\n`]) {
        expect(() => read(key, rpcUrl)).toThrow(/^SCRIP_SIGNER_KEY is one of/)
      }
      expect(() => read(own, rpcUrl, wellKnown.address)).toThrow(/^payTo .* well-known/)
      expect(read(own, rpcUrl).signerKey).toBe(own)
    },
  )

  test.each(['http://127.0.0.1:1', 'http://localhost:1', 'http://[::1]:1'])('are taken with %s', (rpcUrl) => {
    expect(read(wellKnown.key, rpcUrl, wellKnown.address).signerKey).toBe(wellKnown.key)
  })
})

describe('a running scrip serve', () => {
  test('logs JSON lines that hold no secret, through successes and failures', async () => {
    const provider = await startProvider()
    const [upstreamToken, buyersSecret, adminToken] = [randomUUID(), randomUUID(), randomUUID()]
    const shop = await prepareShop(chain, {
      config: onNode(provider.url),
      service: { headers: { Authorization: `Bearer \${UPSTREAM_TOKEN}` } },
      env: { SCRIP_LOG_LEVEL: 'debug', UPSTREAM_TOKEN: upstreamToken, SCRIP_ADMIN_TOKEN: adminToken },
    })
    const server = await shop.serve()
    const { account } = await chain.wallet(100_000n)
    const payments = await Promise.all(
      [1000n, 999n, 1000n].map((value) => signPayment(account, { to: shop.payTo, value })),
    )
    const bought = await officialFetch(account)(`${server.url}/scrip/v1/offers/ten/accept`, { method: 'POST' })
    const { key } = await bought.json()
    const call = async (headers: Record<string, string>) => {
      const all = { ...headers, 'idempotency-key': `${buyersSecret}${randomUUID()}` }
      return (await fetch(`${server.url}/paid/${buyersSecret}?token=${buyersSecret}`, { headers: all })).status
    }
    const keyed = { authorization: `Bearer ${key}` }
    expect([await call(payments[0].headers), await call(payments[1].headers), await call(keyed)]).toEqual([
      200, 402, 200,
    ])
    expect(shop.upstream.seen[0].headers.authorization).toBe(`Bearer ${upstreamToken}`)
    shop.upstream.handler = ({ socket }) => socket.destroy()
    provider.down = true
    expect([await call(keyed), await call(payments[2].headers)]).toEqual([502, 503])

    const { code, stdout, stderr } = await server.stop()
    const lines = stderr
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line))
    for (const line of lines) expect(Object.keys(line)).toEqual(expect.arrayContaining(['level', 'time', 'msg']))
    expect([code, lines[0].msg, lines.at(-1).msg]).toEqual([0, 'ready to sell', 'stopped'])
    expect(lines.filter(({ route }) => route === 'ANY /paid/*').map(({ outcome }) => outcome)).toEqual([
      ...['charged', 'wrong_amount', 'charged', 'upstream_unreachable', 'chain_unavailable'],
    ])
    const secrets = [
      ...[shop.env.SCRIP_SIGNER_KEY, shop.env.SCRIP_SECRET, key, provider.token, upstreamToken, adminToken],
      ...[buyersSecret, ...payments.flatMap(({ signature, headers }) => [signature, headers['payment-signature']])],
    ]
    for (const secret of secrets) expect(stdout + stderr).not.toContain(secret.slice(6, 36))
  })

  test('keeps vouchers across a restart, in a ledger beside its config wherever it is run from', async () => {
    const shop = await prepareShop(chain)
    const first = await shop.serve()
    const pay = officialFetch((await chain.wallet(10_000n)).account)
    const { key } = await (await pay(`${first.url}/scrip/v1/offers/ten/accept`, { method: 'POST' })).json()
    expect((await first.stop('SIGINT')).code).toBe(0)

    const cwd = scratchFolder()
    const second = scrip(['serve', '--config', join(shop.cwd, 'scrip.yaml')], { cwd, env: shop.env })
    const [, url] = await second.printed(/^Scrip is selling at (\S+)\n/)
    const response = await fetch(`${url}/paid/a`, { headers: { authorization: `Bearer ${key}` } })
    expect([response.headers.get('scrip-credits-remaining'), existsSync(join(cwd, 'scrip.db'))]).toEqual(['9', false])
  })

  test('ends at once on a second signal, though a call is in flight', async () => {
    const shop = await prepareShop(chain, { service: { timeout: '10m' } })
    const server = await shop.serve()
    shop.upstream.handler = () => {}
    const call = fetch(`${server.url}/free/a`).catch(() => 'cut off')
    await expect.poll(() => shop.upstream.seen.length).toBe(1)
    const again = setInterval(() => server.stop('SIGINT'), 200)
    const { code } = await server.ended
    clearInterval(again)
    expect([code, await call]).toEqual([1, 'cut off'])
  })

  test('is healthy until its signer runs dry or its node fails, and again afterwards', async () => {
    const provider = await startProvider()
    const exchange = await startExchange(chain, { chain: { rpcUrl: provider.url } })
    onTestFinished(() => exchange.stop())
    const address = privateKeyToAddress(exchange.env.SCRIP_SIGNER_KEY)
    const health = async () => {
      const response = await fetch(`${exchange.url}/scrip/health`)
      return [response.status, await response.json()]
    }
    const report = (status: string, verdict: string) => ({ status, checks: { ledger: 'ok', 'eip155:84532': verdict } })
    expect(await health()).toEqual([200, report('ok', 'ok')])
    expect((await fetch(`${exchange.url}/scrip/health`, { method: 'HEAD' })).status).toBe(200)

    await chain.client.setBalance({ address, value: 0n })
    await expect.poll(health).toEqual([503, report('unavailable', 'signer_out_of_gas')])
    provider.down = true
    await expect.poll(health).toEqual([503, report('unavailable', 'chain_unavailable')])
    await chain.client.setBalance({ address, value: 10n ** 18n })
    provider.down = false
    await expect.poll(health).toEqual([200, report('ok', 'ok')])
  })

  test('counts what it sold in Prometheus text, for this machine or the admin', async () => {
    const adminToken = randomUUID()
    const { url } = await (await prepareShop(chain, { env: { SCRIP_ADMIN_TOKEN: adminToken } })).serve()
    const pay = officialFetch((await chain.wallet(11_000n)).account)
    const { key } = await (await pay(`${url}/scrip/v1/offers/ten/accept`, { method: 'POST' })).json()
    await pay(`${url}/paid/a`)
    await fetch(`${url}/paid/b`, { headers: { authorization: `Bearer ${key}` } })
    await fetch(`${url}/unlisted`)

    const response = await fetch(`${url}/scrip/metrics`)
    expect(response.headers.get('content-type')).toMatch(/^text\/plain; version=0\.0\.4/)
    expect((await response.text()).split('\n')).toEqual(
      expect.arrayContaining([
        'scrip_requests_total{route="ANY /paid/*",outcome="charged"} 2',
        'scrip_requests_total{route="ANY /paid/*",outcome="payment_required"} 1',
        'scrip_requests_total{route="",outcome="route_not_found"} 1',
        'scrip_payments_units_total{network="eip155:84532"} 11000',
        'scrip_credits_spent_total 1',
        'scrip_charged_request_seconds_count 3',
        'scrip_owed 0',
        expect.stringMatching(/^scrip_signer_balance_wei{network="eip155:84532"} \d/),
      ]),
    )
    for (const afar of [{ 'x-forwarded-for': '192.0.2.1' }, { origin: 'https://a.invalid' }, { host: 'a.invalid' }]) {
      const scrape = async (token: string) =>
        (await rawRequest(url, 'GET /scrip/metrics', { ...afar, authorization: `Bearer ${token}` })).status
      expect([await scrape(''), await scrape(key), await scrape(adminToken)]).toEqual([401, 401, 200])
    }
  })
})
