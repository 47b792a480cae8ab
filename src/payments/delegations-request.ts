import type { z } from 'zod'
import { documentOf, exchangeCall } from '../client/exchange-requests.js'
import { messageOf, Problem } from '../values/problem.js'
import type { Connection } from './connection.js'

interface Options {
  readonly json?: object
  readonly query?: Readonly<Record<string, string | number | boolean | undefined>>
  readonly idempotencyKey?: string
}

/** Longer than an exchange waits for a settlement. */
const timeout = 120_000

/** Calls the routes under `/scrip/v1/delegations`. A failure carries the idempotency key with which to try again. */
export function requester(connection: Pick<Connection, 'url' | 'apiKey'>) {
  return async <Answer>(method: string, path: string[], schema: z.ZodType<Answer>, options: Options = {}) => {
    const { json, query = {}, idempotencyKey } = options
    const call = exchangeCall(connection.url, method, ['delegations', ...path], { json })
    const url = new URL(call.url)
    for (const [name, value] of Object.entries(query)) if (value !== undefined) url.searchParams.set(name, `${value}`)
    const headers = new Headers(call.headers)
    headers.set('authorization', `Bearer ${connection.apiKey}`)
    if (idempotencyKey !== undefined) headers.set('idempotency-key', idempotencyKey)
    const body = json ? JSON.stringify(json) : null
    try {
      const init = { method, headers, body, redirect: 'error', signal: AbortSignal.timeout(timeout) } as const
      return await documentOf(call, await fetch(url, init), schema)
    } catch (error) {
      const code = method === 'POST' ? 'outcome_unknown' : 'unreachable'
      const detail = `${url.origin} did not answer (${messageOf(error)}). See what the request did before repeating it.`
      const problem = error instanceof Problem ? error : new Problem(502, code, detail)
      throw idempotencyKey === undefined ? problem : problem.with({ idempotencyKey })
    }
  }
}
