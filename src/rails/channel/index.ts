import type { Station } from '../evm/station.js'
import type { Provision, RailParts } from '../provision.js'

/** x402's `batch-settlement` scheme: one deposit, and then calls that need only a signature. */
export async function openChannels(parts: RailParts): Promise<Provision> {
  const stations: Station[] = []
  for (const station of parts.stations) {
    const { channels, network } = station.chain.config
    if (channels || (await parts.ledger.channels.anyOn(network))) stations.push(station)
  }
  return stations.length > 0 ? (await import('./open.js')).provideChannels(parts, stations) : {}
}
