import type { ChainConfig } from '../config/config.js'
import type { Log } from '../values/log.js'
import { InputError } from '../values/problem.js'
import { type Curve, loadCurve } from './curve.js'
import { Reader } from './reader.js'
import { Rpc } from './rpc.js'

/** A network that can be read. Sending takes a `Sender` too. */
export interface Chain {
  readonly config: ChainConfig
  readonly rpc: Rpc
  readonly reader: Reader
  readonly curve: Curve
}

/** Connects to a network's nodes. One of them must answer, and none may be on another chain. */
export async function connectChain(config: ChainConfig, log: Log): Promise<Chain> {
  const rpc = new Rpc(config, log)
  try {
    const nodes = await rpc.survey()
    const stranger = nodes.find(({ chainId }) => chainId !== undefined && chainId !== config.chainId)
    if (stranger) {
      throw new InputError(
        `${config.network}: the node at ${stranger.host} has chain id ${stranger.chainId}, not ${config.chainId}. Correct \`rpcUrl\`, or the network's id.`,
      )
    }
    const silent = nodes.filter(({ error }) => error !== undefined)
    if (silent.length === nodes.length) {
      const reasons = silent.map(({ host, error }) => `${host}: ${error}`).join('; ')
      throw new InputError(`${config.network}: no node answers (${reasons}). Check \`rpcUrl\`.`)
    }
    for (const node of silent) log.warn(node, 'a node does not answer')
    return { config, rpc, reader: await Reader.open(rpc), curve: await loadCurve() }
  } catch (error) {
    await rpc.close()
    throw error
  }
}
