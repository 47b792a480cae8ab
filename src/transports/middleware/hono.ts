import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Context, MiddlewareHandler } from 'hono'
import { closingOf } from '../outlet/paid-answer.js'
import { bodyTooLarge } from '../tokens/body-hash.js'
import type { Arrival } from './arrival.js'
import { alreadyRead, type Content } from './body.js'
import { describe, peekRequest, setHeader } from './fetch-request.js'
import type { PaywallOptions, Terms } from './options.js'
import { corsIn, type Line, lineOf, PaidResponse, responseOf, valuesOf, withHeaders } from './paid-response.js'
import { Paywall } from './paywall.js'

export { InputError, Problem } from '../../values/problem.js'
export type { Body, PaywallOptions, Quote, Terms } from './options.js'
export { type Payment, paymentOf } from './payment.js'

export interface Paid {
  (terms: Terms<Context>): MiddlewareHandler
  /** Passes on the exchange's routes for offers and vouchers. */
  buyerRoutes(): MiddlewareHandler
}

/** What @hono/node-server gives as a context's `env`. */
interface NodeBindings {
  readonly incoming?: IncomingMessage
  readonly outgoing?: ServerResponse
}

/**
 * Makes middleware that charges for the handlers after it.
 *
 * @example
 * const paid = paywall({ exchange: await serve(config), service: 'weather' })
 * app.get('/forecast/:city', paid({ price: '$0.001', credits: 1 }), forecast)
 */
export function paywall(options: PaywallOptions<Context>): Paid {
  const wall = new Paywall(options)

  function paid(terms: Terms<Context>): MiddlewareHandler {
    wall.check(terms)
    return async (context, next) => {
      const line = lineTo(context)
      const arrival = arrivalOf(context)
      const entry = await wall.enter(terms, arrival)
      const before = valuesOf(context.res.headers)
      const handler = async () => {
        await next()
        // Hono would make up an empty 200.
        if (!context.finalized) throw new TypeError('A paid handler must return a Response.')
        return context.res
      }
      let response: Response
      if ('answer' in entry) {
        const { status, headers, body } = entry.answer
        response = responseOf({ status, headers: { ...before, ...headers } }, body)
      } else {
        response = await (entry.leave ? new PaidResponse(entry.leave, { ...line, before }).run(handler) : handler())
      }
      // Otherwise Hono would copy the handler's headers over these, even onto a refusal.
      context.res = undefined
      context.res = withHeaders(response, wall.corsFor(arrival.headers, corsIn(response)))
    }
  }

  function buyerRoutes(): MiddlewareHandler {
    const forward = wall.buyerRoutes()
    return async (context, next) => {
      const answer = await forward(arrivalOf(context))
      return answer ? responseOf(answer, answer.body) : next()
    }
  }

  return Object.assign(paid, { buyerRoutes })
}

function lineTo({ env, req }: Context): Line {
  const { incoming, outgoing }: NodeBindings = env ?? {}
  if (!outgoing || incoming?.httpVersionMajor !== 1) return lineOf(req.raw)
  return { method: req.method, closing: closingOf(outgoing), seesSent: true }
}

function arrivalOf(context: Context): Arrival<Context> {
  const { req } = context
  const { incoming }: NodeBindings = context.env ?? {}
  // A form that Hono has parsed would be written out with a new boundary each time.
  const cached = () => ['arrayBuffer', 'text', 'json', 'blob'].some((form) => form in req.bodyCache)
  const fromCache = async (): Promise<Content> => ({ bytes: Buffer.from(await req.arrayBuffer()) })
  return {
    ...describe(req.raw),
    subject: context,
    peer: incoming?.socket?.remoteAddress,
    pattern: () => req.routePath,
    parsed: () => (cached() ? fromCache() : {}),
    async read(limit) {
      if (Object.keys(req.bodyCache).length === 0) return { bytes: await peekRequest(req.raw, limit) }
      if (!cached()) throw alreadyRead()
      const content = await fromCache()
      if (Number(content.bytes?.length) > limit) throw bodyTooLarge(limit)
      return content
    },
    setHeader(name, value) {
      setHeader(req.raw, name, value)
      delete incoming?.headers[name]
    },
  }
}
