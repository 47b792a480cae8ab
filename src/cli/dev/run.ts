import { randomBytes } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { withTestWallet } from '../../api/console/test-wallet.js'
import { createLog } from '../../api/logging.js'
import { serve } from '../../api/serve.js'
import { deployContracts } from '../../chain/deploy.js'
import { localAccounts } from '../../chain/local/accounts.js'
import { startLocalChain } from '../../chain/local/index.js'
import type { Config } from '../../config/config.js'
import { localNetwork } from '../../values/network.js'
import { InputError } from '../../values/problem.js'
import { print } from '../output.js'
import { stopRequested } from '../signals.js'
import { validatorOnDemand } from '../validator/on-demand.js'
import { makeApiKey } from './api-keys.js'
import { startDemoApi } from './demo-api.js'
import { type DevOptions, devConfig, readFlags } from './options.js'
import { inUsdc, suggestions, tour } from './tour.js'

const [, seller, buyer, tourist, builder, , , , , signer] = localAccounts

/** What each account of the local chain starts with: 10,000 USDC. */
const startingFunds = 10_000_000_000n

export async function run(options: DevOptions): Promise<void> {
  const flags = readFlags(options)
  const stop = stopRequested()
  const undo: (() => unknown)[] = []
  try {
    const folder = mkdtempSync(join(tmpdir(), 'scrip-dev-'))
    undo.push(() => rmSync(folder, { recursive: true, force: true }))
    const chain = await startLocalChain({ port: flags.rpcPort })
    undo.push(() => chain.stop())
    const demo = (flags.upstream ?? flags.file) === undefined ? await startDemoApi() : undefined
    undo.push(() => demo?.stop())

    const contracts = await deployContracts({ rpcUrl: chain.url, key: signer.key })
    const [database, documents] = [join(folder, 'scrip.db'), join(folder, 'documents')]
    const place = { rpcUrl: chain.url, database, documents, contracts, payTo: seller.address }
    const typed = await devConfig(flags, place, demo?.url)
    // The validator's buyers may pay by a plain transfer. A config file keeps its own word.
    const rails = { ...typed.rails, transfer: flags.file === undefined || typed.rails.transfer }
    const config = withTestWallet({ ...typed, rails }, { key: buyer.key, rpcUrl: chain.url })
    const funds = fundsFor(config)
    for (const { address } of [buyer, tourist]) await chain.fund(address, funds - startingFunds)
    const adminToken = process.env.SCRIP_ADMIN_TOKEN?.trim() || randomBytes(32).toString('hex')
    const env = {
      ...process.env,
      SCRIP_ADMIN_TOKEN: adminToken,
      SCRIP_SIGNER_KEY: signer.key,
      SCRIP_SECRET: randomBytes(32).toString('hex'),
    }
    const log = createLog(env, 'warn')
    const validator = validatorOnDemand(config, { env, log })
    undo.push(validator.close)
    const { url, close } = await serve(config, { env, log, app: validator.app }).catch((error) => {
      if (error.cause?.code !== 'EADDRINUSE') throw error
      throw new InputError(`Port ${flags.port} is in use. Stop what listens there, or choose another with --port.`)
    })
    undo.push(() => close({ grace: 2000 }))

    const apiKeys = {
      builder: await makeApiKey(url, adminToken, 'builder', builder.address),
      buyer: await makeApiKey(url, adminToken, 'buyer', buyer.address),
    }

    // Someone's own API is never called unasked.
    const shown = demo && (await tour(url, tourist.key, funds))
    const data = {
      url,
      console: `${url}/scrip/`,
      rpcUrl: chain.url,
      network: localNetwork,
      payTo: config.payTo,
      buyer,
      builder,
      apiKeys,
      contracts,
      documents,
      adminToken,
      demo: shown?.data,
    }
    const text = [
      `Scrip is selling ${demo ? 'a demo API' : (options.upstream ?? options.config)} at ${url}`,
      `  console ${url}/scrip/ (with a test wallet)`,
      `  chain   ${chain.url} (${localNetwork}, local; its money is not real)`,
      `  seller  ${config.payTo}`,
      `  buyer   ${buyer.address}, with ${inUsdc(funds)}`,
      `  admin   SCRIP_ADMIN_TOKEN=${adminToken}`,
      `  builder ${builder.address}`,
      `  keys    BUILDER_API_KEY=${apiKeys.builder}`,
      `          BUYER_API_KEY=${apiKeys.buyer}`,
      `  escrow  ${contracts.escrowCondition} (--json lists every contract)`,
      `  files   ${documents}`,
      '',
      ...(shown?.text ?? []),
      ...suggestions(url, config, buyer.key),
      '',
      'Ctrl-C stops it, and throws the chain, the ledger and the documents away.',
    ]
    print(options, data, text.join('\n'))
    await stop
  } finally {
    for (const step of undo.reverse()) await step()
  }
}

/** Enough to buy the dearest thing ten times. */
function fundsFor({ services, offers }: Config): bigint {
  const prices = [...services.flatMap(({ routes }) => routes), ...offers].flatMap((item) => item.prices)
  let funds = startingFunds
  for (const { amount } of prices) if (funds < 10n * amount) funds = 10n * amount
  return funds
}
