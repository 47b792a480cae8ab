import { following, type Provision, type RailParts } from '../provision.js'
import { checkCluster, probeOf } from './cluster.js'
import { readFeePayer } from './fee-payer.js'
import { longestWork } from './lifetime.js'
import { SolanaRpc } from './rpc.js'
import { SolanaScheme } from './scheme.js'
import { solanaSettler } from './settler.js'

/** Opens every Solana network of the config, with one fee payer. */
export async function openNetworks({ config, env, ledger, now, log }: RailParts): Promise<Provision> {
  const feePayer = await readFeePayer(env)
  const clusters = config.solana.map((each) => ({
    config: each,
    rpc: new SolanaRpc(each, log),
    feePayer,
    ledger,
    now,
    log,
  }))
  const disconnect = () => Promise.all(clusters.map(({ rpc }) => rpc.close()))
  for (const { name: service } of config.services.filter(({ timeout }) => timeout > longestWork)) {
    log.warn({ service }, 'work that takes over 30 s may outlast a Solana payment, and go unpaid')
  }
  try {
    for (const cluster of clusters) await checkCluster(cluster)
    const opened = clusters.map((cluster) => ({ cluster, settler: solanaSettler(cluster) }))
    const settling = await following(opened.map(({ settler }) => settler))
    return {
      ...settling,
      schemes: opened.map(({ cluster, settler }) => new SolanaScheme(cluster, settler)),
      probes: Object.fromEntries(clusters.map((cluster) => [cluster.config.network, probeOf(cluster)])),
      close: () => Promise.all([settling.close?.(), disconnect()]),
    }
  } catch (error) {
    await disconnect()
    throw error
  }
}
