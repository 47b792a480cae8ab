import { execFile } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { parseConfig, serve } from '../src/index.js'
import { localNetwork } from '../src/values/network.js'
import { startTestChain } from '../test/support/chain.js'
import { deployOn } from '../test/support/contracts.js'
import { silentLog } from '../test/support/exchange.js'
import { measuredScrip, peakOf } from './processes.js'
import { atMost, type Row, type Setting, whole } from './report.js'

interface Run {
  readonly megabytes: number
  readonly peak: number
  readonly seconds: number
}

/** The peak resident memory of the built `scrip publish` and `scrip download`, for a file and one ten times its size. */
export async function documents({ folder, upstream, scale }: Setting): Promise<Row[]> {
  const chain = await startTestChain()
  const buyer = await chain.wallet(10_000_000n)
  await chain.client.setBalance({ address: buyer.address, value: 10n ** 18n })
  const config = parseConfig({
    listen: '127.0.0.1:0',
    database: join(folder, 'documents.db'),
    documents: join(folder, 'documents'),
    payTo: privateKeyToAddress(generatePrivateKey()),
    chains: { [localNetwork]: { rpcUrl: chain.url, contracts: await deployOn(chain) } },
    services: { api: { upstream, routes: { 'GET /': 'free' } } },
  })
  const admin = { SCRIP_ADMIN_TOKEN: generatePrivateKey() }
  const secrets = { ...admin, SCRIP_SIGNER_KEY: await chain.gasKey(), SCRIP_SECRET: generatePrivateKey() }
  const server = await serve(config, { env: secrets, log: silentLog })
  const env = { ...process.env, ...admin, SCRIP_KEY: buyer.key, SCRIP_RPC_URL: chain.url }
  const runs: Record<string, Run[]> = { publish: [], download: [] }

  async function measure(megabytes: number, command: string, ...args: string[]): Promise<string> {
    const started = performance.now()
    const line = [...measuredScrip, command, ...args, '--url', server.url, '--json']
    const { stdout, stderr } = await promisify(execFile)(process.execPath, line, { env })
    const peak = peakOf(stderr)
    runs[command]?.push({ megabytes, peak, seconds: (performance.now() - started) / 1000 })
    return JSON.parse(stdout).did
  }

  try {
    for (const megabytes of [100, 1024].map((size) => Math.ceil(size * scale))) {
      const file = join(folder, 'document.bin')
      await writeFile(file, Array(megabytes).fill(randomBytes(2 ** 20)))
      const did = await measure(megabytes, 'publish', file, '--price', '$1')
      await rm(file)
      await measure(megabytes, 'download', did, '-o', file)
      await rm(file)
    }
  } finally {
    await server.close()
    await Promise.all([chain.stop(), rm(config.documents, { recursive: true, force: true })])
  }
  return Object.entries(runs).map(([command, both]) => ({
    measure: `Peak memory of \`scrip ${command}\`, large file against small`,
    figures: both
      .map((run) => `${whole(run.peak)} MB for ${whole(run.megabytes)} MB in ${run.seconds.toFixed(1)} s`)
      .join('; '),
    ...atMost((both[1]?.peak ?? 0) / (both[0]?.peak ?? 0), 1.25),
  }))
}
