import { randomUUID } from 'node:crypto'
import type { RequestListener } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import express from 'express'
import { Hono } from 'hono'
import { audit } from '../../src/operations/audit.js'
import * as forExpress from '../../src/transports/middleware/express.js'
import * as forHono from '../../src/transports/middleware/hono.js'
import type { TestChain } from '../support/chain.js'
import { startExchange } from '../support/exchange.js'
import { rawRequest } from '../support/raw.js'
import { startUpstream } from '../support/upstream.js'
import { disguises, type Headers, type Purse } from './gateway-market.js'
import { act, callOffers, paidRoute, postWork, resultOf, unanswered } from './http-market.js'
import type { Behaviour, CallOptions, Market } from './suite.js'

interface Shop {
  readonly options: Pick<forHono.PaywallOptions<never>, 'exchange' | 'service'>
  terms(): typeof paidRoute & { timeout?: number; bind: boolean }
  /** Notes a run of a paid handler, and says what it is to do. */
  run(line: string): Behaviour
  /** Notes a call's way through the middleware. */
  track(call: Promise<unknown>): void
}

const apps = {
  express({ options, terms, run, track }: Shop): RequestListener {
    const paid = forExpress.paywall(options)
    const guard: forExpress.Middleware = async (...args) => track(paid(terms())(...args))
    const work: express.Handler = ({ method, url }, response) => act(run(`${method} ${url}`), response)
    return express().use(paid.buyerRoutes()).post('/work', guard, work).get('/open/paid', guard, work)
  },
  hono({ options, terms, run, track }: Shop): RequestListener {
    const paid = forHono.paywall(options)
    const app = new Hono().use(paid.buyerRoutes())
    for (const [method, path] of Object.entries({ POST: '/work', GET: '/open/paid' })) {
      app.on(method, path, (context, next) => {
        const call = paid(terms())(context, next)
        track(call)
        return call
      })
      app.on(method, path, async ({ req, env }) => {
        const behaviour = run(`${req.method} ${req.path}`)
        await req.text()
        return respond(behaviour, () => Object(env).incoming.socket.destroy())
      })
    }
    return getRequestListener(app.fetch, { overrideGlobalObjects: false })
  },
}

async function respond(behaviour: Behaviour, drop: () => void): Promise<Response> {
  const output = `output ${randomUUID()}`
  const streamOf = (rest: () => Promise<void>) =>
    new ReadableStream({
      start: (controller) => controller.enqueue(Buffer.from(output)),
      async pull(controller) {
        await rest()
        controller.enqueue(Buffer.from(' and the rest'))
        controller.close()
      },
    })
  switch (behaviour.does) {
    case 'answer':
      await behaviour.after
      return new Response(output)
    case 'stream':
      return new Response(streamOf(() => behaviour.restAfter))
    case 'fail':
    case 'refuse':
      return new Response('no', { status: behaviour.does === 'fail' ? 500 : 400 })
    case 'cut short':
      return new Response(
        streamOf(() => Promise.reject(new Error('cut'))),
        { headers: { 'content-length': '1000' } },
      )
    default:
      if (behaviour.does === 'drop') drop()
      return new Promise(() => {})
  }
}

/** A seller's own app as a market. Buyers know only the app's URL, and buy their vouchers through it. */
export async function middlewareMarket(
  chain: TestChain,
  purse: Purse,
  framework: keyof typeof apps,
  place: 'embedded' | 'remote',
): Promise<Market<Headers>> {
  const apiKey = randomUUID()
  const [api, exchange] = await Promise.all([
    startUpstream(),
    startExchange(chain, { offers: callOffers, env: { SCRIP_ADMIN_TOKEN: apiKey } }),
  ])
  const reached: string[] = []
  let behaviour: Behaviour = { does: 'answer' }
  let lastCall: Promise<unknown> | undefined
  let latest: CallOptions = {}
  api.handler = apps[framework]({
    options: {
      exchange: (place === 'embedded' && exchange.servers[0]) || { url: exchange.url, apiKey },
      service: 'api',
    },
    terms: () => ({
      ...paidRoute,
      // A purse pays the challenge to an empty body, and the suite also spends that payment on others.
      bind: false,
      // Only a call that is meant to time out has a short time, so a slow machine fails no other.
      ...(behaviour.does === 'hang' && !latest.signal && { timeout: 100 }),
    }),
    run(line) {
      reached.push(line)
      return behaviour
    },
    track(call) {
      lastCall = call
    },
  })

  return {
    singleUse: purse.singleUse,
    buyer: (calls) => purse.buyer(chain, { ...exchange, url: api.url }, calls),
    runs: () => reached.length,
    behave(next) {
      behaviour = next
    },
    async call(credential, options = {}) {
      latest = options
      const response = await postWork(`${api.url}/work`, credential, options).catch(async (error) => {
        if (options.signal?.aborted) throw error
        // An app that drops the connection releases the hold just afterwards.
        await lastCall
      })
      return response ? resultOf(response, options) : unanswered()
    },
    async trespass(credential) {
      const before = reached.length
      const unpaid = [...disguises.map((path) => `GET ${path}`), 'HEAD /open/paid', 'POST /open/paid?_method=GET']
      for (const line of unpaid) await rawRequest(api.url, line)
      for (const line of ['GET /unlisted', 'GET /work', 'POST /work/more', 'POST /'])
        await rawRequest(api.url, line, credential)
      return reached.slice(before)
    },
    audit: async () => (await audit(exchange.config)).discrepancies,
    async stop() {
      await Promise.all([api.stop(), exchange.stop()])
    },
  }
}
