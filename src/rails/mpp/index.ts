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
  const methods = [evmMethod(schemes, ledger, stations[0]?.chain.curve ?? (await loadCurve()))]
  return { rails: [new MppRail(new Charges({ key: derive('mpp'), methods, tokens: tokensOf(config), now }))] }
}
