import { randomUUID } from 'node:crypto'
import { request as forward, type ServerResponse } from 'node:http'
import { acceptTokens, Problem, requestToken } from '../../src/transports/tokens/index.js'
import type { TestChain } from '../support/chain.js'
import { startExchange, type TestExchangeOptions } from '../support/exchange.js'
import { rawRequest } from '../support/raw.js'
import { startUpstream } from '../support/upstream.js'
import type { Headers, Purse } from './gateway-market.js'
import type { Behaviour, Market, Result } from './suite.js'

const disguises = [
  ...['/open/paid', '/open/PAID', '/open/paid/', '/open//paid', '//open/paid', '/open/x/../paid', '/open/%70aid'],
  ...['/open/x/..%2fpaid', '/open/x\\..\\paid', '/open/paid;a=b', '/open/paid.json', '/open/%2570aid', '/open/paid#x'],
]

const outcomes: Record<number, Result['outcome']> = { 200: 'answered', 402: 'refused', 409: 'busy', 422: 'mismatch' }

async function act(behaviour: Behaviour, response: ServerResponse): Promise<unknown> {
  const { socket } = response.req
  const output = `output ${randomUUID()}`
  await response.req.toArray()
  switch (behaviour.does) {
    case 'answer':
      await behaviour.after
      return response.end(output)
    case 'stream':
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write(output)
      await behaviour.restAfter
      return response.end(' and the rest')
    case 'fail':
    case 'refuse':
      return response.writeHead(behaviour.does === 'fail' ? 500 : 400).end('no')
    case 'drop':
      return socket.destroy()
    case 'cut short':
      return response.writeHead(200, { 'content-length': 1000 }).write(output, () => socket.destroy())
    default:
      return undefined
  }
}

/** An API behind `acceptTokens`, as a market. Each call trades its credential for a new token. */
export async function tokenMarket(
  chain: TestChain,
  purse: Purse,
  options: TestExchangeOptions,
): Promise<Market<Headers>> {
  const paid = { price: '$0.001', credits: 1 }
  const [api, balancer] = await Promise.all([startUpstream(), startUpstream()])
  const exchange = await startExchange(chain, {
    routes: { 'POST /work': paid, 'GET /open/paid': paid, 'ANY /open/*': 'free' },
    offers: Object.fromEntries(
      [1, 2, 3, 10, 20, 30].map((credits) => [`calls-${credits}`, { price: '$0.01', credits }]),
    ),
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
  const unanswered = { output: undefined, receipt: undefined, retryAfter: undefined }

  return {
    singleUse: purse.singleUse,
    buyer: (calls) => purse.buyer(chain, exchange, calls),
    runs: () => reached.length,
    behave(next) {
      behaviour = next
    },
    async call(credential, { key, input = '', signal = null, onFirstByte } = {}) {
      const keyed: Headers = key ? { 'idempotency-key': key } : {}
      const token = await tokenFor('POST', '/work', { ...credential, ...keyed }, input)
      if (token instanceof Problem) {
        return { ...unanswered, outcome: outcomes[token.status] ?? 'failed', retryAfter: token.extra.retryAfter }
      }
      let response: Response
      try {
        response = await fetch(token.url, {
          method: 'POST',
          body: input,
          headers: { ...token.headers, ...keyed },
          signal,
        })
      } catch (error) {
        if (signal?.aborted) throw error
        // An API that drops the connection releases the hold just afterwards.
        await lastCall
        return { ...unanswered, outcome: 'failed' }
      }
      let text = ''
      for await (const chunk of response.body ?? []) {
        if (text === '') await onFirstByte?.()
        text += Buffer.from(chunk)
      }
      const receipt = ['scrip-receipt', 'payment-response', 'scrip-credits-remaining'].map((name) =>
        response.headers.get(name),
      )
      return {
        outcome: outcomes[response.status] ?? 'failed',
        output: text.includes('output ') ? text : undefined,
        receipt: receipt[0] || receipt[1] ? receipt.join() : undefined,
        retryAfter: Number(response.headers.get('retry-after')) || undefined,
      }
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
