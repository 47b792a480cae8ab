import { loadCurve } from '../../chain/curve.js'
import { tokensOf } from '../../config/config.js'
import type { Provision, RailParts } from '../provision.js'
import type { Schemes } from '../x402/schemes.js'
import { Charges } from './charges.js'
import { evmMethod } from './evm.js'
import { MppRail } from './http.js'

/** The Machine Payments Protocol. */
export async function openMpp(parts: RailParts, schemes: Schemes): Promise<Provision> {
  const { config, ledger, stations, derive, now } = parts
  if (!config.rails.mpp) return {}
  const evm = evmMethod(schemes, ledger, stations[0]?.chain.curve ?? (await loadCurve()))
  const onTempo = stations.filter(({ chain }) => chain.config.asset.transfer === 'tempo')
  const tempo = onTempo.length > 0 ? await (await import('../tempo/index.js')).openTempo(onTempo) : undefined
  const methods = tempo ? [evm, tempo.method] : [evm]
  return {
    ...tempo?.provision,
    rails: [new MppRail(new Charges({ key: derive('mpp'), methods, tokens: tokensOf(config), now }))],
  }
}
