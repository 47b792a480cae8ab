import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { faultsOf, minimal, parse, payTo, withRoutes } from '../../test/support/configs.js'
import { usdcByNetwork } from '../values/network.js'
import { fileSchema } from './schema.js'

const usdc = usdcByNetwork['eip155:84532']
const token = '0x5FbDB2315678afecb367f032d93F642f64180aa3'
const price = (amount: bigint) => ({ network: 'eip155:84532', asset: usdc.address, amount, payTo })
const route = (line: string) => parse(withRoutes(line)).services[0]?.routes[0]
const service = (lines: string) => `${withRoutes('GET /a: free')}    ${lines}`
const offer = (terms: string) => `${withRoutes('GET /a: free')}offers:\n  pack: ${terms}`
const oneFault = (line: number, text: string) => [
  expect.toSatisfy(
    (fault: string) => fault.startsWith(`scrip.yaml:${line} `) && fault.includes(text),
    `${line}: ${text}`,
  ),
]

describe('settings', () => {
  it('all have defaults, but for the payee and a chain', () => {
    expect(parse(minimal)).toStrictEqual({
      listen: { host: '127.0.0.1', port: 4020 },
      publicUrl: undefined,
      database: resolve('scrip.db'),
      documents: resolve('documents'),
      payTo,
      chains: [
        {
          network: 'eip155:84532',
          chainId: 84532,
          rpcUrls: ['http://127.0.0.1:8545'],
          rpcTimeout: 5000,
          asset: { ...usdc, transfer: 'eip3009' },
          assets: [{ ...usdc, transfer: 'eip3009' }],
          smartWallets: { factories: [], gas: 500_000 },
          channels: undefined,
          confirmations: 1,
          contracts: undefined,
          settleTimeout: 30_000,
          maxLogRange: 2000,
          maxFeePerGas: 500_000_000_000n,
          maxDeferred: 100_000n,
        },
      ],
      remoteChains: [],
      solana: [],
      rails: { x402v1: true, mpp: true, transfer: false, transferSurcharge: 0, signedOffers: false },
      facilitator: undefined,
      cards: undefined,
      nevermined: undefined,
      webhooks: undefined,
      market: {
        allowPrivateUrls: false,
        openSignUp: true,
        signUpsPerMinute: 10,
        keysPerAccount: 50,
        perBuilder: 1000,
        agentTimeout: 30_000,
      },
      discovery: true,
      services: [],
      offers: [],
      limits: { headerSize: 16_384, bodySize: 10_485_760, storedAnswerSize: 1_048_576, unpaidPerMinute: 1200 },
      cors: ['*'],
      trustedProxies: [],
      lease: 10_000,
      keepAnswers: 86_400_000,
    })
    expect(faultsOf('{}')).toEqual([...oneFault(1, 'payTo is missing'), ...oneFault(1, 'chains is missing')])
  })

  it.each([
    ['listen: 0', { listen: { host: '127.0.0.1', port: 0 } }],
    ['listen: [::1]:4021', { listen: { host: '::1', port: 4021 } }],
    ['listen: localhost:80', { listen: { host: 'localhost', port: 80 } }],
    ['publicUrl: HTTPS://Api.Example.com:443/', { publicUrl: 'https://api.example.com' }],
    ['database: postgresql://u:p@db/scrip', { database: 'postgres://u:p@db/scrip' }],
    ['database: postgres://u@/scrip?host=/run/pg', { database: 'postgres://u@/scrip?host=/run/pg' }],
    ['cors: *', { cors: ['*'] }],
    ['cors: false', { cors: [] }],
    ['cors: https://a.example/', { cors: ['https://a.example'] }],
    ['cors: [https://a.example, http://localhost:3000]', { cors: ['https://a.example', 'http://localhost:3000'] }],
    ['trustedProxies: [10.0.0.0/8,::1]', { trustedProxies: ['10.0.0.0/8', '::1'] }],
    ['limits: { bodySize: 1KB }', { limits: { bodySize: 1024, headerSize: 16_384 } }],
    ['limits:\nservices:\noffers:', { limits: { unpaidPerMinute: 1200 }, services: [], offers: [] }],
  ])('take %j', (lines, expected) => {
    expect(parse(minimal + lines)).toMatchObject(expected)
  })

  it.each([
    ['listen: 70000', 'from 0 to 65535'],
    ['listen: :4020', 'a host and a port'],
    ['listen: 127.0.0:4020', 'a host and a port'],
    ['publicUrl: https://a.example/api', 'an origin alone'],
    ['database: mysql://db/scrip', 'starts with postgres://'],
    ['database: ":memory:"', 'must outlive the process'],
    ['database: ~/scrip.db', 'only a shell reads ~'],
    ['cors: https://*.example.com', 'no path, wildcard'],
    ['cors: true', 'write *, false'],
    ['trustedProxies: [10.0.0.0/33]', 'CIDR range'],
    ['lease: 500ms', 'lease "500ms": write at least 1s'],
    ['keepAnswers: 24', 'has no unit'],
    ['limits: { bodySize: 0 }', 'a size from 1B'],
    ['limits: { unpaidPerMinute: 1.200 }', 'a whole number'],
    ['pay_to: x', 'pay_to: unknown key: did you mean payTo?'],
    ['lisetn: 1', 'did you mean listen?'],
    ['colour: red', 'write one of listen, publicUrl'],
  ])('refuse %j', (line, remedy) => {
    expect(faultsOf(minimal + line)).toEqual(oneFault(5, remedy))
  })

  it.each([
    [payTo.replace('C5', 'c5'), 'the checksum is wrong'],
    [`0x${'0'.repeat(40)}`, 'the zero address'],
    [usdc.address, "the token's contract"],
    ['seller.eth', '40 hexadecimal digits'],
  ])('refuse to pay %s', (address, remedy) => {
    expect(faultsOf(minimal.replace(payTo, address))).toEqual(oneFault(1, remedy))
  })
})

