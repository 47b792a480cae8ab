import { dirname, resolve } from 'node:path'
import type { Kinds } from '../rights/kinds.js'
import { readMarket } from './chains.js'
import type { Config } from './config.js'
import { Faults } from './config-error.js'
import { decode } from './decode.js'
import { Draft } from './draft.js'
import type { Environment } from './environment.js'
import { treeOfObject } from './object-tree.js'
import { readOffers } from './offers.js'
import { fileSchema } from './schema.js'
import { readServices } from './services.js'
import { treeOfYaml } from './yaml-tree.js'

/**
 * Checks a config, given as YAML or JSON or as the object that they spell, and fills in its defaults.
 * `file` names it in faults, and a relative `database` is in its folder. `kinds` adds
 * your own kinds of condition. Throws a `ConfigError`.
 *
 * @example
 * parseConfig({ payTo, chains: { 'eip155:8453': { rpcUrl } }, offers: { starter: { price: '$1', credits: 1200 } } })
 */
export function parseConfig(
  source: string | Uint8Array | object,
  { file = 'config', env = process.env, kinds }: { file?: string; env?: Environment; kinds?: Kinds | undefined } = {},
): Config {
  const faults = new Faults(file)
  const isText = typeof source === 'string' || source instanceof Uint8Array
  const tree = isText ? treeOfYaml(decode(source, faults), faults) : treeOfObject(source, faults)
  const draft = new Draft(tree, env, faults)
  const typed = draft.read(fileSchema, [])
  if (!(tree.value instanceof Map)) throw faults.toError()

  const market = readMarket(draft, kinds)
  const services = readServices(draft, market)
  const offers = readOffers(draft, market)
  if (!typed || faults.any) throw faults.toError()

  const { listen, publicUrl, payTo, limits, trustedProxies, lease, keepAnswers, rails, facilitator, cards, discovery } =
    typed
  const origins = new Set(typed.cors.flat())
  return {
    listen,
    publicUrl,
    database: typed.database.startsWith('postgres://') ? typed.database : resolve(dirname(file), typed.database),
    documents: resolve(dirname(file), typed.documents ?? 'documents'),
    payTo,
    chains: market.chains,
    remoteChains: market.remoteChains,
    solana: market.solana,
    rails,
    facilitator,
    cards,
    market: typed.market,
    webhooks: typed.webhooks,
    nevermined: typed.nevermined,
    discovery,
    services,
    offers,
    limits,
    cors: origins.has('*') ? ['*'] : [...origins],
    trustedProxies,
    lease,
    keepAnswers,
  }
}
