import { Problem } from '../values/problem.js'
import { discard, rebuild } from './body.js'
import { type Call, idempotencyHeader, nameOf, toCall } from './call.js'
import { answerOf, deliver } from './delivery.js'
import type { Line } from './line.js'
import { receiptHeaders, receiptOf } from './receipt.js'
import { bearsPayment, paymentHeaders } from './wires/http.js'

const maxRedirects = 20
const bodyHeaders = ['content-type', 'content-length', 'content-encoding', 'content-language', 'content-location']
const originHeaders = [
  ...['authorization', 'proxy-authorization', 'cookie', 'host', 'scrip-proof', idempotencyHeader],
  ...paymentHeaders,
]

/**
 * Follows redirects as `fetch` would. `fetch` itself cannot be left to, since it carries a payment to any origin.
 * Hops go through `attempt` until one leaves the caller's origin. From then on they bear no key and pay nothing.
 */
export async function follow(line: Line, first: Call, attempt: (call: Call) => Promise<Response>): Promise<Response> {
  let call = first
  let away = false
  let charged: Response | undefined
  for (let hops = 0; hops <= maxRedirects; hops++) {
    const response: Response = away ? answerOf(call, await deliver(line, call)) : await attempt(call)
    const location = [301, 302, 303, 307, 308].includes(response.status) ? response.headers.get('location') : null
    const hidden = response.type === 'opaqueredirect'
    if ((location === null && !hidden) || first.init.redirect === 'manual') {
      return hops === 0 ? response : arrival(response, charged)
    }
    discard(response)
    if (first.init.redirect === 'error') throw refused(call, 'and the request forbids redirects')
    if (location === null) return followBlind(line, call, response)

    const url = URL.canParse(location, call.url.href) ? new URL(location, call.url) : undefined
    if (url?.protocol !== 'http:' && url?.protocol !== 'https:')
      throw refused(call, 'to something that is no web address')
    away ||= url.origin !== first.url.origin
    if (receiptOf(response)) charged = response
    call = nextHop(call, response.status, url, away ? originHeaders : charged ? [idempotencyHeader] : [])
  }
  throw refused(first, `more than ${maxRedirects} times`)
}

function nextHop({ method, headers: before, body, init }: Call, status: number, url: URL, dropped: string[]): Call {
  const toGet = status === 303 ? method !== 'HEAD' : status < 303 && method === 'POST'
  const headers = new Headers(before)
  for (const name of toGet ? [...dropped, ...bodyHeaders] : dropped) headers.delete(name)
  return toGet ? toCall(url, 'GET', headers, undefined, init) : toCall(url, method, headers, body, init)
}

/** The last answer, with the receipt of a charged redirect that led to it. */
function arrival(response: Response, charged: Response | undefined): Response {
  const headers = new Headers(response.headers)
  if (charged && !receiptOf(response)) {
    for (const [name, value] of charged.headers) if (receiptHeaders.includes(name)) headers.set(name, value)
  }
  return rebuild(response, { headers, redirected: true })
}

/** A browser hides where a redirect leads, so only a request that is safe to repeat is followed, with no credential. */
async function followBlind({ fetch }: Line, { url, method, headers, init }: Call, hidden: Response): Promise<Response> {
  return ['GET', 'HEAD'].includes(method) && !bearsPayment(headers)
    ? fetch(url.href, { ...init, method, headers })
    : hidden
}

function refused(call: Call, how: string): Problem {
  return new Problem(502, 'bad_redirect', `${nameOf(call)} was redirected ${how}. Call the final address directly.`)
}
