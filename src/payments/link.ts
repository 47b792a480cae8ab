import type { z } from 'zod'
import type { RouteSpec } from '../api/route.js'
import type { Account } from '../client/account.js'
import { Budget } from '../client/budget.js'
import type { Call } from '../client/call.js'
import { answerOf, type Credential, deliver } from '../client/delivery.js'
import { documentOf, exchangeCall } from '../client/exchange-requests.js'
import { type Line, readLine } from '../client/line.js'
import { OnChainWallet } from '../client/on-chain.js'
import { PaymentsError, typed } from './error.js'
import type { Session } from './session.js'

type Route = Pick<RouteSpec, 'method' | 'path' | 'auth' | 'response'>

interface Parts {
  /** For the route's `:name` segments, in order. */
  readonly ids?: readonly string[]
  readonly query?: Readonly<Record<string, string | number | undefined>>
  readonly json?: unknown
  readonly idempotencyKey?: string | undefined
  readonly signal?: AbortSignal | undefined
}

/** Asks an exchange's own routes, as the holder of an API key. */
export class Link {
  readonly line: Line = readLine({ fetch: (input, init) => fetch(input, init) })
  /** One for all orders, since they share the signer's nonce. Each order brings its own cap. */
  readonly onChain: OnChainWallet
  readonly #session: Session

  constructor(
    readonly url: URL,
    session: Session,
    readonly signer: Account | undefined,
    node: URL | undefined,
  ) {
    const unlimited = { assets: [], networks: undefined, budget: new Budget(undefined, undefined) }
    this.onChain = new OnChainWallet({ line: this.line, account: signer, node, ...unlimited })
    this.#session = session
  }

  get apiKey(): string {
    const { apiKey } = this.#session
    if (apiKey) return apiKey
    throw new PaymentsError('Nobody is logged in. Call connect() first, or give nvmApiKey.', 'api_key_required')
  }

  /** Sends the request again, under one idempotency key, while that may help. */
  ask<Spec extends Route>(spec: Spec, parts: Parts = {}): Promise<z.output<Spec['response']>> {
    return typed(async () => {
      const call = this.call(spec, parts)
      const credential: Credential | undefined =
        call.repeatable || spec.auth === 'none' ? undefined : ['authorization', `Bearer ${this.apiKey}`]
      const response = answerOf(call, await deliver(this.line, call, credential))
      return (await documentOf(call, response, spec.response)) as z.output<Spec['response']>
    })
  }

  call({ method, path, auth }: Route, { ids = [], query = {}, json, idempotencyKey, signal }: Parts): Call {
    const left = [...ids]
    const segments = path.split('/').slice(2)
    const named = segments.map((segment) => (segment.startsWith(':') ? idOf(left.shift()) : segment))
    const call = exchangeCall(this.url, method, named, { json, signal })
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) call.url.searchParams.set(name, String(value))
    }
    if (auth !== 'none') call.headers.set('authorization', `Bearer ${this.apiKey}`)
    return { ...call, idempotencyKey: idempotencyKey ?? call.idempotencyKey }
  }
}

function idOf(id: unknown): string {
  if (typeof id === 'string' && id !== '') return id
  throw new PaymentsError(`An id is ${JSON.stringify(id)}. Give the one that registering or a search returned.`)
}

/** Reads a caller's arguments, and names the first fault in them. */
export function checked<Value>(schema: z.ZodType<Value>, input: unknown): Value {
  const result = schema.safeParse(input)
  if (result.success) return result.data
  const [issue] = result.error.issues
  throw new PaymentsError(`${issue?.path.join('.') || 'The arguments'}: ${issue?.message}.`)
}
