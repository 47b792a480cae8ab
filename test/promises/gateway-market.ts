import { randomUUID } from 'node:crypto'
import type { TestChain } from '../support/chain.js'
import { startExchange, type TestExchange, type TestExchangeOptions } from '../support/exchange.js'
import { rawRequest } from '../support/raw.js'
import type { Handler } from '../support/upstream.js'
import type { Behaviour, Buyer, Market, Result } from './suite.js'

export type Headers = Record<string, string>

/** A way to pay over HTTP. A call costs $0.001 or one credit, and the offer `calls-N` has N credits. */
export interface Purse {
  readonly singleUse: boolean
  /** What the exchange needs in order to take it. */
  readonly exchange?: TestExchangeOptions
  /** What a paid route's price is, when that is not `$0.001`. */
  readonly price?: unknown
  /** Where its own receipt is. */
  readonly receiptHeader?: string
  buyer(chain: TestChain, exchange: TestExchange, calls: number): Promise<Buyer<Headers>>
}

const disguises = [
  ...['/open/PAID', '/open/paid/', '/open//paid', '//open/paid', '/open/./paid', '/open/x/../paid', '/open/%70aid'],
  ...['/open/x/%2e%2e/paid', '/open/x/..%2fpaid', '/open/x/%252e%252e/paid', '/open/x\\..\\paid', '/open/x/..;/paid'],
  ...[
    '/open/paid;a=b',
    '/open/;/paid',
    '/open/paid.',
    '/open/paid%20',
    '/open/paid%00',
    '/open/paid.json',
    '/open/paid#x',
  ],
  ...['/open/paid%2f', '/open/paid%3f', '/open/%2570aid', '/open/index.php/paid', 'http://localhost/open/paid'],
  ...['/open/%ef%bd%90aid', '/open/%c0%afpaid', '/open/..%2funlisted', '/open/../unlisted'],
]

const outcomes: Record<number, Result['outcome']> = { 200: 'answered', 402: 'refused', 409: 'busy', 422: 'mismatch' }

function handlerFor(behaviour: Behaviour): Handler {
  return async (request, response) => {
    await request.toArray()
    const output = `output ${randomUUID()}`
    switch (behaviour.does) {
      case 'answer':
        await behaviour.after
        return response.end(output)
      case 'stream':
        response.writeHead(200, { 'content-type': 'text/event-stream' }).write(output)
        await behaviour.restAfter
        return response.end(' and the rest')
      case 'fail':
        return response.writeHead(500).end('broken')
      case 'refuse':
        return response.writeHead(400).end('bad input')
      case 'drop':
        return request.socket.destroy()
      case 'cut short':
        return response.writeHead(200, { 'content-length': 1000 }).write(output, () => request.socket.destroy())
      default:
        return undefined
    }
  }
}

/** The reverse proxy as a market. */
export async function gatewayMarket(
  chain: TestChain,
  purse: Purse,
  options: TestExchangeOptions,
): Promise<Market<Headers>> {
  const paid = { price: purse.price ?? '$0.001', credits: 1 }
  const offers = [1, 2, 3, 10, 20, 30].map((credits) => [`calls-${credits}`, { price: '$0.01', credits }])
  const exchange = await startExchange(chain, {
    routes: { 'POST /work': paid, 'GET /open/paid': paid, 'ANY /open/*': 'free' },
    offers: Object.fromEntries(offers),
    service: { timeout: '4s' },
    ...purse.exchange,
    ...options,
    config: { ...purse.exchange?.config, ...options.config },
  })
  const { upstream, urls, url } = exchange
  upstream.handler = handlerFor({ does: 'answer' })
  let turn = 0

  return {
    singleUse: purse.singleUse,
    buyer: (calls) => purse.buyer(chain, exchange, calls),
    runs: () => upstream.seen.length,
    behave(behaviour) {
      upstream.handler = handlerFor(behaviour)
    },
    async call(credential, { key, input = '', signal = null, onFirstByte } = {}) {
      const headers = { ...credential, ...(key && { 'idempotency-key': key }) }
      const response = await fetch(`${urls[turn++ % urls.length]}/work`, {
        method: 'POST',
        body: input,
        headers,
        signal,
      })
      let text = ''
      for await (const chunk of response.body ?? []) {
        if (text === '') await onFirstByte?.()
        text += Buffer.from(chunk)
      }
      const receipt = ['scrip-receipt', purse.receiptHeader ?? 'payment-response', 'scrip-credits-remaining'].map(
        (name) => response.headers.get(name),
      )
      return {
        outcome: outcomes[response.status] ?? 'failed',
        output: text.includes('output ') ? text : undefined,
        receipt: receipt[0] || receipt[1] ? receipt.join() : undefined,
        retryAfter: Number(response.headers.get('retry-after')) || undefined,
      }
    },
    async trespass(credential) {
      const before = upstream.seen.length
      const unpaid = [...disguises.map((path) => `GET ${path}`), 'HEAD /open/paid', 'POST /open/paid?_method=GET']
      for (const line of unpaid) await rawRequest(url, line)
      for (const line of ['GET /unlisted', 'GET /work', 'POST /work/more', 'POST /'])
        await rawRequest(url, line, credential)
      return upstream.seen.slice(before).map(({ method, url }) => `${method} ${url}`)
    },
    stop: () => exchange.stop(),
  }
}
