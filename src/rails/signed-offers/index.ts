import type { Provision, RailParts } from '../provision.js'
import { SellerKey } from './seller-key.js'

/** x402's `offer-receipt`: the seller signs its terms, and that a call was paid. */
export async function openSignedOffers({ config, derive, now }: RailParts): Promise<Provision> {
  if (!config.rails.signedOffers) return {}
  const { offersAndReceipts } = await import('./offers-and-receipts.js')
  return { extensions: [offersAndReceipts(new SellerKey(config, derive), now)] }
}
