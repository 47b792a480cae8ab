import { z } from 'zod'
import type { Address, Hex } from '../values/address.js'
import { Problem } from '../values/problem.js'
import type { Fetch } from './call.js'

/** A chain as of one block. */
export interface ChainView {
  readonly chainId: number
  /** In seconds. */
  readonly timestamp: bigint
  /** The word that a contract returns. */
  call(to: Address, data: Hex): Promise<bigint>
}

const timeout = 10_000
const quantity = z.string().regex(/^0x[\da-f]{1,64}$/i)

/** Reads the latest block of the buyer's own node. Three calls do not earn the load time of viem's client. */
export async function viewChain(rpcUrl: URL, fetch: Fetch): Promise<ChainView> {
  async function ask<T>(method: string, params: unknown[], schema: z.ZodType<T>): Promise<T> {
    try {
      const response = await fetch(rpcUrl, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }),
        signal: AbortSignal.timeout(timeout),
      })
      return z.object({ result: schema }).parse(await response.json()).result
    } catch (cause) {
      // The rest of the address often holds an API key.
      const detail = `The node at ${rpcUrl.host} gave no answer to ${method}. Check the RPC URL.`
      throw Object.assign(new Problem(503, 'chain_unavailable', detail), { cause })
    }
  }
  const [chainId, block] = await Promise.all([
    ask('eth_chainId', [], quantity),
    ask('eth_getBlockByNumber', ['latest', false], z.object({ number: quantity, timestamp: quantity })),
  ])
  return {
    chainId: Number(chainId),
    timestamp: BigInt(block.timestamp),
    call: async (to, data) => BigInt(await ask('eth_call', [{ to, data }, block.number], quantity)),
  }
}
