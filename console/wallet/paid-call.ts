import type { Fetch } from '../../src/client/call.js'
import { Problem } from '../../src/values/problem.js'
import { readableRedirect } from '../../src/values/redirect.js'

/** The page may fetch nothing from another host, so it shows a redirect and does not follow it. */
export function showingRedirects(init: RequestInit | undefined): RequestInit & { headers: Headers } {
  const headers = new Headers(init?.headers)
  headers.set(...readableRedirect)
  return { ...init, headers, cache: 'no-store' }
}

export const isCharged = ({ headers }: Response) => headers.has('scrip-receipt')

/** The exchange's word that the service failed, and that nothing was charged. */
export const isReleased = ({ headers }: Response) => headers.has('scrip-released')

/**
 * Yields the service's answer, and throws the exchange's refusal. An error that bears neither's mark is a proxy's,
 * and says nothing of the charge. Every run has the same `key`, and so the same charge.
 */
export function paidCall(payer: { fetch: Fetch }, url: string, init: RequestInit | undefined, key: string) {
  const request = { ...showingRedirects(init), redirect: 'manual' } as const
  request.headers.set('idempotency-key', key)
  return async (): Promise<Response> => {
    const { problemOf } = await import('./buying.js')
    const response = await payer.fetch(url, request)
    if (response.status < 400 || isReleased(response)) return response
    const problem = await problemOf(response)
    throw problem ?? new Problem(504, 'outcome_unknown', `Status ${response.status} came, but not from the exchange.`)
  }
}
