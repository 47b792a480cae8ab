import { HTTPFacilitatorClient } from '@x402/core/server'
import { validateDiscoveryExtension, validateDiscoveryExtensionSpec, withBazaar } from '@x402/extensions/bazaar'
import fc from 'fast-check'
import { validate } from 'mppx/discovery'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { starterConfig } from '../src/config/starter.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { parse, payTo } from './support/configs.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { decodeHeader, usdc } from './support/x402.js'

const routes = {
  'GET /forecast/:city': { price: '$0.001', credits: 1, description: 'The weather in a city', signIn: '1d' },
  'POST /forecast/{place}': { price: '$0.02', description: 'Résumé of a day\n## [here](x) <b>' },
  'GET /tides': { price: '$0.005', description: 'Tides in a harbour', parameters: { port: { required: true } } },
  'GET /members': { credits: 2 },
  'GET /docs/*': 'free',
  'ANY /*': '$0.01',
}
const pages = ['/discovery/resources', '/discovery/search?query=a', '/.well-known/x402', '/openapi.json', '/llms.txt']
let chain: TestChain
let exchange: TestExchange

beforeAll(async () => {
  chain = await startTestChain({ token: 'dev' })
  exchange = await startExchange(chain, { routes, service: { headers: { 'X-Origin-Key': 'hush-hush' } } })
})
afterAll(async () => {
  await exchange?.stop()
  await chain?.stop()
})

const get = (path: string) => fetch(exchange.url + path)
const bazaar = (base = '') => withBazaar(new HTTPFacilitatorClient({ url: exchange.url + base })).extensions.bazaar
const pathsOf = (items: { resource: string }[]) => items.map(({ resource }) => resource.replace(exchange.url, ''))
const payable = [
  ...['/forecast/:city', '/forecast/:place', '/tides', '/*'],
  ...['/scrip/v1/offers/ten/accept', '/scrip/v1/offers/pass/accept'],
]

test.each(['', '/scrip', '/scrip/facilitator'])(
  'the official client lists what can be paid for at %j',
  async (base) => {
    const { items, pagination } = await bazaar(base).listResources()
    expect(pathsOf(items)).toEqual(payable)
    expect(pagination).toEqual({ limit: 20, offset: 0, total: 6 })
  },
)

test('a resource has the requirements and extensions of its 402, and a valid bazaar extension', async () => {
  const { items } = await bazaar().listResources()
  for (const { resource, accepts, extensions } of items) {
    const { bazaar: declared, ...others } = extensions
    const { method, queryParams } = declared.info.input
    const refusal = await fetch(resource + (queryParams ? '?port=Leith' : ''), { method })
    const required = decodeHeader(refusal, 'payment-required')
    expect(accepts).toEqual(required.accepts)
    expect(Object.keys(others).sort()).toEqual(Object.keys(required.extensions).sort())
    expect([validateDiscoveryExtension(declared), validateDiscoveryExtensionSpec(declared)]).toEqual([
      { valid: true },
      { valid: true },
    ])
  }
  expect(items[0]).toMatchObject({ description: 'The weather in a city', serviceName: 'api' })
  expect(items[0].extensions.bazaar.routeTemplate).toBe('/forecast/:city')
})

test('resources are filtered and paged', async () => {
  const list = async (filter: object) => pathsOf((await bazaar().listResources(filter)).items)
  const all = { type: 'http', scheme: 'exact', network: 'eip155:84532', extensions: 'bazaar' }
  expect(await list({ ...all, payTo: exchange.payTo.toLowerCase() })).toEqual(payable)
  for (const none of [{ type: 'mcp' }, { scheme: 'none' }, { network: 'eip155:1' }, { payTo }, { offset: 6 }]) {
    expect(await list(none)).toEqual([])
  }
  expect(await list({ extensions: 'sign-in-with-x' })).toEqual(['/forecast/:city'])
  expect(await list({ limit: 2, offset: 1 })).toEqual(payable.slice(1, 3))
  expect((await bazaar().listResources({ limit: 5000 })).pagination.limit).toBe(100)
  await expect(list({ limit: -1 })).rejects.toThrow(/400.*Give limit as a whole number/)
})

test('search takes a sentence, puts the best match first, and goes on from a cursor', async () => {
  const search = (query: string, more = {}) => bazaar().search({ query, ...more })
  expect(pathsOf((await search('when is the tide in a HARBOUR?')).resources)[0]).toBe('/tides')
  expect(pathsOf((await search('resume')).resources)).toEqual(['/forecast/:place'])
  expect((await search('zebra')).resources).toEqual([])
  const first = await search('forecasts', { limit: 1 })
  const second = await search('forecasts', { limit: 1, cursor: first.pagination.cursor })
  expect(pathsOf([...first.resources, ...second.resources])).toEqual(payable.slice(0, 2))
  expect([first.partialResults, second.partialResults, second.pagination.cursor]).toEqual([true, false, null])
  await expect(search(' ')).rejects.toThrow(/400.*Give the words/)
  await expect(search('a'.repeat(501))).rejects.toThrow(/400.*Shorten query/)
})

