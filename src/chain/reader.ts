import type { Hex } from '../values/address.js'
import { coalesce } from '../values/coalesce.js'
import { multicallAddress } from '../values/network.js'
import { type ContractCall, decodeAggregate, encodeAggregate } from './multicall.js'
import { quantity, type Rpc, RpcError } from './rpc.js'

/** The results of some calls, all made at one block. */
export interface Reading {
  /** `undefined` for a call that reverted. */
  readonly results: readonly (Hex | undefined)[]
  readonly block: number
  /** In seconds. */
  readonly timestamp: number
}

export interface Block {
  readonly number: Hex
  readonly timestamp: Hex
  readonly baseFeePerGas?: Hex
}

const blockNumber: ContractCall = { to: multicallAddress, data: '0x42cbb15c' }
const blockTimestamp: ContractCall = { to: multicallAddress, data: '0x0f28c97d' }

/** Reads contracts. The reads of one event-loop turn share one request where the chain has Multicall3. */
export class Reader {
  readonly #rpc: Rpc
  readonly latest: (calls: readonly ContractCall[]) => Promise<Reading>

  static async open(rpc: Rpc): Promise<Reader> {
    const multicall = (await rpc.request<Hex>('eth_getCode', [multicallAddress, 'latest'])).length > 2
    if (!multicall) return new Reader(rpc, false, false)
    // On Arbitrum a contract sees the block number of the chain below, which is of no use here.
    const seen = await rpc.number('eth_call', [blockNumber, 'latest'])
    return new Reader(rpc, true, Math.abs((await rpc.number('eth_blockNumber')) - seen) < 1000)
  }

  private constructor(
    rpc: Rpc,
    readonly multicall: boolean,
    /** Contracts see the block numbers that the node reports. It is known only where there is Multicall3. */
    readonly knowsBlock: boolean,
  ) {
    this.#rpc = rpc
    this.latest = coalesce((groups) => this.#read(groups, 'latest'), 128)
  }

  async at(block: number, calls: readonly ContractCall[]): Promise<Reading> {
    return (await this.#read([calls], quantity(block)))[0] as Reading
  }

  async #read(groups: readonly (readonly ContractCall[])[], tag: string): Promise<Reading[]> {
    const places = new Map<string, number>()
    const calls: ContractCall[] = []
    const placed = groups.map((group) =>
      group.map((call) => {
        const name = call.to + call.data
        const place = places.get(name) ?? calls.push(call) - 1
        places.set(name, place)
        return place
      }),
    )
    const reading = await this.#call(calls, tag)
    return placed.map((group) => ({ ...reading, results: group.map((place) => reading.results[place]) }))
  }

  async #call(calls: readonly ContractCall[], tag: string): Promise<Reading> {
    if (this.knowsBlock) {
      const [block, timestamp, ...results] = await this.#aggregate([blockNumber, blockTimestamp, ...calls], tag)
      return { results, block: Number(block), timestamp: Number(timestamp) }
    }
    const block = await this.#rpc.request<Block | null>('eth_getBlockByNumber', [tag, false])
    if (!block) throw new RpcError(0, `The node does not have block ${tag}.`)
    const results = this.multicall
      ? await this.#aggregate(calls, block.number)
      : await Promise.all(calls.map((call) => this.#single(call, block.number)))
    return { results, block: Number(block.number), timestamp: Number(block.timestamp) }
  }

  async #aggregate(calls: readonly ContractCall[], tag: string): Promise<(Hex | undefined)[]> {
    const call = { to: multicallAddress, data: encodeAggregate(calls) }
    return decodeAggregate(await this.#rpc.request<Hex>('eth_call', [call, tag]), calls.length)
  }

  #single(call: ContractCall, tag: string): Promise<Hex | undefined> {
    return this.#rpc.request<Hex>('eth_call', [call, tag]).catch((error) => {
      if (error instanceof RpcError && error.reverted) return undefined
      throw error
    })
  }
}
