import type { Provision, RailParts } from '../provision.js'

export async function openChannels(_parts: RailParts): Promise<Provision> {
  return {}
}
