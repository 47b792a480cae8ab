import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Address, Hex } from 'viem'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { type Config, parseConfig, type Server, serve } from '../../src/index.js'
import { Ledger } from '../../src/ledger/ledger.js'
import type { Log } from '../../src/values/log.js'
import type { TestChain } from './chain.js'
import { startUpstream, type TestUpstream } from './upstream.js'

export interface TestExchangeOptions {
  /** Replaces the one service's routes. */
  readonly routes?: object
  readonly offers?: object
  /** More keys for the service, for the chain, and for the top of the config. */
  readonly service?: object
  readonly chain?: object
  readonly config?: object
  /** Gateways on the one ledger. More than one takes `config.database` on PostgreSQL. */
  readonly nodes?: number
  readonly signerKey?: Hex
  readonly env?: Record<string, string>
}

export interface TestExchange {
  readonly url: string
  readonly urls: readonly string[]
  readonly payTo: Address
  readonly upstream: TestUpstream
  readonly config: Config
  /** The config as one would type it, and the environment that goes with it. */
  readonly source: object
  readonly env: { SCRIP_SIGNER_KEY: Hex; SCRIP_SECRET: string }
  readonly logs: { level: string; message: string; fields: object }[]
  readonly servers: readonly Server[]
  /** Moves the exchange's clock, and not the chain's. */
  skip(ms: number): void
  /** Starts the first gateway again once it is closed, on a new port. */
  reopen(): Promise<void>
  /** Reads the ledger. */
  query<Row>(text: string, values?: string[]): Promise<Row[]>
  stop(): Promise<void>
}

export const silentLog: Log = { debug() {}, info() {}, warn() {}, error() {} }

const defaultRoutes = {
  'ANY /paid/*': { price: '$0.001', credits: 1 },
  'ANY /free/*': 'free',
}

const defaultOffers = {
  ten: { price: '$0.01', credits: 10 },
  pass: { price: '$0.05', duration: '1d' },
  trial: { price: 'free', credits: 3, trial: true },
}

/** A real gateway in this process, with its own ledger, signer and payee, in front of a real upstream. */
export async function startExchange(chain: TestChain, options: TestExchangeOptions = {}): Promise<TestExchange> {
  const { routes = defaultRoutes, offers = defaultOffers, nodes = 1 } = options
  const folder = mkdtempSync(join(tmpdir(), 'scrip-test-'))
  const upstream = await startUpstream()
  const payTo = privateKeyToAddress(generatePrivateKey())
  const source = {
    listen: '127.0.0.1:0',
    database: join(folder, 'scrip.db'),
    payTo,
    chains: { 'eip155:84532': { rpcUrl: chain.url, ...options.chain } },
    services: { api: { upstream: upstream.url, routes, ...options.service } },
    offers,
    ...options.config,
  }
  const config = parseConfig(source)
  const env = {
    SCRIP_SIGNER_KEY: options.signerKey ?? (await chain.gasKey()),
    SCRIP_SECRET: generatePrivateKey(),
    ...options.env,
  }
  const logs: TestExchange['logs'] = []
  const keep = (level: string) => (fields: object, message: string) => void logs.push({ level, message, fields })
  const log = { debug: keep('debug'), info: keep('info'), warn: keep('warn'), error: keep('error') }
  let offset = 0
  const now = () => Date.now() + offset
  const servers = await Promise.all(Array.from({ length: nodes }, () => serve(config, { env, log, now })))
  const urls = servers.map((server) => server.url)
  const ledger = await Ledger.open({ ...config, role: 'tool', now, log: silentLog })
  const exchange: TestExchange = {
    ...{ url: urls[0] ?? '', urls, payTo, upstream, config, source, env, logs, servers },
    async reopen() {
      servers[0] = await serve(config, { env, log, now })
      urls[0] = servers[0].url
      Object.assign(exchange, { url: urls[0] })
    },
    skip(ms) {
      offset += ms
    },
    query: (text, values) => ledger.store.read(text, values),
    async stop() {
      await Promise.all(servers.map((server) => server.close({ grace: 200 })))
      await Promise.all([ledger.close(), upstream.stop()])
      rmSync(folder, { recursive: true, force: true })
    },
  }
  return exchange
}
