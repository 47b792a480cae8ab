import type { Provision, RailParts } from '../provision.js'

export async function openSolana(_parts: RailParts): Promise<Provision> {
  return {}
}
