import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { generatePrivateKey } from 'viem/accounts'
import { localNetwork } from '../src/values/network.js'
import type { TestChain } from '../test/support/chain.js'

export interface Running {
  readonly url: string
  stop(): Promise<void>
}

export const pathOf = (relative: string) => fileURLToPath(new URL(relative, import.meta.url))

/** Node's arguments for the built `scrip`. `SCRIP_BENCH_NODE_FLAGS` can add a profiler. */
const scrip = [...(process.env.SCRIP_BENCH_NODE_FLAGS?.split(' ') ?? []), pathOf('../dist/cli/main.js')]

/** The same, for a process whose standard error then tells `peakOf` its peak memory, in MB. */
export const measuredScrip = ['--import', new URL('servers/report-peak.js', import.meta.url).href, ...scrip]
export const peakOf = (stderr: string) => Number(stderr.trim().split('\n').at(-1)) / 1024

/** Starts a Node program that prints `{ "url": ... }` when it is ready. */
async function start(args: readonly string[], env: Record<string, string> = {}): Promise<Running> {
  const child = spawn(process.execPath, args, { env: { ...process.env, NODE_ENV: 'production', ...env } })
  const exited = once(child, 'exit')
  const kill = () => void child.kill()
  process.once('exit', kill)
  let errors = ''
  child.stderr.on('data', (chunk: Buffer) => {
    errors = chunk.toString().slice(-2000)
  })
  const [line] = await Promise.race([once(createInterface(child.stdout), 'line'), exited])
  if (typeof line !== 'string') throw new Error(`${args.join(' ')} did not start: ${errors}`)
  return {
    url: JSON.parse(line).url,
    async stop() {
      process.off('exit', kill)
      kill()
      await exited
    },
  }
}

export function startServer(name: 'upstream' | 'bare-proxy' | 'official', ...args: string[]): Promise<Running> {
  return start(['--import=tsx', pathOf(`servers/${name}.ts`), ...args])
}

export interface Shop {
  readonly channels?: object
  /** Unless it is empty, the dashboard's totals are kept up behind the calls. By default there is one. */
  readonly adminToken?: string
  readonly chain: TestChain
  readonly upstream: string
  readonly payTo: string
  readonly signerKey: string
  readonly database: string
  /** Where the config is written. */
  readonly file: string
}

/** The built `scrip serve`, with default settings. */
export async function startScrip({
  chain,
  upstream,
  payTo,
  signerKey,
  database,
  file,
  channels,
  adminToken = generatePrivateKey(),
}: Shop): Promise<Running> {
  const routes = { 'GET /forecast/:city': { price: '$0.001', credits: 1 } }
  const chains = { [localNetwork]: { rpcUrl: chain.url, channels } }
  writeFileSync(
    file,
    JSON.stringify({ listen: 0, database, payTo, chains, services: { weather: { upstream, routes } } }),
  )
  const env = {
    SCRIP_SIGNER_KEY: signerKey,
    SCRIP_SECRET: generatePrivateKey(),
    ...(adminToken && { SCRIP_ADMIN_TOKEN: adminToken }),
  }
  return start([...scrip, 'serve', '--json', '--config', file], env)
}

export const route = '/forecast/oslo'
