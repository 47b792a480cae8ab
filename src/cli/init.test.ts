import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Command } from 'commander'
import fc from 'fast-check'
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest'
import { stringify } from 'yaml'
import { parse, payTo } from '../../test/support/configs.js'
import { readConfig } from '../config/read-config.js'
import { starterConfig } from '../config/starter.js'
import { usdcByNetwork } from '../values/network.js'
import { InputError } from '../values/problem.js'
import { register } from './init.js'

const env = { SCRIP_PAY_TO: payTo, SCRIP_RPC_URL: 'http://127.0.0.1:8545' }
let folder: string
let file: string

beforeEach(async () => {
  folder = await mkdtemp(join(tmpdir(), 'scrip-init-'))
  file = join(folder, 'scrip.yaml')
})
afterEach(() => rm(folder, { recursive: true }))

async function init(...flags: string[]): Promise<string> {
  const program = new Command().exitOverride()
  register(program)
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true)
  try {
    await program.parseAsync(['init', '--config', file, ...flags], { from: 'user' })
    return write.mock.calls.map(([text]) => text).join('')
  } finally {
    write.mockRestore()
  }
}

it('writes a config that parses once the environment that it names is set', async () => {
  const said = await init()
  for (const word of [...Object.keys(env), 'SCRIP_SIGNER_KEY', 'SCRIP_SECRET', 'scrip serve'])
    expect(said).toContain(word)
  await expect(readConfig(file, {})).rejects.toThrow(/set SCRIP_PAY_TO.*\n.*set SCRIP_RPC_URL[^\n]*$/)
  expect(await readConfig(file, env)).toMatchObject({
    payTo,
    chains: [{ network: 'eip155:84532' }],
    services: [{ routes: [{ pattern: { method: 'ANY', path: '/*' }, prices: [{ amount: 1000n }] }] }],
    offers: [],
  })
})

