import { createClient, http } from 'viem'
import type { Node } from '../rights/condition.js'
import type { Network } from '../values/network.js'

export interface NodeOptions {
  /** The nodes to ask, by CAIP-2 id. No other is ever used. */
  readonly rpcUrls?: Readonly<Record<Network, string>> | undefined
  /** Blocks that must hold a transaction, counting its own. The default is 1. */
  readonly confirmations?: number | undefined
}

/** Nodes for a program that proves or verifies without an exchange. */
export function nodesAt({ rpcUrls = {}, confirmations = 1 }: NodeOptions): (network: Network) => Node | undefined {
  const nodes = new Map(
    Object.entries(rpcUrls).map(([network, url]): [string, Node] => {
      const { request } = createClient({ transport: http(url) })
      return [network, { confirmations, request: (method, params) => request({ method, params } as never) }]
    }),
  )
  return (network) => nodes.get(network)
}
