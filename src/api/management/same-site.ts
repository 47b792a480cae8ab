import type { IncomingMessage } from 'node:http'
import { Problem } from '../../values/problem.js'

/** Whether a request is plainly for a management route. Any other spelling is still refused by the route itself. */
export function isManagement({ url = '' }: IncomingMessage): boolean {
  return /^\/scrip\/v1\/admin(?:[/?]|$)/.test(url)
}

/** Refuses what a page of another origin sent. It drops `Origin`, so that no answer gets CORS headers. */
export function requireSameSite({ headers }: IncomingMessage, publicUrl: string | undefined): void {
  const { origin, host, 'sec-fetch-site': site } = headers
  delete headers.origin
  const own = [`http://${host}`, `https://${host}`, publicUrl && new URL(publicUrl).origin]
  if ((origin === undefined || own.includes(origin)) && [undefined, 'same-origin', 'none'].includes(site)) return
  const detail = "Management routes answer only the exchange's own pages. Behind a proxy, set publicUrl."
  throw new Problem(403, 'cross_site_request', detail)
}
