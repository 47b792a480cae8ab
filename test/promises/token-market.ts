import { request as forward } from 'node:http'
import { acceptTokens, Problem, requestToken } from '../../src/transports/tokens/index.js'
import type { TestChain } from '../support/chain.js'
import { startExchange, type TestExchangeOptions } from '../support/exchange.js'
import { rawRequest } from '../support/raw.js'
import { startUpstream } from '../support/upstream.js'
import type { Headers, Purse } from './gateway-market.js'
import { act, callOffers, paidRoute, postWork, resultOf, unanswered } from './http-market.js'
import type { Behaviour, Market } from './suite.js'

const disguises = [
  ...['/open/paid', '/open/PAID', '/open/paid/', '/open//paid', '//open/paid', '/open/x/../paid', '/open/%70aid'],
  ...['/open/x/..%2fpaid', '/open/x\\..\\paid', '/open/paid;a=b', '/open/paid.json', '/open/%2570aid', '/open/paid#x'],
]

/** An API behind `acceptTokens`, as a market. Each call trades its credential for a new token. */
export async function tokenMarket(
  chain: TestChain,
  purse: Purse,
  options: TestExchangeOptions,
): Promise<Market<Headers>> {
  const [api, balancer] = await Promise.all([startUpstream(), startUpstream()])
  const exchange = await startExchange(chain, {
    routes: { 'POST /work': paidRoute, 'GET /open/paid': paidRoute, 'ANY /open/*': 'free' },
    offers: callOffers,
    service: { timeout: '4s', direct: api.url },
    ...options,
  })
  // The steps of one call go to different nodes.
  balancer.handler = (request, response) => {
    const { method, url, headers } = request
    const node = exchange.urls[balancer.seen.length % exchange.urls.length]
    const onward = forward(`${node}${url}`, { method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode ?? 502, answer.headers)),
    )
    request.pipe(onward.on('error', () => response.destroy()))
  }
  const guard = acceptTokens({ exchange: balancer.url, audience: api.url })
  const reached: string[] = []
  let behaviour: Behaviour = { does: 'answer' }
  let lastCall: Promise<void> | undefined
  api.handler = (request, response) => {
    lastCall = guard(request, response, () => {
      reached.push(`${request.method} ${request.url}`)
      return act(behaviour, response)
    })
  }
  const tokenFor = (method: string, path: string, headers: Headers = {}, body = '') =>
    requestToken({ exchange: balancer.url, method, url: api.url + path, headers, body }).catch((error) => {
      if (error instanceof Problem) return error
      throw error
    })

  return {
    singleUse: purse.singleUse,
    buyer: (calls) => purse.buyer(chain, exchange, calls),
    runs: () => reached.length,
    behave(next) {
      behaviour = next
    },
    async call(credential, options = {}) {
      const { key, input, signal } = options
      const token = await tokenFor('POST', '/work', { ...credential, ...(key && { 'idempotency-key': key }) }, input)
      if (token instanceof Problem) return unanswered(token.status, token.extra.retryAfter)
      const response = await postWork(token.url, token.headers, options).catch(async (error) => {
        if (signal?.aborted) throw error
        // An API that drops the connection releases the hold just afterwards.
        await lastCall
      })
      return response ? resultOf(response, options) : unanswered()
    },
    async trespass(credential) {
      const before = reached.length
      const free = await tokenFor('GET', '/open/free')
      if (free instanceof Problem) throw free
      const unpaid = [...disguises.map((path) => `GET ${path}`), 'HEAD /open/paid', 'POST /open/paid?_method=GET']
      for (const line of [...unpaid, 'GET /unlisted', 'GET /work', 'POST /work/more', 'POST /']) {
        const [method = '', path = ''] = line.split(' ')
        const own = await tokenFor(method, path, unpaid.includes(line) ? {} : credential)
        if (!(own instanceof Problem)) await fetch(own.url, { method, headers: own.headers })
        for (const headers of [credential, free.headers]) await rawRequest(api.url, line, headers)
      }
      return reached.slice(before)
    },
    async stop() {
      await Promise.all([api.stop(), balancer.stop(), exchange.stop()])
    },
  }
}
