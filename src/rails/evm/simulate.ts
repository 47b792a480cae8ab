import type { ContractCall } from '../../chain/multicall.js'
import { quantity, RpcError } from '../../chain/rpc.js'
import type { Order } from './order.js'
import type { Station } from './station.js'

/**
 * The gas that the signer's call takes, now or at `block`. It is `undefined` when the call would fail, or take more
 * than the seller spends on a payment that runs the payer's own code.
 */
export async function simulate(
  { chain, signer }: Pick<Station, 'chain' | 'signer'>,
  { to, data }: ContractCall,
  block?: number,
): Promise<bigint | undefined> {
  const mostGas = BigInt(chain.config.smartWallets.gas)
  const call = { from: signer.address, to, data, gas: quantity(mostGas) }
  const params = block === undefined ? [call] : [call, quantity(block)]
  try {
    const gas = BigInt(await chain.rpc.request<string>('eth_estimateGas', params))
    return gas > mostGas ? undefined : gas
  } catch (error) {
    if (error instanceof RpcError && error.reverted) return undefined
    throw error
  }
}

/** The first of an order's calls that would succeed, with its gas. */
export async function workable(
  station: Pick<Station, 'chain' | 'signer'>,
  { call, fallback }: Pick<Order, 'call' | 'fallback'>,
  block?: number,
): Promise<(ContractCall & { readonly gas: bigint }) | undefined> {
  for (const each of fallback ? [call, fallback] : [call]) {
    const gas = await simulate(station, each, block)
    if (gas !== undefined) return { ...each, gas }
  }
  return undefined
}
