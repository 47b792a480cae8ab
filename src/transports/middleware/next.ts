import type { Arrival } from './arrival.js'
import { describe, peekRequest, setHeader } from './fetch-request.js'
import type { PaywallOptions, Terms } from './options.js'
import { corsIn, lineOf, PaidResponse, responseOf, withHeaders } from './paid-response.js'
import { Paywall } from './paywall.js'

export { InputError, Problem } from '../../values/problem.js'
export type { Body, PaywallOptions, Quote, Terms } from './options.js'
export { type Payment, paymentOf } from './payment.js'

export interface Paid {
  <Subject extends Request, Rest extends unknown[]>(
    terms: Terms<Subject>,
    handler: (request: Subject, ...rest: Rest) => Response | Promise<Response>,
  ): (request: Subject, ...rest: Rest) => Promise<Response>
  /** A handler for `app/scrip/[...path]/route.ts`, which passes on the exchange's routes for offers and vouchers. */
  buyerRoutes(): (request: Request) => Promise<Response>
}

/**
 * Makes a wrapper that charges for a route handler: any function from a `Request` to a `Response`.
 *
 * @example
 * const paid = paywall({ exchange: { url, apiKey }, service: 'weather' })
 * export const GET = paid({ price: '$0.001' }, async () => Response.json(await forecast()))
 */
export function paywall(options: PaywallOptions<Request>): Paid {
  const wall = new Paywall(options)

  function paid<Subject extends Request, Rest extends unknown[]>(
    typed: Terms<Subject>,
    handler: (request: Subject, ...rest: Rest) => Response | Promise<Response>,
  ) {
    const terms = typed as Terms<Request>
    wall.check(terms)
    return async (request: Subject, ...rest: Rest) => {
      const line = lineOf(request)
      const arrival = arrivalOf(request, rest[0])
      const entry = await wall.enter(terms, arrival)
      const run = () => handler(request, ...rest)
      let response: Response
      if ('answer' in entry) response = responseOf(entry.answer, entry.answer.body)
      else response = await (entry.leave ? new PaidResponse(entry.leave, line).run(run) : run())
      return withHeaders(response, wall.corsFor(arrival.headers, corsIn(response)))
    }
  }

  function buyerRoutes() {
    const forward = wall.buyerRoutes()
    return async (request: Request) => {
      const answer = await forward(arrivalOf(request, undefined))
      return answer ? responseOf(answer, answer.body) : new Response(null, { status: 404 })
    }
  }

  return Object.assign(paid, { buyerRoutes })
}

function arrivalOf(request: Request, context: unknown): Arrival<Request> {
  const { url, method, headers, signal } = request
  let bytes: Buffer | undefined
  return {
    ...describe(request),
    subject: request,
    // Of the same class, so that it has `nextUrl` and `cookies`.
    copy: () =>
      bytes?.length ? Reflect.construct(request.constructor, [url, { method, headers, signal, body: bytes }]) : request,
    // Next hides the socket. The last hop is what the nearest proxy wrote, or Next itself.
    peer: headers.get('x-forwarded-for')?.split(',').at(-1)?.trim(),
    pattern: async () => patternOf(new URL(url).pathname, (await Object(context).params) ?? {}),
    parsed: () => ({}),
    async read(limit) {
      bytes = await peekRequest(request, limit)
      return { bytes }
    },
    setHeader: (name, value) => setHeader(request, name, value),
  }
}

/** Puts the names of a route's parameters back, so that the books do not get a name for each URL. */
function patternOf(pathname: string, params: Record<string, string | string[] | undefined>): string {
  const segments = pathname.split('/').filter(Boolean).map(decoded)
  let end = segments.length
  for (const [name, value] of Object.entries(params).reverse()) {
    if (value === undefined) continue
    const many = Array.isArray(value)
    end = many ? end - value.length : segments.slice(0, end).lastIndexOf(value)
    if (end < 0) return '/*'
    segments.splice(end, many ? value.length : 1, many ? '*' : `:${name}`)
  }
  return `/${segments.join('/').replace(/\p{Cc}/gu, '')}`
}

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    return segment
  }
}
