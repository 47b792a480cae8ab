import { delegationMethod } from '../../ledger/delegation-desk.js'
import { evmSettler } from '../evm/settler.js'
import { following, type Provision, type RailParts } from '../provision.js'
import { orderOf } from './pull.js'
import { delegationRail } from './rail.js'
import { stewardOf } from './spender.js'

/** Pays for plans from a wallet's allowance. One that was given under the previous secret is still drawn on. */
export async function openDelegations({ stations, derive, derivePrevious }: RailParts): Promise<Provision> {
  const lines = stations.map((station) => ({ station, settler: evmSettler(station, delegationMethod, orderOf) }))
  const stewards = () => (derivePrevious ? [derive, derivePrevious] : [derive]).map(stewardOf)
  return { rails: [delegationRail(lines, stewards)], ...(await following(lines.map(({ settler }) => settler))) }
}