it('comments out examples that work, and whose offer does not undercut the price', async () => {
  await init('--price', '$5')
  const uncommented = (await readFile(file, 'utf8')).replace(/# (GET|offers:| {2}bundle)/g, '$1')
  const { services, offers } = parse(uncommented, env)
  expect(services[0]?.routes).toHaveLength(2)
  expect(offers).toMatchObject([{ credits: 1000n, prices: [{ amount: 5_000_000_000n }] }])
})

it('keeps the values of its flags as text', async () => {
  const rpcUrl = `http://[::1]:8545/\${HOME}/"a",{b}#c`
  const flags = ['--upstream', 'http://127.0.0.1:9/v1:', '--price', '0.25 USDC', '--network', 'eip155:8453']
  const said = await init(...flags, '--pay-to', payTo, '--rpc-url', rpcUrl, '--json')
  expect(Object.keys(JSON.parse(said).environment)).toEqual(['SCRIP_SIGNER_KEY', 'SCRIP_SECRET'])
  expect(await readConfig(file, {})).toMatchObject({
    payTo,
    chains: [{ chainId: 8453, rpcUrls: [rpcUrl] }],
    services: [{ upstream: new URL('http://127.0.0.1:9/v1:'), routes: [{ prices: [{ amount: 250_000n }] }] }],
  })
})

it('can give the API away', async () => {
  await init('--price', 'free')
  expect((await readConfig(file, env)).services[0]?.routes).toMatchObject([{ prices: [], credits: undefined }])
})

it('replaces a file only with --force', async () => {
  await writeFile(file, 'mine')
  await expect(init()).rejects.toThrow('already exists: pass --force')
  expect(await readFile(file, 'utf8')).toBe('mine')
  await init('--force')
  expect((await readConfig(file, env)).payTo).toBe(payTo)
})

it.each([
  ['--price', '0,001', '--price "0,001": write $0.001'],
  ['--price', 'bash.001', 'inside single quotes'],
  ['--price', '$0.0000001', 'finer than USDC'],
  ['--upstream', 'http://127.0.0.1\npayTo: x', '--upstream: write one URL'],
  ['--rpc-url', 'localhost', '--rpc-url: write a URL'],
  ['--pay-to', payTo.replace('C5', 'c5'), 'the checksum is wrong'],
  ['--pay-to', usdcByNetwork['eip155:84532'].address, "the token's contract"],
  ['--network', 'base', 'eip155:8453'],
])('refuses %s %j and writes nothing', async (flag, value, remedy) => {
  const refused = init(flag, value)
  await expect(refused).rejects.toThrow(InputError)
  await expect(refused).rejects.toThrow(remedy)
  expect(await readdir(folder)).toEqual([])
})

it('refuses a file that is in no folder, or is named as JSON', async () => {
  await expect(init('--config', join(folder, 'none', 'scrip.yaml'))).rejects.toThrow('make the folder first')
  await expect(init('--config', join(folder, 'scrip.json'))).rejects.toThrow('end its name in .yaml')
})

describe('--openapi', () => {
  const servers = [{ url: 'https://{region}.example/v1/', variables: { region: { default: 'eu' } } }]
  const api = (paths: object, more = {}) => ({ openapi: '3.1.0', info: { title: 'Pets' }, servers, paths, ...more })
  const priced = (info: object) => ({ get: { 'x-payment-info': info } })

  async function load(source: object | string | Buffer, ...flags: string[]) {
    const path = join(folder, 'api')
    await writeFile(path, typeof source === 'string' || Buffer.isBuffer(source) ? source : JSON.stringify(source))
    const { notes } = JSON.parse(await init('--openapi', path, '--json', '--force', ...flags))
    const { services } = await readConfig(file, env)
    const routes = services.flatMap((service) => service.routes)
    const prices = routes.map(({ pattern, prices }) => [`${pattern.method} ${pattern.path}`, prices[0]?.amount ?? 0n])
    const upstreams = services.map(({ upstream }) => upstream.href)
    return { notes, services, routes, upstreams, prices: Object.fromEntries(prices) }
  }

  it('lists each operation with its description as text, from JSON or YAML however saved', async () => {
    const summary = `Café: "\${HOME}", $\${x} # {a}`
    const source = api({ '/pets/{pet.id}': { get: { summary }, put: { description: 'One\nline\n\nMore' } } })
    const yaml = stringify(source)
    const utf16 = Buffer.from(`\uFEFF${yaml.replaceAll('\n', '\r\n')}`, 'utf16le')
    for (const saved of [source, `\uFEFF${JSON.stringify(source, null, '\t')}`, yaml, utf16]) {
      expect(await load(saved)).toMatchObject({
        notes: [],
        upstreams: ['https://eu.example/v1'],
        services: [{ description: 'Pets' }],
        prices: { 'GET /pets/:pet_id': 1000n, 'PUT /pets/:pet_id': 1000n },
        routes: [{ description: summary }, { description: 'One line' }],
      })
    }
    await expect(load(Buffer.from(yaml, 'latin1'))).rejects.toThrow(/line \d+ is not UTF-8/)
  })

  it('keeps base paths, and gives each server a service', async () => {
    const swagger =
      'swagger: 2.0\nhost: pets.example\nbasePath: /v2\npaths:\n  /a: &both\n    get:\n  /b:\n    <<: *both'
    expect(await load(swagger)).toMatchObject({ upstreams: ['https://pets.example/v2'], prices: { 'GET /b': 1000n } })
    const two = api({ '/a': { get: {} }, '/b': { servers: [{ url: '/files' }], get: {} } })
    const upstreams = async (source: object, ...flags: string[]) => (await load(source, ...flags)).upstreams
    expect(await upstreams(two)).toEqual(['https://eu.example/v1', 'https://eu.example/files'])
    expect(await upstreams(two, '--upstream', 'http://[::1]:9')).toEqual(['http://[::1]:9/v1', 'http://[::1]:9/files'])
    expect(await upstreams(two, '--upstream', 'http://[::1]:9/x')).toEqual(['http://[::1]:9/x', 'http://[::1]:9/files'])
    expect((await upstreams({ ...two, servers: [{ url: '/api' }] }))[0]).toBe('http://127.0.0.1:3000/api')
  })

  it('follows local references, and names those that it cannot', async () => {
    const paths = {
      '/a/{id}': { $ref: '#/components/pathItems/A', put: {} },
      '/b': { $ref: '#/paths/~1a~1%7Bid%7D' },
      '/loop': { $ref: '#/paths/~1loop' },
      '/far': { $ref: 'far.yaml' },
    }
    const { prices, notes } = await load(api(paths, { components: { pathItems: { A: { get: {} } } } }))
    expect(Object.keys(prices)).toEqual(['GET /a/:id', 'PUT /a/:id', 'GET /b', 'PUT /b'])
    expect(notes).toEqual([expect.stringMatching(/loop.*leads nowhere/), expect.stringMatching(/far.*another file/)])
  })

  it('takes prices from x-payment-info, with credits to match, and says where it could not', async () => {
    const coin = usdcByNetwork['eip155:8453'].address.toLowerCase()
    const euros = { amount: '5', currency: 'eur' }
    const { prices, routes, notes } = await load(
      api({
        '/coin': priced({ offers: [euros, { amount: '2500', currency: coin }] }),
        '/cents': priced({ amount: 150, currency: 'usd' }),
        '/decimal': priced({ price: { mode: 'fixed', currency: 'USD', amount: '0.01' } }),
        '/free': priced({ amount: '0', currency: 'usd' }),
        '/euros': priced(euros),
        '/varies': priced({ amount: null, currency: coin }),
      }),
    )
    expect(Object.values(prices)).toEqual([2500n, 1_500_000n, 10_000n, 0n, 1000n, 1000n])
    expect(routes.map(({ credits }) => credits?.max)).toEqual([3n, 1500n, 10n, undefined, 1n, 1n])
    expect(notes).toEqual([expect.stringMatching(/euros.*currency/), expect.stringMatching(/varies.*no fixed amount/)])
  })

  it('widens or leaves out what a route cannot express, and keeps the dearer of two that clash', async () => {
    const { prices, notes } = await load(
      api({
        '/reports/{id}': { get: {} },
        '/reports/{name}.pdf': priced({ price: '$0.05' }),
        '/files/{key+}': { get: {} },
        '/my list/?sort={by}': { get: {} },
        '/a;b': { get: {} },
        '/scrip/x': { get: {} },
      }),
    )
    expect(prices).toEqual({ 'GET /reports/:name': 50_000n, 'GET /files/*': 1000n, 'GET /my%20list': 1000n })
    expect(notes.join('\n')).toMatch(/takes more.*\n.*told apart.*\nLeft out GET \/a;b.*\nLeft out GET \/scrip\/x/)
  })

  it.each([
    ['<html>', 'it has no line such as openapi'],
    ['{"openapi": "3.0.0",\n"paths": {', 'at line 2'],
    ['openapi: 3.0.0\npaths: {}', 'no operation to sell'],
    ['openapi: 3.0.0\npaths:\n  /a: { get: {} }\n  /a: { put: {} }', '"/a" is there twice'],
    ['openapi: 3.0.0\nservers: [{ url: "{base}" }]\npaths: { /a: { get: {} } }', 'pass --upstream'],
  ])('refuses %j and writes nothing', async (source, remedy) => {
    await expect(load(source)).rejects.toThrow(remedy)
    expect(await readdir(folder)).toEqual(['api'])
  })

  it('writes a config that loads, whatever the paths and the text', () => {
    const pieces = fc.constantFrom('/', '/', 'a', 'A', '{', '}', '{x}', ...':*$%#?&"\\,. \n\u2028\u200B\uD800é')
    const text = fc.oneof(fc.string({ unit: pieces }), fc.string({ unit: 'binary' }), fc.constantFrom('null', '~'))
    const operation = fc.record({ summary: text, 'x-payment-info': fc.jsonValue({ maxDepth: 1 }) })
    const item = fc.oneof(fc.record({ get: operation }), fc.record({ get: operation }), fc.jsonValue({ maxDepth: 1 }))
    const property = fc.property(fc.dictionary(text, item), (paths) => {
      const { text, services } = starterConfig({}, { source: api({ '/sure': { put: {} }, ...paths }) })
      const brief = ({ pattern, description }: (typeof services)[0]['routes'][0]) => [pattern.path, description]
      expect(parse(text, env).services[0]?.routes.map((route) => brief({ ...route, units: 0n }))).toEqual(
        services[0]?.routes.map(brief),
      )
    })
    fc.assert(property, { seed: 1, numRuns: 200 })
  })
})
