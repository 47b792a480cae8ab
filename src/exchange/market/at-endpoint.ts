import { Instrument } from '../../rights/instrument.js'
import { Right } from '../../rights/right.js'
import { Problem } from '../../values/problem.js'
import type { Call } from '../call.js'
import type { Listing } from '../listings.js'
import { type Endpoint, standingOf } from './endpoints.js'

/** An agent's listing for one request: as it is at an endpoint, free at an open one, and refused anywhere else. */
export function atEndpoint(listing: Listing, endpoints: readonly Endpoint[], { method, url }: Call): Listing {
  const standing = standingOf(endpoints, method, url)
  if (standing === 'paid') return listing
  if (standing === 'unlisted') {
    const detail = "This is not one of the agent's endpoints. Call one that it lists, or have its builder add this one."
    throw new Problem(403, 'endpoint_not_listed', detail)
  }
  const rights = [new Right({ capability: listing.capability })]
  const instrument = new Instrument({ issuer: listing.instrument.issuer, rights })
  return { ...listing, instrument, prices: [], credits: undefined, conditions: [], takesSignature: false }
}
