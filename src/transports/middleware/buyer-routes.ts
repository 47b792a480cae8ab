import { once } from 'node:events'
import { request as http, type IncomingMessage } from 'node:http'
import { request as https } from 'node:https'
import type { HeaderValues } from '../../exchange/call.js'
import type { Whole } from '../outlet/outlet.js'
import { exchangeUnavailable } from '../outlet/remote.js'
import type { Arrival, Place } from './arrival.js'
import { bytesOf } from './body.js'

/** No segment starts with a dot or an escape, so none can lead out to a seller's or an operator's route. */
const plainRoute = /^\/scrip\/v1((?:\/\w[\w.:%-]*)+)\/?(?:\?[!-~]*)?$/
const buyersOnly = /^\/(offers|vouchers|services|checkouts|account|access-tokens)(\/|$)|^\/plans\/[^/]+\/order$/
/** Buyers read these, and builders write them. */
const directory = /^\/(plans|agents)(\/|$)/

/** These describe one connection, or are the app's own business. */
const local =
  /^(connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|host|content-length|(set-)?cookie|forwarded|(proxy|x-forwarded)-.*)$/

const bodyLimit = 64 * 1024

/** Longer than a purchase waits for its payment to settle. */
const patience = 120_000

export function isBuyerRoute({ method, target }: Pick<Arrival<never>, 'method' | 'target'>): boolean {
  const [, path = ''] = plainRoute.exec(target) ?? []
  return buyersOnly.test(path) || (directory.test(path) && ['GET', 'HEAD', 'OPTIONS'].includes(method))
}

export async function forwardToExchange<Subject>(
  exchange: URL,
  arrival: Arrival<Subject>,
  place: Place,
): Promise<Whole> {
  const content = await arrival.read(bodyLimit)
  const body = bytesOf(content)
  const { host, protocol } = new URL(place.url)
  const secure = exchange.protocol === 'https:'
  const headers = {
    ...passed(arrival.headers),
    // A buyer signs the URL that they asked for. Over TLS the name must be the exchange's, whose `publicUrl` says it.
    ...(!secure && { host }),
    'x-forwarded-for': place.client,
    'x-forwarded-proto': protocol.slice(0, -1),
    'content-length': body.length,
  }
  try {
    const options = { method: arrival.method, path: arrival.target, headers, signal: AbortSignal.timeout(patience) }
    const sent = (secure ? https : http)(exchange, options).on('error', () => {})
    const [answer] = (await once(sent.end(body), 'response')) as [IncomingMessage]
    const whole = Buffer.concat(await answer.toArray())
    return { status: answer.statusCode ?? 502, headers: passed(answer.headers), body: whole }
  } catch {
    throw exchangeUnavailable()
  }
}

function passed(headers: IncomingMessage['headers']): HeaderValues {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !local.test(name))) as HeaderValues
}
