import type { ChainConfig, Config, Contracts } from '../../config/config.js'
import { parseConfig } from '../../config/parse-config.js'
import { readConfig } from '../../config/read-config.js'
import { serviceSchema } from '../../config/schema.js'
import type { Address } from '../../values/address.js'
import { formatMoney, parseMoney, toUnits } from '../../values/money.js'
import { chainIdOf, localNetwork, type Price, usdcByNetwork } from '../../values/network.js'
import { InputError } from '../../values/problem.js'

export interface DevOptions {
  readonly upstream?: string
  readonly price?: string
  readonly config?: string
  readonly port: string
  readonly rpcPort: string
  readonly json?: boolean
}

interface Flags {
  readonly file: string | undefined
  readonly upstream: string | undefined
  readonly price: bigint
  readonly port: number
  readonly rpcPort: number
}

interface Place {
  readonly rpcUrl: string
  readonly database: string
  readonly documents: string
  readonly contracts: Contracts
  readonly payTo: Address
}

const usdc = usdcByNetwork[localNetwork]

export function readFlags({ config: file, upstream, price = '$0.001', port, rpcPort }: DevOptions): Flags {
  const fault = upstream !== undefined && serviceSchema.shape.upstream.safeParse(upstream).error?.issues[0]
  // The URL is not repeated, since it may hold a password.
  if (fault) throw new InputError(`--upstream: ${fault.message}`)
  return {
    file,
    upstream,
    price: readPrice(price),
    port: readPort('--port', port),
    rpcPort: readPort('--rpc-port', rpcPort),
  }
}

/** What `scrip dev` sells. Whatever a config file says, it runs on loopback, the local chain and new storage. */
export async function devConfig(flags: Flags, place: Place, demoUrl: string | undefined): Promise<Config> {
  const { rpcUrl, database, documents, contracts, payTo } = place
  const config =
    flags.file === undefined
      ? parseConfig(
          { payTo, chains: { [localNetwork]: { rpcUrl, channels: {} } }, ...forSale(flags, demoUrl) },
          { file: 'scrip dev' },
        )
      : await readConfig(flags.file, { SCRIP_PAY_TO: payTo, SCRIP_RPC_URL: rpcUrl, ...process.env })
  const chain = config.chains.find(paysInUsdc)
  if (!chain) throw new InputError(`${flags.file}: the local chain has only USDC, so list a chain that is paid in it`)
  const local = { network: localNetwork, asset: usdc.address } as const
  const repriced = <Item extends { prices: readonly Price[] }>(item: Item): Item => ({
    ...item,
    prices: item.prices
      .filter(({ network, asset }) => network === chain.network && asset === chain.asset.address)
      .map((price) => ({ ...price, ...local })),
  })
  const asset = { ...usdc, transfer: 'eip3009' } as const
  const chainId = Number(chainIdOf(localNetwork))
  return {
    ...config,
    listen: { host: '127.0.0.1', port: flags.port },
    database,
    documents,
    publicUrl: undefined,
    // An agent under development runs on this machine. A config file keeps its own word.
    market: { ...config.market, allowPrivateUrls: flags.file === undefined || config.market.allowPrivateUrls },
    chains: [
      {
        ...chain,
        network: localNetwork,
        chainId,
        asset,
        assets: [asset],
        rpcUrls: [rpcUrl],
        confirmations: 1,
        contracts,
      },
    ],
    remoteChains: [],
    solana: [],
    services: config.services.map((service) => ({ ...service, routes: service.routes.map(repriced) })),
    offers: config.offers.map(repriced),
  }
}

function paysInUsdc({ asset }: ChainConfig): boolean {
  return asset.symbol === usdc.symbol && asset.decimals === usdc.decimals
}

function forSale({ upstream, price: units }: Flags, demoUrl: string | undefined) {
  const price = formatMoney(units, usdc)
  const paid = { price, credits: 1 }
  const demo = {
    'GET /forecast/:city': { ...paid, description: 'A made-up forecast' },
    'GET /ticker': { price, credits: 2, description: 'Server-sent events' },
    'GET /': 'free',
  }
  return {
    services: { api: { upstream: upstream ?? demoUrl, routes: upstream ? { 'ANY /*': paid } : demo } },
    offers: {
      starter: { price: formatMoney(1000n * units, usdc), credits: 1200 },
      trial: { price: 'free', credits: 10, trial: true },
    },
  }
}

function readPort(flag: string, text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) < 65_536) return Number(text)
  throw new InputError(`${flag} "${text}": write a port from 0 to 65535`)
}

function readPrice(price: string): bigint {
  try {
    const units = toUnits(parseMoney(price), usdc)
    if (units === 0n) throw new InputError('write a price above zero')
    return units
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    throw new InputError(`--price "${price}": ${error.message}. In a shell, put it in single quotes: '$0.001'`)
  }
}
