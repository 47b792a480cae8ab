import { audit } from '../../src/operations/audit.js'
import type { TestChain } from '../support/chain.js'
import { startExchange, type TestExchange, type TestExchangeOptions } from '../support/exchange.js'
import { rawRequest } from '../support/raw.js'
import { doomGateway } from './doomed-gateway.js'
import { act, callOffers, paidRoute, postWork, resultOf } from './http-market.js'
import type { Buyer, Doomed, Market } from './suite.js'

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

export const disguises = [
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

/** The reverse proxy as a market. */
export async function gatewayMarket(
  chain: TestChain,
  purse: Purse,
  options: TestExchangeOptions,
): Promise<Market<Headers>> {
  const paid = { ...paidRoute, price: purse.price ?? paidRoute.price }
  const exchange = await startExchange(chain, {
    routes: { 'POST /work': paid, 'GET /open/paid': paid, 'ANY /open/*': 'free' },
    offers: callOffers,
    service: { timeout: '4s' },
    ...purse.exchange,
    ...options,
    config: { ...purse.exchange?.config, ...options.config },
  })
  const { upstream, urls } = exchange
  upstream.handler = (_request, response) => act({ does: 'answer' }, response)
  let turn = 0
  let doomedUrl: string | undefined

  async function doom(): Promise<Doomed> {
    const { url, nextBroadcast, kill } = await doomGateway(exchange)
    doomedUrl = url
    const end = () => {
      doomedUrl = undefined
      return kill()
    }
    return { nextBroadcast, kill: end }
  }

  return {
    singleUse: purse.singleUse,
    buyer: (calls) => purse.buyer(chain, exchange, calls),
    runs: () => upstream.seen.length,
    behave(behaviour) {
      upstream.handler = (_request, response) => act(behaviour, response)
    },
    async call(credential, options) {
      const response = await postWork(`${doomedUrl ?? urls[turn++ % urls.length]}/work`, credential, options)
      return resultOf(response, options, purse.receiptHeader)
    },
    async trespass(credential) {
      const [{ url }, before] = [exchange, upstream.seen.length]
      const unpaid = [...disguises.map((path) => `GET ${path}`), 'HEAD /open/paid', 'POST /open/paid?_method=GET']
      for (const line of unpaid) await rawRequest(url, line)
      for (const line of ['GET /unlisted', 'GET /work', 'POST /work/more', 'POST /'])
        await rawRequest(url, line, credential)
      return upstream.seen.slice(before).map(({ method, url }) => `${method} ${url}`)
    },
    // The fault run kills gateways that share a ledger.
    ...(urls.length === 1 && { doom }),
    audit: async () => (await audit(exchange.config)).discrepancies,
    stop: () => exchange.stop(),
  }
}
