import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { numberToHex, parseEther } from 'viem'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { Multicall3 } from '../../src/chain/artifacts.js'
import { startChainWith } from '../../src/chain/local/index.js'
import { parseConfig } from '../../src/index.js'
import { coalesce } from '../../src/values/coalesce.js'
import { localNetwork, multicallAddress } from '../../src/values/network.js'
import { installCircleUsdc } from '../support/circle-usdc.js'
import { startPostgres } from '../support/postgres.js'
import { startRpcProxy } from '../support/rpc-proxy.js'
import { Fleet } from './fleet.js'
import type { Size } from './plan.js'
import { openPurses, voucherCredits } from './purses.js'
import { startService } from './service.js'

export type World = Awaited<ReturnType<typeof startWorld>>

/** Blocks come on a timer, so that a kill can fall between a transaction's sending and its mining. */
const blockTime = 0.2

/** Starts all that a run needs, and puts on `started` each thing that must be stopped. */
export async function startWorld(
  { engine, folder, main }: Pick<Size, 'engine'> & { folder: string; main: string },
  started: { stop(): Promise<void> }[],
) {
  const kept = <Part extends (typeof started)[number]>(part: Part) => {
    started.push(part)
    return part
  }
  // The verdict needs every block of the run.
  const anvilArgs = ['--transaction-block-keeper=10000000']
  const chain = kept(
    await startChainWith({ blockTime, anvilArgs }, async (operator) => {
      await installCircleUsdc(operator)
      await operator.place(multicallAddress, Multicall3.bytecode)
    }),
  )
  const postgres = engine === 'postgres' ? kept(await startPostgres()) : undefined
  const nodes = [kept(await startRpcProxy(chain.url)), kept(await startRpcProxy(chain.url))]
  const service = kept(await startService())
  const payTo = privateKeyToAddress(generatePrivateKey())
  const pay = await openPurses(chain, payTo)

  const terms = { price: '$0.001', credits: 1 }
  const routes = {
    ...{ 'GET /call/*': terms, 'GET /stream/*': terms, 'GET /failing/*': terms },
    'GET /deferred/*': { price: '$0.001', settle: 'deferred' },
  }
  const source = {
    listen: '127.0.0.1:0',
    database: (await postgres?.createDatabase()) ?? join(folder, 'scrip.db'),
    payTo,
    lease: '2s',
    // Every buyer has the same address.
    limits: { unpaidPerMinute: 1_000_000 },
    chains: { [localNetwork]: { rpcUrl: nodes.map(({ url }) => url), rpcTimeout: '1s', settleTimeout: '5s' } },
    services: { api: { upstream: service.url, routes } },
    offers: { pack: { price: '$0.005', credits: voucherCredits } },
  }
  writeFileSync(join(folder, 'scrip.yaml'), JSON.stringify(source))

  const [shared, own] = [generatePrivateKey(), generatePrivateKey()]
  for (const key of [shared, own]) {
    await chain.rpc('anvil_setBalance', [privateKeyToAddress(key), numberToHex(parseEther('1000'))])
  }
  const secret = generatePrivateKey()
  const environments = (postgres ? [shared, shared, own] : [own]).map((key) => ({
    SCRIP_SIGNER_KEY: key,
    SCRIP_SECRET: secret,
    SCRIP_LOG_LEVEL: 'warn',
  }))
  const fleet = kept(new Fleet(main, folder, environments))

  const heads = coalesce(async (askers: undefined[]) => {
    return Array(askers.length).fill(Number(await chain.rpc('eth_blockNumber')))
  }, Number.POSITIVE_INFINITY)
  return {
    ...{ chain, postgres, nodes, service, payTo, pay, fleet },
    gateways: environments.length,
    head: (): Promise<number> => heads(undefined),
    /** The gateways' config, with a node that has no faults. */
    config: parseConfig({ ...source, chains: { [localNetwork]: { rpcUrl: chain.url } } }),
  }
}