describe('a chain', () => {
  const chain = (lines: string) => parse(`${minimal}    ${lines}`).chains[0]

  it('takes fallback nodes, and limits in their own units', () => {
    const listed = minimal.replace('http://127.0.0.1:8545', '[http://127.0.0.1:1, http://[::1]:2/key]')
    expect(parse(listed).chains[0]?.rpcUrls).toEqual(['http://127.0.0.1:1', 'http://[::1]:2/key'])
    expect(chain('maxFeePerGas: 0.5 Gwei')?.maxFeePerGas).toBe(500_000_000n)
    expect(chain('maxFeePerGas: 7 wei')?.maxFeePerGas).toBe(7n)
    expect(chain('maxDeferred: 0')?.maxDeferred).toBe(0n)
  })

  it("fills in an asset from its network's USDC", () => {
    expect(chain(`asset: ${token.toLowerCase()}`)?.asset).toEqual({ ...usdc, address: token, transfer: 'eip3009' })
    expect(chain('asset: { version: 1.0, name: "" }')?.asset).toEqual({ ...usdc, version: '1.0', transfer: 'eip3009' })
  })

  it('lets nothing be owed by default in a token that is not a dollar coin', () => {
    expect(chain('asset: { symbol: WETH, decimals: 18 }')?.maxDeferred).toBe(0n)
  })

  it.each([
    ['    maxFeePerGas: 500', 'with its unit'],
    ['    maxDeferred: 1 EURC', 'the token here is USDC'],
    ['    confirmations: 0', '1 or more'],
    ['    settleTimeout: 30d', 'at most 1d'],
    ['  base: { rpcUrl: http://127.0.0.1:1 }', 'eip155:8453 for Base'],
    ['  eip155:1: { rpcUrl: ws://127.0.0.1:1 }', 'starts with http://'],
    ['  eip155:1: { rpcUrl: [] }', 'starts with http://'],
    [`  eip155:31337: { rpcUrl: http://127.0.0.1:1, asset: ${token} }`, "token's name, version, decimals, symbol"],
  ])('refuses %j', (line, remedy) => {
    expect(faultsOf(minimal + line)).toEqual(oneFault(5, remedy))
  })

  it('has its own price, and a bare number is refused when the tokens differ', () => {
    const second = '  eip155:1: { rpcUrl: http://127.0.0.1:1, asset: { symbol: DAI, decimals: 18 } }\n'
    const priced = (typed: string) => `${minimal}${second}offers: { pack: { price: ${typed}, credits: 1 } }`
    expect(parse(priced('$2')).offers[0]?.prices.map(({ amount }) => amount)).toEqual([2_000_000n, 2n * 10n ** 18n])
    expect(faultsOf(priced('2'))).toEqual(oneFault(6, 'a bare number is ambiguous'))
  })
})

