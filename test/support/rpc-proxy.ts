import { once } from 'node:events'
import { createServer, type OutgoingHttpHeaders } from 'node:http'
import type { AddressInfo } from 'node:net'
import { Pool } from 'undici'

export interface RpcCall {
  readonly method: string
  readonly params: readonly unknown[]
}

export interface RpcReply {
  /** 200 by default. */
  readonly status?: number
  readonly headers?: OutgoingHttpHeaders
  readonly result?: unknown
  readonly error?: { readonly code: number; readonly message: string }
}

/** `silence` leaves the request unanswered, and `reset` closes its connection. */
type Outcome = RpcReply | 'silence' | 'reset'

/** Decides what becomes of a request. `forward` asks the real node, by default the same question. */
export type Fault = (call: RpcCall, forward: (call?: RpcCall) => Promise<RpcReply>) => Outcome | Promise<Outcome>

export interface RpcProxy {
  readonly url: string
  /** With none, every request is forwarded. */
  fault: Fault | undefined
  /** How many requests for a method have arrived. */
  count(method: string): number
  stop(): Promise<void>
}

/** A JSON-RPC node that is as good as the one at `target` until it is given a fault. */
export async function startRpcProxy(target: string): Promise<RpcProxy> {
  const pool = new Pool(target, { connections: 16 })
  const counts = new Map<string, number>()

  async function ask(call: RpcCall): Promise<RpcReply> {
    const body = JSON.stringify({ jsonrpc: '2.0', id: 1, ...call })
    const reply = await pool.request({ path: '/', method: 'POST', headers: json, body })
    return (await reply.body.json()) as RpcReply
  }

  async function answer(text: string): Promise<Outcome> {
    const { method, params = [] } = JSON.parse(text)
    const call = { method, params }
    counts.set(method, proxy.count(method) + 1)
    return proxy.fault ? proxy.fault(call, (other = call) => ask(other)) : ask(call)
  }

  const server = createServer({ keepAliveTimeout: 60_000 }, async (request, response) => {
    const outcome = await request
      .toArray()
      .then((chunks) => answer(Buffer.concat(chunks).toString()))
      .catch(() => 'reset' as const)
    if (outcome === 'silence') return
    if (outcome === 'reset') return void response.destroy()
    const { status = 200, headers, ...reply } = outcome
    response.writeHead(status, { ...json, ...headers }).end(JSON.stringify({ jsonrpc: '2.0', id: 1, ...reply }))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')

  const proxy: RpcProxy = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    fault: undefined,
    count: (method) => counts.get(method) ?? 0,
    async stop() {
      server.close().closeAllConnections()
      await pool.destroy()
    },
  }
  return proxy
}

const json = { 'content-type': 'application/json' }

export const dead: Fault = () => 'reset'

export const silent: Fault = () => 'silence'

export const throttled: Fault = () => ({ status: 429 })

/** The node does what it was asked, and its reply is lost. */
export const replyLost: Fault = (_call, forward) => forward().then(() => 'silence')

/** For a broadcast: the node says that it took the transaction, and forgets it. */
export const swallowed: Fault = () => ({ result: `0x${'0'.repeat(64)}` })

export function refusing(message: string, status = 200): Fault {
  return () => ({ status, error: { code: -32000, message } })
}

/** Confines a fault to one method, and to its first `times` requests. */
export function only(method: string, fault: Fault, times = Number.POSITIVE_INFINITY): Fault {
  let left = times
  return (call, forward) => (call.method === method && left-- > 0 ? fault(call, forward) : forward())
}

/** Where each method that reads state takes its block. */
const blockParameter: Readonly<Record<string, number>> = {
  eth_getBlockByNumber: 0,
  eth_call: 1,
  eth_estimateGas: 1,
  eth_getBalance: 1,
  eth_getCode: 1,
  eth_getTransactionCount: 1,
}

/** A node that stopped following the chain at block `head`. It still passes transactions on. */
export function laggingAt(head: number): Fault {
  const tag = `0x${head.toString(16)}`
  const isKnown = (item: unknown) => Number((item as { blockNumber?: string } | null)?.blockNumber) <= head
  return async ({ method, params }, forward) => {
    if (method === 'eth_blockNumber') return { result: tag }
    const place = blockParameter[method]
    if (place !== undefined) {
      const block = Number(params[place])
      if (Number.isNaN(block)) return forward({ method, params: params.toSpliced(place, 1, tag) })
      if (block <= head) return forward()
      return place === 0 ? { result: null } : { error: { code: -32000, message: 'header not found' } }
    }
    const reply = await forward()
    if (method === 'eth_getTransactionReceipt' && !isKnown(reply.result)) return { result: null }
    return Array.isArray(reply.result) ? { result: reply.result.filter(isKnown) } : reply
  }
}
