import { deployContracts } from '../../src/chain/deploy.js'
import type { Contracts } from '../../src/config/config.js'
import type { TestChain } from './chain.js'

/** Deploys all of Scrip's contracts from a new key. */
export async function deployOn(chain: TestChain): Promise<Contracts> {
  return deployContracts({ rpcUrl: chain.url, key: await chain.gasKey() })
}
