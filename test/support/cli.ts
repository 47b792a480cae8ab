import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { inject, onTestFinished } from 'vitest'
import type { TestChain } from './chain.js'
import { startUpstream } from './upstream.js'

export const checkout = fileURLToPath(new URL('../..', import.meta.url))

/** What `npm run build` made. */
export const main = join(inject('buildFolder'), 'dist/cli/main.js')

export interface Place {
  readonly cwd?: string
  /** Laid over this process's environment, less its `SCRIP_*`. An `undefined` unsets a variable. */
  readonly env?: NodeJS.ProcessEnv
}

interface Ended {
  readonly code: number | null
  readonly stdout: string
  readonly stderr: string
}

export interface Running {
  readonly pid: number
  readonly ended: Promise<Ended>
  /** Waits for standard output to match. Rejects with all that was printed if the process ends first. */
  printed(pattern: RegExp): Promise<RegExpExecArray>
  stop(signal?: NodeJS.Signals): Promise<Ended>
}

/** Starts a program, which is killed if it outlasts the test. */
export function start(command: string, args: readonly string[], { cwd, env }: Place = {}): Running {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('SCRIP_'))
  const child = spawn(command, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  })
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text
    })
  }
  const ended = once(child, 'close').then(([code]) => ({ code, ...output }))
  const stop: Running['stop'] = (signal = 'SIGTERM') => {
    child.kill(signal)
    return ended
  }
  onTestFinished(async () => void (await stop('SIGKILL')))
  const printed: Running['printed'] = (pattern) =>
    new Promise((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(output.stdout)
        if (match) resolve(match)
      }
      child.stdout.on('data', look)
      look()
      ended.then((all) => reject(new Error(`It ended before printing ${pattern}: ${JSON.stringify(all)}`)), reject)
    })
  return { pid: child.pid ?? Number.NaN, ended, printed, stop }
}

export function scrip(args: readonly string[], place?: Place): Running {
  return start(process.execPath, [main, ...args], place)
}

/** The line that a command prints under `--json`. */
export async function printedJson(running: Running) {
  return JSON.parse((await running.printed(/^.*\n/))[0])
}

/** An empty folder, until the test ends. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'scrip-test-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

export interface ShopOptions {
  /** More keys for the top of the config, and for its one service. */
  readonly config?: object
  readonly service?: object
  readonly env?: NodeJS.ProcessEnv
}

/** What a seller has before running `scrip serve`: an API, a folder with a config, and secrets. */
export async function prepareShop(chain: TestChain, options: ShopOptions = {}) {
  const [cwd, upstream] = [scratchFolder(), await startUpstream()]
  onTestFinished(() => upstream.stop())
  const payTo = privateKeyToAddress(generatePrivateKey())
  const routes = { 'ANY /paid/*': { price: '$0.001', credits: 1 }, 'ANY /free/*': 'free' }
  const config = {
    listen: '127.0.0.1:0',
    payTo,
    chains: { 'eip155:84532': { rpcUrl: chain.url } },
    services: { api: { upstream: upstream.url, routes, ...options.service } },
    offers: { ten: { price: '$0.01', credits: 10 } },
    ...options.config,
  }
  writeFileSync(join(cwd, 'scrip.yaml'), JSON.stringify(config))
  const env = { SCRIP_SIGNER_KEY: await chain.gasKey(), SCRIP_SECRET: generatePrivateKey(), ...options.env }
  return {
    ...{ cwd, env, payTo, upstream },
    async serve(): Promise<Running & { url: string }> {
      const running = scrip(['serve', '--json'], { cwd, env })
      const { url, error } = await printedJson(running)
      if (error) throw new Error(error.detail)
      return { ...running, url }
    },
  }
}
