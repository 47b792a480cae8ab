import { createContext } from 'preact'
import { useContext } from 'preact/hooks'
import type { z } from 'zod'
import type { Specs } from '../../src/api/management/specs.js'
import { Problem } from '../../src/values/problem.js'
import { request } from '../shell/request.js'

type Spec = Specs[keyof Specs]
type NameOf<S extends Spec> = S['path'] extends `/v1/admin/${infer Path}` ? `${S['method']} ${Path}` : never

/** The specs by method and path. They are read as types alone, so the page carries no schema. */
type Routes = { [S in Spec as NameOf<S>]: S }
export type Route = keyof Routes

export interface Ask<R extends Route> {
  /** The path's `:name` segments, in order. */
  readonly ids?: readonly string[]
  readonly query?: Routes[R] extends { query: infer Query }
    ? { [Name in keyof z.input<Query>]?: string | number }
    : never
  readonly body?: Routes[R] extends { body: infer Body } ? z.input<Body> : never
  readonly signal?: AbortSignal
}

export type Reply<R extends Route> = z.output<Routes[R]['response']>

/** The management routes, called with one token. */
export class Admin {
  readonly #token: string
  readonly #onRefused: (() => void) | undefined
  readonly #headers: Record<string, string>

  constructor(token: string, onRefused?: () => void, headers: Record<string, string> = {}) {
    this.#token = token
    this.#onRefused = onRefused
    this.#headers = headers
  }

  /** An action that is sent again under the same key is done once. */
  once(key: string): Admin {
    return new Admin(this.#token, this.#onRefused, { 'idempotency-key': key })
  }

  async json<R extends Route>(route: R, ask?: Ask<R>): Promise<Reply<R>> {
    return (await this.send(route, ask)).json()
  }

  async send<R extends Route>(route: R, { ids = [], query, body, signal }: Ask<R> = {}): Promise<Response> {
    const [method, pattern = ''] = route.split(' ')
    const left = [...ids]
    const path = pattern.replace(/:\w+/g, () => encodeURIComponent(left.shift() ?? ''))
    const given = Object.entries(query ?? {}).filter(([, value]) => value !== undefined && value !== '')
    const search = given.length > 0 ? `?${new URLSearchParams(given.map(([name, value]) => [name, `${value}`]))}` : ''
    const options = { method, token: this.#token, headers: this.#headers, json: body, signal }
    try {
      return await request(`/scrip/v1/admin/${path}${search}`, options)
    } catch (error) {
      if (error instanceof Problem && error.status === 401) this.#onRefused?.()
      throw error
    }
  }
}

interface Desk {
  readonly admin: Admin
  /** It rises with each action, and whatever is on the screen is read again. */
  readonly revision: number
  /** Follows an action, with what to tell the operator. */
  acted(news: string): void
}

export const DeskContext = createContext<Desk | undefined>(undefined)

export function useDesk(): Desk {
  const desk = useContext(DeskContext)
  if (!desk) throw new Error('A page of the dashboard was drawn before signing in.')
  return desk
}
