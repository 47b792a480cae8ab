import { type Chain, connectChain } from '../chain/chain.js'
import { ChainUnavailable, RpcError } from '../chain/rpc.js'
import type { Network } from '../values/network.js'
import { InputError, Problem } from '../values/problem.js'
import type { Tool } from './tool.js'

/** The config's chains. Each is connected when it is first needed. */
export class Networks {
  readonly #tool: Tool
  readonly #chains = new Map<Network, Promise<Chain>>()

  constructor(tool: Tool) {
    this.#tool = tool
  }

  /** Runs `work` on a network, and words a node's failure for an operator. */
  async on<T>(network: Network, work: (chain: Chain) => Promise<T>): Promise<T> {
    try {
      return await work(await this.#connect(network))
    } catch (error) {
      if (!(error instanceof ChainUnavailable || error instanceof RpcError)) throw error
      throw nodeFailed(network, error instanceof RpcError ? error.message : error.reason)
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#chains.values()].map(async (chain) => (await chain).rpc.close()))
  }

  #connect(network: Network): Promise<Chain> {
    const config = this.#tool.settings.chains.find((chain) => chain.network === network)
    if (!config) throw new InputError(`The ledger has a payment on ${network}. Add that network to \`chains\`.`)
    const chain = this.#chains.get(network) ?? connectChain(config, this.#tool.log)
    this.#chains.set(network, chain)
    return chain
  }
}

export function nodeFailed(network: Network, reason: string): Problem {
  return new Problem(
    503,
    'chain_unavailable',
    `${network}: the node failed (${reason}). Check \`rpcUrl\`, and run this again.`,
  )
}
