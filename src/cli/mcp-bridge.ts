import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js'
import { ErrorCode, type JSONRPCMessage, type RequestId } from '@modelcontextprotocol/sdk/types.js'
import { readUrl } from '../client/call.js'
import { faultOf } from '../client/delivery.js'
import { payingTransport } from '../transports/mcp-buyer/paying-transport.js'
import { type CallOptions, inFlags, readLimits } from './buyer/call.js'
import { openBuyer } from './buyer/environment.js'

/** Relays between a host and a server until the host closes standard input. Standard output is the protocol's alone. */
export async function bridge(typed: string, options: CallOptions): Promise<void> {
  const url = readUrl(typed)
  const { budget = 0n, ...limits } = readLimits(options)
  const { key } = options
  const buyer = key === undefined ? openBuyer({ ...limits, budget }) : undefined
  const server = payingTransport(url, {
    key,
    buyer: buyer && { fetch: (input, init) => buyer.fetch(input, init).catch(inFlags) },
  })
  const host = new StdioServerTransport()
  const unanswered = new Set<RequestId | undefined>()
  let greeting: RequestId | undefined
  let ended = false

  function toHost(message: JSONRPCMessage): void {
    if ('result' in message && message.id === greeting) {
      server.setProtocolVersion?.(String(message.result.protocolVersion))
      greeting = undefined
    }
    if (!('method' in message)) unanswered.delete(message.id)
    void host.send(message).then(closeIfDone)
  }

  async function toServer(message: JSONRPCMessage): Promise<void> {
    const request = 'method' in message && 'id' in message ? message : undefined
    if (request) unanswered.add(request.id)
    if (request?.method === 'initialize') greeting = request.id
    if ('method' in message && message.method === 'notifications/cancelled') {
      unanswered.delete(message.params?.requestId as RequestId)
    }
    await server.send(message).catch((fault) => {
      const error = { code: ErrorCode.InternalError, message: `${url.origin} did not take it: ${faultOf(fault)}` }
      if (request) toHost({ jsonrpc: '2.0', id: request.id, error })
    })
  }

  /** A call that may have been paid for is still answered after the input ends. */
  function closeIfDone(): void {
    if (ended && unanswered.size === 0) void server.close()
  }

  server.onmessage = toHost
  host.onmessage = toServer
  server.onerror = host.onerror = (error) => void (ended || process.stderr.write(`scrip mcp: ${faultOf(error)}\n`))
  process.stdin.once('end', () => {
    ended = true
    closeIfDone()
  })
  process.stdout.once('error', () => void host.close().then(() => server.close()))
  await server.start()
  await host.start()
}
