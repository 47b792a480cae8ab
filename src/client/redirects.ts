import { Problem } from '../values/problem.js'
import { readableRedirect, redirectStatuses } from '../values/redirect.js'
import { discard, isHidden, rebuild } from './body.js'
import { type Call, idempotencyHeader, nameOf, toCall } from './call.js'
import { answerOf, deliver, faultOf } from './delivery.js'
import type { Line } from './line.js'
import { receiptHeaders, receiptOf } from './receipt.js'
import { bearsPayment, bearsVoucherKey, paymentHeaders } from './wires/http.js'

const maxRedirects = 20
const bodyHeaders = ['content-type', 'content-length', 'content-encoding', 'content-language', 'content-location']
const originHeaders = [
  ...['authorization', 'proxy-authorization', 'cookie', 'host', 'scrip-proof', idempotencyHeader],
  ...paymentHeaders,
  readableRedirect[0],
]

/**
 * Follows redirects as `fetch` would. `fetch` itself cannot be left to, since it carries a payment to any origin.
 * Hops go through `attempt` until one leaves the caller's origin. From then on they bear no key and pay nothing.
 */
export async function follow(line: Line, first: Call, attempt: (call: Call) => Promise<Response>): Promise<Response> {
  let call = first
  let away = false
  let charged: Response | undefined
  try {
    for (let hops = 0; hops <= maxRedirects; hops++) {
      const response: Response = away ? answerOf(call, await deliver(line, call)) : await attempt(call)
      const location = redirectStatuses.includes(response.status) ? response.headers.get('location') : null
      if ((location === null && !isHidden(response)) || first.init.redirect === 'manual') {
        return hops === 0 ? response : arrival(response, charged)
      }
      discard(response)
      if (receiptOf(response)) charged = response
      if (first.init.redirect === 'error') throw refused(call, 'and the request forbids redirects')
      if (location === null) return await followBlind(line, call, response, charged)

      const url = URL.canParse(location, call.url.href) ? new URL(location, call.url) : undefined
      if (url?.protocol !== 'http:' && url?.protocol !== 'https:')
        throw refused(call, 'to something that is no web address')
      away ||= url.origin !== first.url.origin
      call = nextHop(call, response.status, url, away ? originHeaders : charged ? [idempotencyHeader] : [])
    }
    throw refused(first, `more than ${maxRedirects} times`)
  } catch (error) {
    const hidesCharge = error instanceof Problem ? error.code === 'unreachable' || error.code === 'bad_redirect' : true
    throw charged && hidesCharge && !first.init.signal?.aborted ? strandedAfter(first, charged, error) : error
  }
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

/**
 * A browser hides where a redirect leads, and follows it only by asking again. So that is done only for a request that
 * is safe to repeat and cannot be charged. The buyer's own credentials never get here: `deliver` sees to those.
 */
async function followBlind({ fetch }: Line, call: Call, hidden: Response, charged?: Response): Promise<Response> {
  const { url, method, headers, init } = call
  const mayCharge = bearsPayment(headers) || bearsVoucherKey(headers)
  if (!['GET', 'HEAD'].includes(method) || mayCharge) {
    if (charged) throw refused(call, 'to a place that the browser hides')
    return hidden
  }
  const response = await fetch(url.href, { ...init, method, headers })
  return charged ? arrival(response, charged) : response
}

/** What was paid for is the location, so the caller gets that. It stays out of the message, as it may hold a secret. */
function strandedAfter(call: Call, charged: Response, cause: unknown): Problem {
  const detail =
    `${nameOf(call)} was charged, and its answer is a redirect that could not be followed. ` +
    `Do not pay again: open its location yourself. ${faultOf(cause)}`
  const location = charged.headers.get('location') ?? ''
  const extra = {
    location: URL.canParse(location, charged.url) ? new URL(location, charged.url).href : location,
    receipt: receiptOf(charged)?.id,
  }
  return Object.assign(new Problem(502, 'bad_redirect', detail, extra), { cause })
}

function refused(call: Call, how: string): Problem {
  return new Problem(502, 'bad_redirect', `${nameOf(call)} was redirected ${how}. Call the final address directly.`)
}
