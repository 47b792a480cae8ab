import { InputError } from '../../values/problem.js'
import type { Provision, RailParts } from '../provision.js'

/** x402's `exact` scheme on Solana. Its library is an optional peer, so it loads only when a network needs it. */
export async function openSolana(parts: RailParts): Promise<Provision> {
  if (parts.config.solana.length === 0) return {}
  const { openNetworks } = await import('./networks.js').catch((error) => {
    if (error?.code !== 'ERR_MODULE_NOT_FOUND') throw error
    throw new InputError('A Solana network in `chains` takes one more package. Run: npm install @solana/kit')
  })
  return openNetworks(parts)
}
