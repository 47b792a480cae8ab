import { randomBytes } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createLog } from '../../api/logging.js'
import { serve } from '../../api/serve.js'
import { localAccounts } from '../../chain/local/accounts.js'
import { startLocalChain } from '../../chain/local/index.js'
import { localNetwork } from '../../values/network.js'
import { print } from '../output.js'
import { stopRequested } from '../signals.js'
import { startDemoApi } from './demo-api.js'
import { type DevOptions, devConfig, readPort } from './options.js'
import { suggestions, tour } from './tour.js'

const [, seller, buyer, tourist, , , , , , signer] = localAccounts

export async function run(options: DevOptions): Promise<void> {
  const stop = stopRequested()
  const undo: (() => unknown)[] = []
  try {
    const folder = mkdtempSync(join(tmpdir(), 'scrip-dev-'))
    undo.push(() => rmSync(folder, { recursive: true, force: true }))
    const chain = await startLocalChain({ port: readPort('--rpc-port', options.rpcPort) })
    undo.push(() => chain.stop())
    const demo = options.upstream || options.config ? undefined : await startDemoApi()
    undo.push(() => demo?.stop())

    const place = { rpcUrl: chain.url, database: join(folder, 'scrip.db'), payTo: seller.address }
    const config = await devConfig(options, place, demo?.url)
    const env = { ...process.env, SCRIP_SIGNER_KEY: signer.key, SCRIP_SECRET: randomBytes(32).toString('hex') }
    const { url, close } = await serve(config, { env, log: createLog(env, 'warn') })
    undo.push(() => close({ grace: 2000 }))

    // Someone's own API is never called unasked.
    const shown = demo && (await tour(url, tourist.key))
    const data = { url, rpcUrl: chain.url, network: localNetwork, payTo: config.payTo, buyer, demo: shown?.data }
    const text = [
      `Scrip is selling ${demo ? 'a demo API' : (options.upstream ?? options.config)} at ${url}`,
      `  chain   ${chain.url} (${localNetwork}, local; its money is not real)`,
      `  seller  ${config.payTo}`,
      `  buyer   ${buyer.address}, with 10,000 USDC`,
      '',
      ...(shown?.text ?? []),
      ...suggestions(url, config, buyer.key),
      '',
      'Ctrl-C stops it, and throws the chain and the ledger away.',
    ]
    print(options, data, text.join('\n'))
    await stop
  } finally {
    for (const step of undo.reverse()) await step()
  }
}
