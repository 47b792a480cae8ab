import { evmSettler } from '../evm/settler.js'
import { following, type Provision, type RailParts } from '../provision.js'
import { method, orderOf } from './order.js'
import { Eip3009Scheme } from './scheme.js'

/** x402's `exact` scheme by EIP-3009, which MPP's `evm` method also carries. */
export async function openEip3009({ stations }: RailParts): Promise<Provision> {
  const settlers = stations.map((station) => ({ station, settler: evmSettler(station, method, orderOf) }))
  const schemes = settlers.flatMap(({ station, settler }) =>
    station.chain.config.assets.flatMap((asset) =>
      asset.transfer === 'eip3009' ? new Eip3009Scheme(station, asset, settler) : [],
    ),
  )
  return { schemes, ...(await following(settlers.map(({ settler }) => settler))) }
}
