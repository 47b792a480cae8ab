import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { chainIdOf, localNetwork } from '../../values/network.js'
import { InputError, messageOf } from '../../values/problem.js'
import { tether } from './tether.js'

export interface AnvilOptions {
  /** A free port by default. */
  readonly port?: number
  /** Seconds between blocks. By default each transaction is mined at once. */
  readonly blockTime?: number
  /** More flags for anvil. One that Scrip also sets takes the place of Scrip's. */
  readonly anvilArgs?: readonly string[]
}

export interface Anvil {
  readonly url: string
  /** Any JSON-RPC method, anvil's own included. Rejects with the node's message. */
  rpc<Result = unknown>(method: string, params?: readonly unknown[]): Promise<Result>
  stop(): Promise<void>
}

const rpcTimeoutMs = 60_000

/** An empty node on loopback, with the local network's id. */
export async function startAnvil(options: AnvilOptions): Promise<Anvil> {
  const server = { command: findAnvil(), args: argumentsFor(options), stopSignal: 'SIGTERM' } as const
  // anvil's own word for its port, not a probe, so that another node on that port is never taken for ours.
  const { ready, stop } = await tether(server, /Listening on (\S+)\s/).catch((error: unknown) => {
    throw explain(messageOf(error), options)
  })
  const url = `http://${ready[1]}`
  return { url, stop, rpc: (method, params = []) => call(url, method, params) }
}

function findAnvil(): string {
  const name = `@foundry-rs/anvil-${process.platform}-${process.arch === 'x64' ? 'amd64' : process.arch}`
  try {
    return createRequire(import.meta.url).resolve(`${name}/bin/anvil${process.platform === 'win32' ? '.exe' : ''}`)
  } catch {
    throw new InputError(
      `The local chain needs the package ${name}, which is not installed. Run "npm install --include=optional". ` +
        'If anvil has no build for this system, use "scrip serve" with a node of your own.',
    )
  }
}

function argumentsFor({ port = 0, blockTime, anvilArgs = [] }: AnvilOptions): string[] {
  const flags = {
    '--port': port,
    '--chain-id': chainIdOf(localNetwork),
    '--block-time': blockTime,
    '--color': 'never',
    // Left alone, anvil keeps every block in memory and writes each old state to the home folder.
    '--prune-history': 32,
    '--transaction-block-keeper': 10_000,
    // A reorg makes this folder even when no state is written.
    '--cache-path': tmpdir(),
  }
  const given = new Set(anvilArgs.map((argument) => argument.split('=')[0]))
  const ours = Object.entries(flags).filter(([flag, value]) => value !== undefined && !given.has(flag))
  return ['--host=127.0.0.1', ...ours.map(([flag, value]) => `${flag}=${value}`), ...anvilArgs]
}

function explain(output: string, { port }: AnvilOptions): InputError {
  if (/Address already in use|os error 10048/.test(output)) {
    return new InputError(`The local chain's port ${port} is in use. Stop what listens there, or choose another port.`)
  }
  return new InputError(`The local chain did not start: ${output}`)
}

async function call<Result>(url: string, method: string, params: readonly unknown[]): Promise<Result> {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }),
    signal: AbortSignal.timeout(rpcTimeoutMs),
  })
  const { result, error } = (await response.json()) as { result: Result; error?: { message: string } }
  if (error) throw new Error(`The local chain refused ${method}: ${error.message}`)
  return result
}
