import type { Provision, RailParts } from '../provision.js'

export async function openPermit2(_parts: RailParts): Promise<Provision> {
  return {}
}
