import { hash } from 'node:crypto'
import { tokenHeader } from '../../exchange/tokens/binding.js'
import { Problem } from '../../values/problem.js'

export interface TokenRequest {
  readonly exchange: string | URL
  /** The call to be made, at the API. The method is GET by default. */
  readonly url: string | URL
  readonly method?: string
  readonly body?: string | Uint8Array
  /** The proofs, and any `Idempotency-Key`. */
  readonly headers?: Readonly<Record<string, string>>
  /** One that pays a 402 buys the token with a payment. */
  readonly fetch?: (url: string, init: RequestInit) => Promise<Response>
}

export interface Token {
  readonly token: string
  /** Where to send the call: the URL that was asked for, with the route's locked and default parameters. */
  readonly url: string
  readonly expiresAt: string
  /** The token, under its header's name. */
  readonly headers: Record<string, string>
}

/**
 * Trades proofs for a token that is good for one call. A refusal is thrown as a `Problem`.
 *
 * @example
 * const { url, headers } = await requestToken({ exchange, url: `${api}/forecast/Oslo`, headers: proofHeaders(proofs) })
 * const response = await fetch(url, { headers })
 */
export async function requestToken(request: TokenRequest): Promise<Token> {
  const { exchange, url, method = 'GET', body = '', headers, fetch: send = fetch } = request
  const response = await send(new URL('/scrip/v1/tokens', exchange).href, {
    method: 'POST',
    headers: { ...headers, 'content-type': 'application/json' },
    body: JSON.stringify({ method, url, bodySha256: hash('sha256', body, 'hex') }),
    redirect: 'error',
  })
  const document = Object(await response.json().catch(() => undefined))
  if (response.ok && typeof document.token === 'string')
    return { ...document, headers: { [tokenHeader]: document.token } }
  const { code = 'not_an_exchange', detail = `${exchange} gave no token. Check the URL.`, ...extra } = document
  throw new Problem(response.status, code, detail, extra)
}
