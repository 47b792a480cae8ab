import { type Entry, segmentsOf } from './entries.js'

/** How to call an entry, in the terms of x402's `bazaar` extension. Nothing for a method that it cannot name. */
export function bazaarExtension(entry: Entry) {
  if (entry.tool !== undefined) return toolExtension(entry.tool, entry.description)
  const method = entry.method === 'ANY' ? 'GET' : entry.method
  const hasBody = ['POST', 'PUT', 'PATCH'].includes(method)
  if (!hasBody && !['GET', 'HEAD', 'DELETE'].includes(method)) return undefined
  const rules = Object.entries(entry.parameters)
  const queryParams = Object.fromEntries(rules.map(([name, rule]) => [name, rule.locked ?? rule.default ?? '']))
  const input = {
    type: entry.type,
    method,
    // The extension asks for an example, and the config knows nothing of bodies.
    ...(hasBody && { bodyType: 'json', body: {} }),
    ...(rules.length > 0 && { queryParams }),
  }
  const segments = segmentsOf(entry)
  const properties = {
    type: { type: 'string', const: entry.type },
    method: { type: 'string', enum: [method] },
    queryParams: { type: 'object', required: rules.filter(([, rule]) => rule.required).map(([name]) => name) },
  }
  return {
    info: { input },
    schema: {
      $schema: 'https://json-schema.org/draft/2020-12/schema',
      type: 'object',
      properties: { input: { type: 'object', properties, required: ['type', 'method'] } },
      required: ['input'],
    },
    ...(segments.some(({ name }) => name) && {
      routeTemplate: segments.map(({ text, name }) => (name ? `:${name}` : text)).join('/'),
    }),
  }
}

/** The config knows nothing of a tool's arguments, which `tools/list` gives for free. */
function toolExtension(toolName: string, description: string | undefined) {
  const properties = { type: { type: 'string', const: 'mcp' }, toolName: { type: 'string' } }
  return {
    info: {
      input: { type: 'mcp', toolName, description, transport: 'streamable-http', inputSchema: { type: 'object' } },
    },
    schema: {
      $schema: 'https://json-schema.org/draft/2020-12/schema',
      type: 'object',
      properties: { input: { type: 'object', properties, required: ['type', 'toolName', 'inputSchema'] } },
      required: ['input'],
    },
  }
}
