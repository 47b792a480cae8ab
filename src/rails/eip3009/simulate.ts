import { quantity, type Rpc, RpcError } from '../../chain/rpc.js'
import type { Address } from '../../values/address.js'
import { type SignedAuthorization, transferCall } from './authorization.js'

/** The most that the seller spends on a payment that runs the payer's own code. */
const mostGas = 500_000n

/** The gas that a transfer takes, now or at `block`, or `undefined` when the token would refuse it. */
export async function simulate(
  rpc: Rpc,
  token: Address,
  authorization: SignedAuthorization,
  block?: number,
): Promise<bigint | undefined> {
  const call = { ...transferCall(token, authorization), gas: quantity(mostGas) }
  const params = block === undefined ? [call] : [call, quantity(block)]
  try {
    const gas = BigInt(await rpc.request<string>('eth_estimateGas', params))
    return gas > mostGas ? undefined : gas
  } catch (error) {
    if (error instanceof RpcError && error.reverted) return undefined
    throw error
  }
}
