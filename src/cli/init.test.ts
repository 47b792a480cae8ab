import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Command } from 'commander'
import { afterEach, beforeEach, expect, it, vi } from 'vitest'
import { parse, payTo } from '../../test/support/configs.js'
import { readConfig } from '../config/read-config.js'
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