describe('a service', () => {
  it('puts its routes under its mount, and its header names in lower case', () => {
    expect(parse(service('mount: /v1/weather/\n    headers: { X-Key: 007 }')).services).toMatchObject([
      {
        name: 'weather',
        upstream: new URL('http://127.0.0.1:3000'),
        mount: '/v1/weather',
        headers: { 'x-key': '007' },
        timeout: 30_000,
        idleTimeout: 300_000,
        routes: [{ pattern: { method: 'GET', path: '/v1/weather/a' } }],
      },
    ])
  })

  it.each([
    ['mount: weather', 'starts with /'],
    ['mount: /scrip', "Scrip's own"],
    ['mount: /:tenant', 'a fixed path'],
    ['headers: { Content-Length: 5 }', 'the gateway sets this'],
    ['headers: { Host: a.example }', 'the gateway sets this'],
    ['headers: { Scrip-Payer: me }', 'choose another name'],
    ['headers: { X-Key: a, x-key: b }', 'the same header as X-Key on line 10'],
    ['headers: { X Key: a }', 'letters, digits and hyphens'],
    ['headers: { X-Key: "a\\r\\nX-Other: b" }', 'on one line'],
    [`description: ${'x'.repeat(501)}`, 'shorten it to 500'],
    ['description: "\\e[32mGreen"', 'remove the control character'],
  ])('refuses %j', (line, remedy) => {
    expect(faultsOf(service(line))).toEqual(oneFault(10, remedy))
  })

  it.each([
    ['localhost:3000', 'starts with http://'],
    ['http://127.0.0.1/?a=b', 'remove the ?'],
    ['http://127.0.0.1/#top', 'remove the ? or #'],
    ['http://u:p@127.0.0.1', 'move the user and password'],
    ['http://127.0.0.1:99999', 'check its host and port'],
  ])('refuses the upstream %s', (url, remedy) => {
    expect(faultsOf(withRoutes('GET /a: free').replace('http://127.0.0.1:3000', url))).toEqual(oneFault(7, remedy))
  })

  it.each([
    ['my api', 'goes in URLs'],
    ['..', 'goes in URLs'],
    ['__proto__', 'reserved'],
  ])('cannot be named %s', (name, remedy) => {
    expect(faultsOf(withRoutes('GET /a: free').replace('weather', name))).toEqual(oneFault(6, remedy))
  })
})

describe('a route', () => {
  it.each([
    ['get /forecast/:city: $0.001', { pattern: { method: 'GET', path: '/forecast/:city' }, prices: [price(1000n)] }],
    ['* /docs/*: Free', { pattern: { method: 'ANY' }, prices: [], credits: undefined }],
    ['GET /a: { price: free, description: Hello }', { prices: [], description: 'Hello' }],
    ['GET /a: { price: 0.001 USDC, description: }', { prices: [price(1000n)], description: undefined }],
    ['GET /a: 9007199254.740993', { prices: [price(9_007_199_254_740_993n)], credits: undefined }],
    ['GET /a: { credits: 2 }', { prices: [], credits: { min: 2n, max: 2n }, settle: 'immediate' }],
    ['GET /a: { credits: { min: 0, max: 9 } }', { credits: { min: 0n, max: 9n } }],
    ['GET /a: { price: $0.10, settle: deferred }', { settle: 'deferred' }],
  ])('takes %j', (line, expected) => {
    expect(route(line)).toMatchObject(expected)
  })

  it.each([
    ['GET /a:', 'write free, a price'],
    ['GET /a: ""', 'write free, or a price'],
    ['GET /a: {}', 'says nothing of what a call costs'],
    ['GET /a: { price: ~, credits: 1 }', 'write free, or a price'],
    ['GET /a: $0.00', 'write free to charge nothing'],
    ['GET /a: { price: 0,001 }', 'price "0,001": write $0.001'],
    ['GET /a: { price: $1,50, credits: 1 }', 'price "$1,50": write $1.50'],
    ['GET /a: { price: $0.0000001 }', 'price "$0.0000001": it is finer than USDC'],
    ['GET /a: { price: free, credits: 1 }', 'a free route takes no credits'],
    ['GET /a: { credits: 0 }', '1 or more'],
    ['GET /a: { credits: 99999999999999999999 }', 'at most 9007199254740991'],
    ['GET /a: { credits: { min: 3, max: 2 } }', 'min is more than max'],
    ['GET /a: { credits: { min: 3 } }', 'max is missing'],
    ['GET /a: { credits: 1, settle: deferred }', 'no payment to defer'],
    ['GET /a: { price: $0.11, settle: deferred }', 'more than maxDeferred on eip155:84532'],
    ['GET /a: { prise: $1 }', 'did you mean price?'],
    ['GET a: free', 'write a method and a path'],
    ['FETCH /a: free', 'not a method'],
    ['GET /a\u200b: $1', 'GET /a\\u200b: it has an invisible character'],
  ])('refuses %j', (line, remedy) => {
    expect(faultsOf(withRoutes(line))).toEqual(oneFault(9, remedy))
  })

  it('is refused when another has its shape, in any service', () => {
    const other = '  other: { upstream: http://127.0.0.1:1, mount: /A, routes: { GET /:id: free } }'
    expect(faultsOf(withRoutes('GET /a/:city: $1') + other)).toEqual(oneFault(10, 'as GET /a/:city on line 9'))
  })
})

