import type { z } from 'zod'
import type { Visit } from '../transports/http/counter.js'
import { RequestBody } from '../transports/http/request-body.js'
import { parseJson } from '../values/json.js'
import { InputError, Problem } from '../values/problem.js'
import { ownBodyLimit } from './api.js'

export async function readJson<Message>(
  { request, response }: Visit,
  schema: z.ZodType<Message>,
  limit = ownBodyLimit,
) {
  return parseBody(schema, await new RequestBody(request, response, limit).read())
}

export function parseBody<Message>(schema: z.ZodType<Message>, bytes: Buffer): Message {
  try {
    const result = schema.safeParse(parseJson(new TextDecoder().decode(bytes)))
    if (result.success) return result.data
    throw new InputError(result.error.issues.map(({ path, message }) => [...path, message].join(' ')).join('; '))
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    const remedy = 'Send the JSON that the manual gives for this route.'
    throw new Problem(400, 'malformed_request', `The body cannot be read: ${error.message}. ${remedy}`)
  }
}
