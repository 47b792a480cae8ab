import type { z } from 'zod'
import type { Member } from '../../exchange/sellers.js'
import type { Visit } from '../../transports/http/counter.js'
import { Problem } from '../../values/problem.js'
import type { ApiParts } from '../api.js'
import { principalOf, requireRole } from '../principal.js'

export async function builderOf(visit: Visit, parts: ApiParts): Promise<Member> {
  const member = await principalOf(visit, parts)
  requireRole(member, 'builder')
  return member
}

/** Holds what was translated to the same schema as Scrip's own route. */
export function asOwn<Value>(schema: z.ZodType<Value>, translated: unknown): Value {
  const result = schema.safeParse(translated)
  if (result.success) return result.data
  const faults = result.error.issues.map(({ path, message }) => [...path, message].join(' ')).join('; ')
  throw new Problem(400, 'malformed_request', `The request cannot be used: ${faults}.`)
}
