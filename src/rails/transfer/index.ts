import type { Provision, RailParts } from '../provision.js'
import { TransferRail } from './rail.js'
import { transferSettler } from './verify.js'

/** A plain transfer, and then its hash in `X-Payment-Proof`. */
export async function openTransfer(parts: RailParts): Promise<Provision> {
  if (!parts.config.rails.transfer) return {}
  return { rails: [new TransferRail(parts)], settlers: parts.stations.map(transferSettler) }
}
