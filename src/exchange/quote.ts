import { hash } from 'node:crypto'
import type { Quote } from '../rails/rail.js'
import type { Call } from './call.js'
import type { Listing } from './listings.js'

/** What the rails are told of a call. */
export function quoteOf(listing: Listing, call: Call): Quote {
  const { description, prices, workTime, signIn: duration, binding, scheme } = listing
  const { method, url } = call
  const memo = binding ? `${listing.memo} ${binding}` : listing.memo
  const signIn = duration === undefined ? undefined : { duration, resource: requestName(call) }
  return { method, url, memo, description, prices, workTime, signIn, binding, scheme }
}

/** Names a request's method, path and query. It leaves out the origin, since a retry may go to another node. */
export function requestName({ method, url, realm = '' }: Pick<Call, 'method' | 'url' | 'realm'>): string {
  return hash('sha256', `${method} ${realm}${url.slice(url.indexOf('/', 'https://'.length))}`, 'base64url')
}
