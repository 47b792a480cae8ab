import type { Provision, RailParts } from '../provision.js'
import type { Schemes } from '../x402/schemes.js'

export async function openSignedOffers(_parts: RailParts, _schemes: Schemes): Promise<Provision> {
  return {}
}
