import type { IncomingMessage, ServerResponse } from 'node:http'
import { audienceOf, bindingOf, tokenHeader } from '../../exchange/tokens/binding.js'
import { InputError, Problem } from '../../values/problem.js'
import type { Leave } from '../outlet/outlet.js'
import { closingOf, PaidAnswer, sendWhole } from '../outlet/paid-answer.js'
import { problemReply } from '../outlet/reply.js'
import { bodyHash } from './body-hash.js'
import { ExchangeLink } from './exchange-link.js'

export interface TokenOptions {
  /** The exchange's URL, as this API reaches it. */
  readonly exchange: string | URL
  /** The service's `direct` URL, as the exchange's config has it. */
  readonly audience: string | URL
  /** The most bytes in a request's body, which is held in memory to be checked. By default 1,048,576. */
  readonly bodyLimit?: number
}

export type TokenMiddleware = (request: IncomingMessage, response: ServerResponse, next: () => unknown) => Promise<void>

/** These say who is calling, or let a server change the route that the token is for. */
const untrusted =
  /^(x.)?scrip[-_.]|^ore.access.token$|^x.(http.method|method.override|original.(url|uri|method)|rewrite.url|middleware.subrequest)/

/**
 * Lets a request through only with a token that the exchange issued for it, and charges for a good answer.
 * It goes before any body parser.
 *
 * @example
 * app.use(acceptTokens({ exchange: 'https://pay.example.com', audience: 'https://api.example.com' }))
 */
export function acceptTokens(options: TokenOptions): TokenMiddleware {
  const { bodyLimit = 1024 * 1024 } = options
  if (!Number.isSafeInteger(bodyLimit) || bodyLimit < 0) {
    throw new InputError(`acceptTokens: bodyLimit is ${bodyLimit}. Give a whole number of bytes.`)
  }
  const exchange = urlOf('exchange', options.exchange)
  const audience = audienceOf(urlOf('audience', options.audience))
  const link = new ExchangeLink(exchange)

  async function redeem(request: IncomingMessage & { originalUrl?: string }) {
    const { [tokenHeader]: token, 'idempotency-key': idempotencyKey } = request.headers
    if (typeof token !== 'string') {
      const tokens = new URL('/scrip/v1/tokens', exchange).href
      throw new Problem(401, 'token_required', `Get a token from POST ${tokens}, and send it as ${tokenHeader}.`)
    }
    const claims = await link.verify(token, audience)
    // Express takes a router's mount path off `url`.
    const { method = '', originalUrl: target = request.url ?? '' } = request
    const elsewhere = claims.method !== method || claims.path !== target.split('?')[0]
    if (elsewhere || claims.requestHash !== bindingOf(method, target, await bodyHash(request, bodyLimit)).requestHash) {
      const what = elsewhere ? `${claims.method} ${claims.path}` : 'another query or body'
      throw new Problem(403, 'token_mismatch', `The token is for ${what}. Send the request that it was issued for.`)
    }
    return link.redeem(token, idempotencyKey)
  }

  return async (request, response, next) => {
    const closing = closingOf(response)
    let redemption: Awaited<ReturnType<typeof redeem>>
    try {
      redemption = await redeem(request)
    } catch (error) {
      if (!(error instanceof Problem)) throw error
      request.resume()
      return sendWhole(response, problemReply(error, error.status === 401 ? { 'www-authenticate': 'Scrip-Token' } : {}))
    }
    if ('answer' in redemption) return sendWhole(response, redemption.answer)
    introduce(request, redemption)
    await new PaidAnswer(redemption, response, closing).run(next)
  }
}

/** Tells the handler what the gateway tells an upstream. */
function introduce({ headers }: IncomingMessage, { payer, voucher, attempt }: Leave): void {
  for (const name in headers) if (untrusted.test(name)) delete headers[name]
  if (payer) headers['scrip-payer'] = payer
  if (voucher) headers['scrip-voucher'] = voucher
  if (attempt) headers['idempotency-key'] = attempt
}

function urlOf(option: string, value: string | URL): URL {
  if (/^https?:\/\//i.test(String(value)) && URL.canParse(String(value))) return new URL(value)
  throw new InputError(`acceptTokens: ${option} is ${JSON.stringify(value)}. Give a URL such as https://example.com.`)
}
