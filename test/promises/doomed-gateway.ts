import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { printedJson, scratchFolder, scrip } from '../support/cli.js'
import type { TestExchange } from '../support/exchange.js'
import { type Fault, startRpcProxy } from '../support/rpc-proxy.js'
import { gate } from '../support/upstream.js'
import type { Doomed } from './suite.js'

/** Hands an exchange's SQLite ledger to a `scrip serve` process, which reaches each chain through a proxy. */
export async function doomGateway(exchange: TestExchange): Promise<Doomed & { url: string }> {
  await exchange.servers[0]?.close({ grace: 200 })
  const source = structuredClone(exchange.source) as { chains: Record<string, { rpcUrl: string }> }
  const nodes = await Promise.all(
    Object.values(source.chains).map(async (chain) => {
      const node = await startRpcProxy(chain.rpcUrl)
      onTestFinished(() => node.stop())
      chain.rpcUrl = node.url
      return node
    }),
  )
  const cwd = scratchFolder()
  writeFileSync(join(cwd, 'scrip.yaml'), JSON.stringify(source))
  const process = scrip(['serve', '--json'], { cwd, env: exchange.env })
  const { url, error } = await printedJson(process)
  if (error) throw new Error(error.detail)

  return {
    url,
    nextBroadcast() {
      const sent = gate()
      let deaf = false
      const fault: Fault = async ({ method }, forward) => {
        if (deaf) return 'silence'
        if (!/^(eth_sendRaw|send)Transaction/.test(method)) return forward()
        deaf = true
        await forward()
        sent.open()
        return 'silence'
      }
      for (const node of nodes) node.fault = fault
      return sent.opened
    },
    async kill() {
      await process.stop('SIGKILL')
      await exchange.reopen()
    },
  }
}
