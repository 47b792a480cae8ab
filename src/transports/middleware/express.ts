import type { IncomingMessage, ServerResponse } from 'node:http'
import { closingOf, PaidAnswer, sendWhole } from '../outlet/paid-answer.js'
import { bodyTooLarge, peekBody } from '../tokens/body-hash.js'
import type { Arrival } from './arrival.js'
import { alreadyRead, type Content } from './body.js'
import type { PaywallOptions, Terms } from './options.js'
import { Paywall } from './paywall.js'

export { InputError, Problem } from '../../values/problem.js'
export type { Body, PaywallOptions, Quote, Terms } from './options.js'
export { type Payment, paymentOf } from './payment.js'

/** It does not fix the request's type, so Express still infers a route's parameters for the handlers after it. */
export type Middleware = (
  request: IncomingMessage,
  response: ServerResponse,
  next: (error?: unknown) => unknown,
) => Promise<void>

export interface Paid<Request> {
  (terms: Terms<Request>): Middleware
  /** Passes on the exchange's routes for offers and vouchers. It goes before any body parser. */
  buyerRoutes(): Middleware
}

/** What Express and its parsers add to a request. */
interface Extras {
  readonly originalUrl?: string
  readonly route?: { readonly path?: unknown }
  readonly ip?: string | undefined
  readonly secure?: boolean
  readonly body?: unknown
}

/**
 * Makes middleware that charges for the handlers after it, in Express or on `node:http`. Give Express's `Request` as
 * the type argument to have it in the functions of the terms.
 *
 * @example
 * const paid = paywall({ exchange: await serve(config), service: 'weather' })
 * app.get('/forecast/:city', paid({ price: '$0.001', credits: 1 }), forecast)
 */
export function paywall<Request extends IncomingMessage = IncomingMessage>(
  options: PaywallOptions<Request>,
): Paid<Request> {
  const wall = new Paywall(options)
  const arrive = (request: IncomingMessage) => arrivalOf(request as Request, options.trustedProxies === undefined)

  function paid(terms: Terms<Request>): Middleware {
    wall.check(terms)
    return async (request, response, next) => {
      const closing = closingOf(response)
      const own = { vary: response.getHeader('vary'), exposed: response.getHeader('access-control-expose-headers') }
      for (const [name, value] of Object.entries(wall.corsFor(request.headers, own))) response.setHeader(name, value)
      try {
        const entry = await wall.enter(terms, arrive(request))
        if ('answer' in entry) {
          request.resume()
          return sendWhole(response, entry.answer)
        }
        if (entry.leave) return await new PaidAnswer(entry.leave, response, closing).run(next)
      } catch (error) {
        return fail(error, response, next)
      }
      await next()
    }
  }

  function buyerRoutes(): Middleware {
    const forward = wall.buyerRoutes()
    return async (request, response, next) => {
      const answer = forward(arrive(request))
      if (!answer) return void (await next())
      await answer.then(
        (whole) => sendWhole(response, whole),
        (error) => fail(error, response, next),
      )
    }
  }

  return Object.assign(paid, { buyerRoutes })
}

/** A `next` that takes no error is the handler itself. Express, too, goes on for nothing or for `'route'`. */
function fail(thrown: unknown, response: ServerResponse, next: (error?: unknown) => unknown): void {
  const error = thrown instanceof Error ? thrown : new Error(`The paywall's terms threw ${String(thrown)}.`)
  if (next.length > 0) return void next(error)
  process.emitWarning(error)
  sendWhole(response, { status: 500, headers: {}, body: Buffer.alloc(0) })
}

function arrivalOf<Request extends IncomingMessage>(request: Request & Extras, askExpress: boolean): Arrival<Request> {
  const { method = 'GET', headers, socket, originalUrl = request.url ?? '/' } = request
  return {
    ...{ subject: request, method, headers, host: headers.host ?? 'localhost' },
    // A request line may hold a whole URL.
    target: originalUrl.replace(/^https?:\/\/[^/?#]*\/?/i, '/'),
    secure: (askExpress && request.secure) || 'encrypted' in socket,
    peer: (askExpress && request.ip) || socket.remoteAddress,
    // A router's mount path is left out: Express has it only as the buyer spelled it.
    pattern: () => String(request.route?.path || '/*'),
    parsed: () => (request.readableDidRead ? parsedOf(request) : {}),
    async read(limit) {
      if (!request.readableDidRead)
        return { bytes: request.readableEnded ? Buffer.alloc(0) : await peekBody(request, limit) }
      if (Number(headers['content-length']) > limit) throw bodyTooLarge(limit)
      // The files of a form are not in `body`, so it would not tell two uploads apart.
      const partial = /^multipart\//i.test(headers['content-type'] ?? '') && !Buffer.isBuffer(request.body)
      if (request.body === undefined || partial) throw alreadyRead()
      return parsedOf(request)
    },
    setHeader(name, value) {
      const { rawHeaders, headersDistinct } = request
      for (let at = rawHeaders.length - 2; at >= 0; at -= 2) {
        // Node counts on the list's length, so a header that goes leaves a blank behind.
        if (rawHeaders[at]?.toLowerCase() === name) rawHeaders.splice(at, 2, value ? name : 'x-removed', value ?? '')
      }
      if (value === undefined) for (const each of [headers, headersDistinct]) delete each?.[name]
      else headers[name] = value
    },
  }
}

function parsedOf({ body }: Extras): Content {
  return Buffer.isBuffer(body) || typeof body === 'string' ? { bytes: Buffer.from(body) } : { parsed: body }
}
