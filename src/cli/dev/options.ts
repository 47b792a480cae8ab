import type { Config } from '../../config/config.js'
import { parseConfig } from '../../config/parse-config.js'
import { readConfig } from '../../config/read-config.js'
import type { Address } from '../../values/address.js'
import { formatMoney, parseMoney, toUnits } from '../../values/money.js'
import { localNetwork, usdcByNetwork } from '../../values/network.js'
import { InputError } from '../../values/problem.js'

export interface DevOptions {
  readonly upstream?: string
  readonly price?: string
  readonly config?: string
  readonly port: string
  readonly rpcPort: string
  readonly json?: boolean
}

interface Place {
  readonly rpcUrl: string
  readonly database: string
  readonly payTo: Address
}

const usdc = usdcByNetwork[localNetwork]

export function readPort(flag: string, text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) < 65_536) return Number(text)
  throw new InputError(`${flag} "${text}": write a port from 0 to 65535`)
}

/** What `scrip dev` sells. Whatever a config file says, it runs on loopback, on the local chain and a new ledger. */
export async function devConfig(options: DevOptions, place: Place, demoUrl: string | undefined): Promise<Config> {
  const { rpcUrl, database, payTo } = place
  const config = options.config
    ? await readConfig(options.config, { SCRIP_PAY_TO: payTo, SCRIP_RPC_URL: rpcUrl, ...process.env })
    : parseConfig(
        { payTo, chains: { [localNetwork]: { rpcUrl } }, ...forSale(options, demoUrl) },
        { file: 'scrip dev' },
      )
  const [chain, another] = config.chains
  if (chain?.network !== localNetwork || chain.asset.address !== usdc.address || another) {
    throw new InputError(
      `${options.config}: the local chain is ${localNetwork} with its USDC, so list that chain alone`,
    )
  }
  const listen = { host: '127.0.0.1', port: readPort('--port', options.port) }
  return {
    ...config,
    listen,
    database,
    publicUrl: undefined,
    chains: [{ ...chain, rpcUrls: [rpcUrl], confirmations: 1 }],
  }
}

function forSale({ upstream, price = '$0.001' }: DevOptions, demoUrl: string | undefined) {
  const paid = { price, credits: 1 }
  const demo = {
    'GET /forecast/:city': { ...paid, description: 'A made-up forecast' },
    'GET /ticker': { price, credits: 2, description: 'Server-sent events' },
    'GET /': 'free',
  }
  return {
    services: { api: { upstream: upstream ?? demoUrl, routes: upstream ? { 'ANY /*': paid } : demo } },
    offers: {
      starter: { price: formatMoney(1000n * unitsOf(price), usdc), credits: 1200 },
      trial: { price: 'free', credits: 10, trial: true },
    },
  }
}

function unitsOf(price: string): bigint {
  try {
    return toUnits(parseMoney(price), usdc)
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    throw new InputError(`--price "${price}": ${error.message}. In a shell, put it in single quotes: '$0.001'`)
  }
}
