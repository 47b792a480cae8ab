import { InputError } from '../values/problem.js'

export type Fetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>

/** One request, held so that it can be sent again byte for byte. */
export interface Call {
  readonly url: URL
  readonly method: string
  readonly headers: Headers
  readonly body: Uint8Array<ArrayBuffer> | undefined
  /** The caller's own, or a random one. It is sent with a credential. */
  readonly idempotencyKey: string
  /** Whether it may be sent twice even with no credential. */
  readonly repeatable: boolean
  /** The caller's other options, such as `signal` and `redirect`. */
  readonly init: RequestInit
}

export const idempotencyHeader = 'idempotency-key'

/** Takes `fetch`'s arguments. */
export async function readCall(input: string | URL | Request, init: RequestInit = {}): Promise<Call> {
  const request = new Request(input, init)
  const { method, headers, redirect, credentials } = request
  // A Request's own signal stops following the caller's once the Request is collected.
  const signal = init.signal ?? (input instanceof Request ? input.signal : null)
  const body = ['GET', 'HEAD'].includes(method) ? undefined : new Uint8Array(await request.arrayBuffer())
  return toCall(new URL(request.url), method, new Headers(headers), body, { ...init, signal, redirect, credentials })
}

export function toCall(url: URL, method: string, headers: Headers, body: Call['body'], init: RequestInit): Call {
  return {
    url,
    method,
    headers,
    body,
    idempotencyKey: headers.get(idempotencyHeader) || crypto.randomUUID(),
    repeatable: ['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE'].includes(method),
    init,
  }
}

/** Names a call in a message. The query is left out, since it may hold secrets. */
export function nameOf({ method, url }: Call): string {
  return `${method} ${url.origin}${url.pathname}`
}

export function readUrl(typed: string | URL): URL {
  const url = URL.canParse(String(typed)) ? new URL(typed) : undefined
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new InputError(`${JSON.stringify(typed)} is not a web address: write one such as http://127.0.0.1:4020`)
  }
  if (url.username || url.password) {
    throw new InputError(`the address of ${url.host} holds a user name: send it in an Authorization header`)
  }
  return url
}
