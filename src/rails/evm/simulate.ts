import type { ContractCall } from '../../chain/multicall.js'
import { quantity, RpcError } from '../../chain/rpc.js'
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
