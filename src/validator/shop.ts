import { hash, timingSafeEqual } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import type { HttpBindings } from '@hono/node-server'
import type { Context, MiddlewareHandler } from 'hono'
import type { z } from 'zod'
import { type Jobs, Problem } from '../index.js'
import type { Terms } from '../transports/middleware/hono.js'
import type { FileOrder } from './check-file.js'
import type { Checker } from './checks/index.js'

export interface Env {
  Bindings: HttpBindings
  Variables: {
    /** Aborts once the request has its answer, or has been given up. */
    signal: AbortSignal
  }
}

export interface FileJob extends FileOrder {
  readonly rows: number
  readonly webhookUrl?: string | undefined
}

/** What the routes are built on. */
export interface Shop {
  readonly checker: Checker
  readonly jobs: Jobs<FileJob>
  isAdmin(context: Context<Env>): boolean
  /** Charges for each of the `quantity` items, or for nothing when there is none. The admin key lifts price and limit. */
  sell(terms: Omit<Terms<Context<Env>>, 'price' | 'credits' | 'perMinute'> & { perMinute: number }): MiddlewareHandler
}

/** Stands for the admin key as a job's reader. */
export const adminCredential = 'admin'

export function hasKey(headers: IncomingHttpHeaders, key: string | undefined): boolean {
  const given = headers['x-api-key'] ?? /^bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1]
  if (!key || typeof given !== 'string') return false
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', key, 'buffer'))
}

/** Throws a 422 that names the first field at fault. */
export function read<Value>(schema: z.ZodType<Value>, given: unknown): Value {
  const result = schema.safeParse(given)
  if (result.success) return result.data
  const [issue] = result.error.issues
  const field = issue?.path.join('.') || 'the body'
  throw new Problem(422, 'invalid_request', `${field}: ${issue?.message}. Mend it and send the request again.`, {
    field,
  })
}
