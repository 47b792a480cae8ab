import { Problem } from '../../src/values/problem.js'

interface Options {
  readonly method?: string
  /** Sent as a bearer token. */
  readonly token?: string | undefined
  readonly json?: unknown
  readonly body?: FormData | undefined
  readonly headers?: Record<string, string>
  readonly signal?: AbortSignal
}

/** Calls the exchange, by a path such as `/scrip/v1/offers`. A refusal is thrown as a `Problem`. */
export async function request(path: string, { token, json, headers, ...init }: Options = {}): Promise<Response> {
  const response = await fetch(path, {
    ...init,
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(json !== undefined && { 'content-type': 'application/json' }),
      ...headers,
    },
    body: json === undefined ? init.body : JSON.stringify(json),
  }).catch((error) => {
    if (init.signal?.aborted) throw error
    throw new Problem(503, 'unreachable', 'The exchange did not answer. Check your connection, and try again.')
  })
  if (!response.ok) throw await problemIn(response)
  return response
}

export async function requestJson<T>(path: string, options?: Options): Promise<T> {
  return (await request(path, options)).json()
}

export async function problemIn(response: Response): Promise<Problem> {
  const { code, detail } = (await response.json().catch(() => undefined)) ?? {}
  return typeof code === 'string' && typeof detail === 'string'
    ? new Problem(response.status, code, detail)
    : new Problem(response.status, 'unexpected_answer', `The answer had status ${response.status}. Try again.`)
}