describe('an offer', () => {
  it.each([
    ['{ price: $1, credits: 1200 }', { id: 'pack', prices: [price(1_000_000n)], credits: 1200n, trial: false }],
    ['{ price: free, duration: 1d }', { prices: [], credits: undefined, duration: 86_400_000, services: undefined }],
    ['{ trial: yes, credits: 10, services: weather }', { prices: [], trial: true, services: ['weather'] }],
  ])('takes %s', (terms, expected) => {
    expect(parse(offer(terms)).offers).toMatchObject([expected])
  })

  it.each([
    ['{ credits: 10 }', 'price is missing'],
    ['{ price: $1 }', 'write credits, a duration or both'],
    ['{ price: $1, credits: 1,200 }', 'credits "1,200"'],
    ['{ price: $1, duration: 1 month }', 'such as 30d'],
    ['{ price: $1, credits: 1, services: [wether] }', 'did you mean weather?'],
    ['{ price: $1, credits: 1, services: [constructor] }', 'no such service'],
    ['{ price: $1, credits: 1, services: [] }', 'at least one service'],
  ])('refuses %s', (terms, remedy) => {
    expect(faultsOf(offer(terms))).toEqual(oneFault(11, remedy))
  })

  it('keeps its place in the catalogue, even when its id is a number', () => {
    const { offers } = parse(`${minimal}offers:\n  500: &free { price: free, credits: 1 }\n  20: *free`)
    expect(offers.map(({ id }) => id)).toEqual(['500', '20'])
  })
})

it('lists every fault in the order of its lines', () => {
  const source = `${withRoutes('GET /a: $0.0000001', 'GET /b: { price: "0,001" }')}lease: 5\noffers: { a: { price: 1 } }`
  expect(faultsOf(source)).toEqual([
    ...oneFault(9, 'finer than USDC'),
    'scrip.yaml:10 price "0,001": write $0.001',
    ...oneFault(11, 'no unit'),
    ...oneFault(12, 'never run out'),
  ])
})

describe('an object', () => {
  const chains = { 'eip155:84532': { rpcUrl: new URL('http://127.0.0.1:8545') } }

  it('may hold numbers, bigints, URLs and undefined', () => {
    const pack = { price: 0.001, credits: 5n, trial: true, duration: undefined }
    expect(parse({ listen: 0, payTo, chains, offers: { pack } })).toMatchObject({
      listen: { port: 0 },
      offers: [{ prices: [price(1000n)], credits: 5n, trial: true }],
    })
  })

  it('has its faults named by path', () => {
    expect(faultsOf({ payTo, chains, offers: { pack: { price: '0,5', credits: 1 } } })).toEqual([
      'scrip.yaml offers.pack.price "0,5": write $0.5',
    ])
    expect(faultsOf({ payTo: Number(payTo), chains })).toEqual([expect.stringContaining('payTo: pass text')])
  })

  it('is refused when it contains itself', () => {
    const loop: Record<string, unknown> = {}
    loop.limits = loop
    expect(faultsOf(loop)).toEqual([expect.stringContaining('nested more than 16 deep')])
  })

  it('with any JSON in any place is either read or refused with a ConfigError', () => {
    const good = JSON.stringify({
      ...Object.fromEntries(['listen', 'cors', 'limits', 'database', 'trustedProxies'].map((key) => [key, '@'])),
      payTo,
      chains: { 'eip155:1': { rpcUrl: '@', asset: '@' }, 'eip155:10': '@' },
      services: { a: { upstream: '@', headers: '@', routes: { '/a': '@', '/b': { credits: '@' } } }, b: '@' },
      offers: { a: { price: '@', credits: '@', services: '@' }, b: '@' },
    })
    fc.assert(
      fc.property(fc.infiniteStream(fc.json({ maxDepth: 2 })), (values) => {
        const source = good.replaceAll('"@"', () => values.next().value)
        for (const fault of faultsOf(JSON.parse(source))) expect(fault).toMatch(/^scrip\.yaml .+: .+/)
      }),
      { seed: 1, numRuns: 200 },
    )
  })
})

describe('the manual', () => {
  const manual = readFileSync(new URL('../../docs/configuration.md', import.meta.url), 'utf8')

  it('has an example that parses', () => {
    const example = /```yaml\n(.*?)```/s.exec(manual)?.[1] ?? ''
    expect(parse(example, { WEATHER_TOKEN: 'secret' }).offers).toHaveLength(3)
  })

  it('names every top-level key', () => {
    for (const key of Object.keys(fileSchema.shape)) expect(manual).toContain(`\`${key}\``)
  })
})
