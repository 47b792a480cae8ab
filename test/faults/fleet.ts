import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { pause } from '../../src/values/clock.js'

/** One life of a gateway, from when it is ready to sell. */
export interface Gateway {
  readonly url: string
  readonly process: ChildProcess
  /** Buyers' requests that it has not finished answering. */
  inFlight: number
}

/** Its input closes when the run ends in any way, SIGKILL included. */
const tether = `--import=data:text/javascript,process.stdin.on('close',()=>process.exit(1)).resume().unref()`

/** `scrip serve` processes in one folder, each started again whenever it ends. */
export class Fleet {
  /** Those that are ready. Buyers call no others, as behind a load balancer. */
  readonly up: Gateway[] = []
  /** Gateways that were ready, and ended without being killed. */
  readonly crashes: string[] = []
  readonly #children = new Set<ChildProcess>()
  readonly #supervisors: Promise<void>[]
  #stopping = false

  /** There is a gateway for each environment. */
  constructor(main: string, folder: string, environments: readonly NodeJS.ProcessEnv[]) {
    this.#supervisors = environments.map(async (env, index) => {
      while (!this.#stopping) await this.#live(main, folder, env, `gateway-${index + 1}`)
    })
  }

  /** Returns how many calls the kill cut off. */
  kill(gateway: Gateway): number {
    this.#takeOut(gateway.process)
    gateway.process.kill('SIGKILL')
    return gateway.inFlight
  }

  async stop(): Promise<void> {
    this.#stopping = true
    for (const child of this.#children) child.kill('SIGKILL')
    await Promise.all(this.#supervisors)
  }

  async #live(main: string, cwd: string, env: NodeJS.ProcessEnv, name: string): Promise<void> {
    const log = join(cwd, `${name}.log`)
    const child = spawn(process.execPath, [tether, main, 'serve', '--json'], { cwd, env: { ...process.env, ...env } })
    this.#children.add(child)
    child.stderr.on('data', (text) => appendFileSync(log, text))
    createInterface(child.stdout).on('line', (line) => {
      appendFileSync(log, `${line}\n`)
      const { url } = JSON.parse(line)
      if (url) this.up.push({ url, process: child, inFlight: 0 })
    })
    const [code, signal] = await once(child, 'close')
    this.#children.delete(child)
    if (this.#takeOut(child) && !this.#stopping) this.crashes.push(`${name} ended with ${signal ?? code}`)
    // It refuses to start while its database or its nodes are away.
    if (!child.killed) await pause(200)
  }

  #takeOut(child: ChildProcess): boolean {
    const index = this.up.findIndex((gateway) => gateway.process === child)
    if (index >= 0) this.up.splice(index, 1)
    return index >= 0
  }
}
