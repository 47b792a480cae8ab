import { z } from 'zod'
import { fileSchema } from './schema.js'

/** The JSON Schema of what people may type, in the draft that editors know best. */
export function jsonSchema(): Record<string, unknown> {
  return z.toJSONSchema(fileSchema, { io: 'input', target: 'draft-7' })
}
