import { randomUUID } from 'node:crypto'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import { type CallToolResult, type ClientCapabilities, McpError } from '@modelcontextprotocol/sdk/types.js'
import type { PrivateKeyAccount } from 'viem'
import { audit } from '../../src/operations/audit.js'
import type { TestChain } from '../support/chain.js'
import type { TestExchange } from '../support/exchange.js'
import { drain, officialPayment } from '../support/x402.js'
import { voucherPurse } from './purses.js'
import type { Behaviour, Buyer, Market, Result } from './suite.js'

/** What goes in a request's `_meta`, or a key for its `Authorization` header. */
export type Credential = { readonly meta?: Record<string, unknown>; readonly authorization?: string }

export const offers = Object.fromEntries(
  [1, 2, 3, 10, 20, 30].map((credits) => [`calls-${credits}`, { price: '$0.01', credits }]),
)

export async function connect(
  url: string,
  headers: Record<string, string> = {},
  capabilities: ClientCapabilities = {},
) {
  const client = new Client({ name: 'buyer', version: '1' }, { capabilities })
  await client.connect(new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } }))
  return client
}

/** One POST, as it is typed. */
export function post(url: string, message: unknown, headers: Record<string, string> = {}): Promise<Response> {
  const body = typeof message === 'string' ? message : JSON.stringify(message)
  const accept = 'application/json, text/event-stream'
  return fetch(url, { method: 'POST', body, headers: { 'content-type': 'application/json', accept, ...headers } })
}

export const rpc = (method: string, params?: object) => ({ jsonrpc: '2.0', id: 1, method, params })

/** What x402's client puts in `_meta` for a challenge. */
export async function x402Meta(account: PrivateKeyAccount, required: unknown) {
  const headers = { 'payment-required': Buffer.from(JSON.stringify(required)).toString('base64') }
  const [payment = ''] = Object.values(await officialPayment(account, new Response(null, { headers })))
  return { 'x402/payment': JSON.parse(Buffer.from(payment, 'base64').toString()) }
}

export const text = (words: string): CallToolResult => ({ content: [{ type: 'text', text: words }] })

/** The tool behind a market. */
export class Worker {
  runs = 0
  behaviour: Behaviour = { does: 'answer' }

  async work(progress: () => Promise<void>): Promise<CallToolResult> {
    const { behaviour } = this
    this.runs++
    switch (behaviour.does) {
      case 'answer':
        await behaviour.after
        break
      // A result comes whole, so MCP's only stream is the progress before it, and the result is the first byte.
      case 'stream':
        await progress()
        break
      case 'refuse':
        return { ...text('bad input'), isError: true }
      case 'hang':
        return new Promise(() => {})
      case 'cut short':
        return { content: [{ type: 'text' }] } as never
      default:
        throw new Error('broken')
    }
    return text(`output ${randomUUID()}`)
  }
}

interface Stage {
  readonly chain: TestChain
  readonly exchange: TestExchange
  readonly pays: 'x402' | 'key'
  /** Where the tool `work` costs $0.001 or a credit. */
  readonly urls: readonly string[]
  /** The same tool with a short timeout, so that only the calls that are to time out have one. */
  readonly hasty: { readonly url: string; readonly name: string }
  readonly worker: Worker
}

const outcomes: Record<number, Result['outcome']> = { 402: 'refused', 409: 'busy', 422: 'mismatch' }

/** A paid MCP server as a market, called with the official client. */
export async function mcpMarket({ chain, exchange, pays, urls, hasty, worker }: Stage): Promise<Market<Credential>> {
  const clients = new Map<string, Promise<Client>>()
  const clientOf = (url: string, authorization?: string) => {
    const client = clients.get(`${url} ${authorization}`) ?? connect(url, authorization ? { authorization } : {})
    clients.set(`${url} ${authorization}`, client)
    return client
  }
  const [url = ''] = urls
  const { structuredContent: required } = await (await clientOf(url)).callTool({ name: 'work' })
  let turn = 0

  async function payer(calls: number): Promise<Buyer<Credential>> {
    const { account } = await chain.wallet(1000n * BigInt(calls))
    const before = await chain.balanceOf(exchange.payTo)
    return {
      credential: async () => ({ meta: await x402Meta(account, required) }),
      abscond: () => drain(chain, account),
      async charged() {
        const spent = calls - Number(await chain.balanceOf(account.address)) / 1000
        return Math.min(spent, Number((await chain.balanceOf(exchange.payTo)) - before) / 1000)
      },
    }
  }

  return {
    singleUse: pays === 'x402',
    buyer: (calls) => (pays === 'x402' ? payer(calls) : voucherPurse.buyer(chain, exchange, calls)),
    runs: () => worker.runs,
    audit: async () => (await audit(exchange.config)).discrepancies,
    behave(behaviour) {
      worker.behaviour = behaviour
    },
    async call(credential, { key, input = '', signal, onFirstByte } = {}) {
      const timesOut = worker.behaviour.does === 'hang' && !signal
      const target = timesOut ? hasty : { url: urls[turn++ % urls.length] ?? url, name: 'work' }
      const client = await clientOf(target.url, credential?.authorization)
      const _meta = { ...credential?.meta, ...(key && { 'scrip/idempotency-key': key }) }
      const result = await client
        .callTool({ name: target.name, arguments: { input }, _meta }, undefined, { signal, onprogress() {} })
        .catch((error) => {
          if (signal?.aborted || !(error instanceof McpError)) throw error
          return { content: [], _meta: { 'scrip/error': error } as Record<string, unknown> }
        })
      await onFirstByte?.()
      const refusal = result._meta?.['scrip/error'] as { data?: { problem?: { status: number; retryAfter?: number } } }
      const problem = refusal?.data?.problem
      const [output] = /output [\w-]+/.exec(JSON.stringify(result)) ?? []
      const { replayed: _replayed, ...receipt } = { ...(result._meta?.['scrip/receipt'] as { replayed?: true }) }
      return {
        outcome: output ? 'answered' : (outcomes[problem?.status ?? 0] ?? 'failed'),
        output,
        receipt: 'id' in receipt ? JSON.stringify([receipt, result._meta?.['x402/payment-response']]) : undefined,
        retryAfter: problem?.retryAfter,
      }
    },
    async trespass({ meta: _meta, authorization }) {
      const call = rpc('tools/call', { name: 'work', _meta })
      const names = ['Work', 'work ', 'work\0', 'ｗork', 'unlisted', '__proto__', ['work']]
      const paid = [
        ...names.map((name) => rpc('tools/call', { name, _meta })),
        ...['Tools/call', 'tools/call ', 'tasks/result', 'completion/complete', 'resources/subscribe'].map(
          (method) => ({ ...call, method }),
        ),
        ...[[call], [rpc('ping'), call], { ...call, id: undefined }, { ...call, id: null }],
      ]
      const unpaid = [
        rpc('tools/call', { name: 'work', task: { ttl: 1000 } }),
        '{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"work"},"method":"ping"}',
        '{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"work","name":"free"}}',
        '{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"free","name":"work"}}',
      ]
      const reached: string[] = []
      for (const message of [...paid, ...unpaid]) {
        const before = worker.runs
        await (
          await post(url, message, authorization && !unpaid.includes(message as string) ? { authorization } : {})
        ).text()
        if (worker.runs > before) reached.push(JSON.stringify(message))
      }
      return reached
    },
    async stop() {
      for (const client of clients.values()) await (await client).close()
    },
  }
}
