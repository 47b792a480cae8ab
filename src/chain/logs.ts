import type { Address, Hex } from '../values/address.js'
import { quantity, type Rpc, RpcError } from './rpc.js'

export interface EventLog {
  readonly address: Address
  readonly topics: readonly Hex[]
  readonly data: Hex
  readonly transactionHash: Hex
}

export interface TransactionReceipt {
  readonly transactionHash: Hex
  readonly blockNumber: Hex
  readonly blockHash: Hex
  readonly logs: readonly EventLog[]
}

export interface LogSearch {
  readonly address: Address
  readonly topics: readonly (Hex | readonly Hex[] | null)[]
  readonly from: number
  readonly to: number
}

/** Yields logs, oldest first, asking for `maxRange` blocks at a time, and for fewer if the provider refuses. */
export async function* findLogs(rpc: Rpc, search: LogSearch, maxRange: number): AsyncGenerator<EventLog> {
  const { address, topics } = search
  let range = Math.min(maxRange, search.to - search.from + 1)
  for (let from = search.from; from <= search.to; ) {
    const to = Math.min(search.to, from + range - 1)
    const filter = { address, topics, fromBlock: quantity(from), toBlock: quantity(to) }
    const logs = await rpc.request<EventLog[]>('eth_getLogs', [filter]).catch((error) => {
      if (error instanceof RpcError && range > 1) return undefined
      throw error
    })
    if (logs) {
      yield* logs
      from = to + 1
    } else {
      range = Math.ceil(range / 2)
    }
  }
}

/**
 * For a reader that never looks back. A node that is behind says that the blocks it lacks have no logs,
 * so this throws unless the node has the last block both before and after.
 */
export async function* findEveryLog(rpc: Rpc, search: LogSearch, maxRange: number): AsyncGenerator<EventLog> {
  const requireLast = async () => {
    if ((await rpc.number('eth_blockNumber')) < search.to) throw new RpcError(0, `The node lacks block ${search.to}.`)
  }
  await requireLast()
  yield* findLogs(rpc, search, maxRange)
  await requireLast()
}

export function receiptOf(rpc: Rpc, hash: string): Promise<TransactionReceipt | null> {
  return rpc.request('eth_getTransactionReceipt', [hash])
}