test('any query is answered or refused as malformed', async () => {
  const name = fc.constantFrom('query', 'limit', 'offset', 'cursor', 'payTo', 'extensions', '__proto__')
  const pairs = fc.array(fc.tuple(name, fc.oneof(fc.string({ unit: 'binary' }), fc.integer().map(String))))
  const property = fc.asyncProperty(fc.constantFrom('resources', 'search'), pairs, async (page, query) => {
    expect([200, 400]).toContain((await get(`/discovery/${page}?${new URLSearchParams(query)}`)).status)
  })
  await fc.assert(property, { seed: 1, numRuns: 40 })
})

test('/.well-known/x402 has each endpoint with its price and network', async () => {
  const { endpoints, resources } = await (await get('/.well-known/x402')).json()
  expect(resources).toEqual(payable.map((path) => exchange.url + path))
  expect(endpoints[1]).toMatchObject({ method: 'POST', path: payable[1], price: '$0.02', network: 'eip155:84532' })
})

test("/openapi.json passes mppx's validation with no warning", async () => {
  const document = await (await get('/openapi.json')).json()
  expect(validate(document)).toEqual([])
  const { paths } = document
  expect(Object.keys(paths['/forecast/{city}'])).toEqual(['parameters', 'get', 'post'])
  expect(paths['/forecast/{city}'].post['x-payment-info'].offers).toEqual(
    expect.arrayContaining(
      ['evm', 'x402'].map((method) => expect.objectContaining({ method, amount: '20000', currency: usdc })),
    ),
  )
  expect(paths['/tides'].get.parameters).toMatchObject([{ name: 'port', in: 'query', required: true }])
  expect(paths['/members'].get.security).toEqual([{ voucher: [] }])
  expect(paths['/docs/{path}'].get).not.toHaveProperty('x-payment-info')
})

test('scrip init reads the prices and wildcards back from /openapi.json', async () => {
  const source = await (await get('/openapi.json')).json()
  const { services } = parse(starterConfig({ payTo, rpcUrl: chain.url }, { source }).text)
  const prices = Object.fromEntries(
    services[0].routes.map(({ pattern, prices }) => [`${pattern.method} ${pattern.path}`, prices[0]?.amount]),
  )
  expect(prices).toMatchObject({ 'POST /forecast/:city': 20_000n, 'GET /tides': 5000n, 'PUT /*': 10_000n })
})

test("/llms.txt has a line for each route and offer, on which a seller's text stays", async () => {
  const response = await get('/llms.txt')
  expect(response.headers.get('content-type')).toMatch(/^text\/plain; ?charset=utf-8/i)
  expect((await response.text()).replaceAll(exchange.url, '').split('\n')).toEqual(
    expect.arrayContaining([
      '- [POST /forecast/:place](/forecast/:place): Résumé of a day ## \\[here\\](x) \\<b>. Costs $0.02.',
      '- [GET /members](/members): Costs 2 credits. Takes vouchers of: ten, pass, trial.',
      '- [GET /docs/*](/docs/*): Free.',
      '- [POST /scrip/v1/offers/pass/accept](/scrip/v1/offers/pass/accept): Costs $0.05. Gives unlimited calls for 1 day.',
    ]),
  )
})

test('each page beats a wildcard, is also under /scrip, and keeps the upstream secret', async () => {
  for (const page of pages) {
    const [root, own] = [await get(page), await get(`/scrip${page}`)]
    const text = await root.text()
    expect([root.status, await own.text()]).toEqual([200, text])
    for (const secret of [exchange.upstream.url, chain.url, 'hush', 'origin-key']) {
      expect(text.toLowerCase()).not.toContain(secret)
    }
  }
  expect(exchange.upstream.seen).toEqual([])
})

test('a route with that very path wins at the root, and discovery: false serves none of it', async ({
  onTestFinished,
}) => {
  const [own, off] = await Promise.all([
    startExchange(chain, { routes: { 'GET /openapi.json': 'free' }, offers: {} }),
    startExchange(chain, { routes: { 'GET /*': 'free' }, offers: {}, config: { discovery: false } }),
  ])
  onTestFinished(() => Promise.all([own.stop(), off.stop()]))
  expect(await (await fetch(`${own.url}/openapi.json`)).json()).toMatchObject({ url: '/openapi.json' })
  expect(await (await fetch(`${own.url}/scrip/openapi.json`)).json()).toMatchObject({ openapi: '3.1.0' })
  for (const page of pages) {
    expect(await (await fetch(off.url + page)).json()).toMatchObject({ url: page })
    expect((await fetch(`${off.url}/scrip${page}`)).status).toBe(404)
  }
})
