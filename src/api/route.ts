import type { Context } from 'hono'
import type { z } from 'zod'
import type { Member } from '../exchange/sellers.js'
import type { Visit } from '../transports/http/counter.js'
import { Problem } from '../values/problem.js'
import { type Api, type ApiParts, ownBodyLimit } from './api.js'
import { parseBody } from './json-body.js'
import { principalOf, proverOf, requireRole } from './principal.js'

/** All that is needed to check a route's requests, and to describe it. */
export interface RouteSpec {
  readonly method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE'
  /** With `:name` for a segment. */
  readonly path: string
  readonly summary: string
  /**
   * `key` is any API key, and `builder` a builder's or the operator's. `keyOrProof` also takes a signed challenge,
   * as a buyer. With `own`, the handler checks a credential of its own kind.
   */
  readonly auth: 'none' | 'own' | 'key' | 'keyOrProof' | 'builder' | 'operator'
  readonly query?: z.ZodType
  readonly body?: z.ZodType
  readonly response: z.ZodType
  /** Of a success. By default, 200. */
  readonly status?: 200 | 201
}

type Parsed<Schema> = Schema extends z.ZodType ? z.output<Schema> : undefined

interface Asked<Spec extends RouteSpec> {
  readonly visit: Visit
  readonly principal: Spec['auth'] extends 'none' | 'own' ? undefined : Member
  readonly query: Parsed<Spec['query']>
  readonly body: Parsed<Spec['body']>
  param(name: string): string
}

type Handler<Spec extends RouteSpec> = (asked: Asked<Spec>) => Promise<z.input<Spec['response']> | Response>

/**
 * Yields a function that serves a route by its spec, and records the spec for `describedRoutes`.
 *
 * @example
 * const route = router(api, parts)
 * route(specs.account, async ({ principal }) => ({ ...principal, keyId: principal.keyId ?? null }))
 */
export function router(api: Api, parts: ApiParts) {
  return <Spec extends RouteSpec>(spec: Spec, handle: Handler<Spec>): void => {
    async function handler(context: Context<{ Bindings: Visit }>): Promise<Response> {
      const visit = context.env
      const signed = spec.auth === 'keyOrProof' && visit.request.headers.authorization === undefined
      const call = signed || spec.body ? parts.counter.call(visit, ownBodyLimit, !signed) : undefined
      const principal = call && signed ? await proverOf(call, parts) : await memberFor(spec, visit, parts)
      const bytes = spec.body && (await call?.body.read())
      const body = spec.body && parseBody(spec.body, bytes?.length ? bytes : Buffer.from('{}'))
      const query = spec.query && parseQuery(spec.query, context.req.query())
      const param = (name: string) => context.req.param(name) ?? ''
      const result = await handle({ visit, principal, query, body, param } as Asked<Spec>)
      return result instanceof Response ? result : Response.json(result, { status: spec.status ?? 200 })
    }
    api.on(spec.method, spec.path, Object.assign(handler, { spec }))
  }
}

/** The specs of the routes served so far, each with its whole path. */
export function describedRoutes(api: Api): RouteSpec[] {
  return api.routes.flatMap(({ path, handler }) => ('spec' in handler ? { ...(handler.spec as RouteSpec), path } : []))
}

async function memberFor({ auth }: RouteSpec, visit: Visit, parts: ApiParts): Promise<Member | undefined> {
  if (auth === 'none' || auth === 'own') return undefined
  const member = await principalOf(visit, parts)
  if (auth === 'builder' || auth === 'operator') requireRole(member, auth)
  return member
}

function parseQuery(schema: z.ZodType, query: Record<string, string>): unknown {
  const result = schema.safeParse(query)
  if (result.success) return result.data
  const faults = result.error.issues.map(({ path, message }) => [...path, message].join(' ')).join('; ')
  throw new Problem(400, 'malformed_request', `The query cannot be read: ${faults}.`)
}
