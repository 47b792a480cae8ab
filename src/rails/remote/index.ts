import type { Provision, RailParts } from '../provision.js'

export async function openRemote(_parts: RailParts): Promise<Provision> {
  return {}
}
