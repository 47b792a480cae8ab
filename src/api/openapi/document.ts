import { readFileSync } from 'node:fs'
import { z } from 'zod'
import type { Api } from '../api.js'
import { describedRoutes, type RouteSpec } from '../route.js'
import { unrouted } from './unrouted.js'

const security: Record<RouteSpec['auth'], object[]> = {
  none: [],
  own: [{ bearer: [] }, { proof: [] }, {}],
  key: [{ bearer: [] }],
  keyOrProof: [{ bearer: [] }, { proof: [] }],
  builder: [{ bearer: ['builder'] }],
  operator: [{ bearer: ['operator'] }],
}

const problem = z.looseObject({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  code: z.string(),
  detail: z.string(),
})

/** OpenAPI 3.1 for the routes that `api` serves, written from the schemas that check their requests. */
export function ownOpenApi(api: Api) {
  const { version } = JSON.parse(readFileSync(new URL('../../../package.json', import.meta.url), 'utf8'))
  const served = new Set(api.routes.map(({ method, path }) => `${method} ${path.replace(/\{.*\}/, '')}`))
  const paths: Record<string, Record<string, object>> = {}
  for (const spec of [
    ...unrouted.filter(({ method, path }) => served.has(`${method} ${path}`)),
    ...describedRoutes(api),
  ]) {
    const template = spec.path.replace(/:(\w+)/g, '{$1}')
    paths[template] = { ...paths[template], [spec.method.toLowerCase()]: operationOf(spec) }
  }
  const securitySchemes = {
    bearer: { type: 'http', scheme: 'bearer', description: "An API key, the admin token, or a voucher's key." },
    proof: { type: 'apiKey', in: 'header', name: 'Scrip-Proof', description: 'A signed challenge.' },
  }
  const components = { securitySchemes, schemas: { Problem: schemaOf(problem) } }
  return { openapi: '3.1.0', info: { title: 'Scrip', version }, paths, components }
}

function operationOf({ path, summary, auth, query, body, response, status = 200 }: RouteSpec): object {
  const { properties = {}, required = [] } = query ? schemaOf(query) : {}
  const parameters = [
    ...[...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
      name,
      in: 'path',
      required: true,
      schema: { type: 'string' },
    })),
    ...Object.entries(properties).map(([name, schema]) => ({
      name,
      in: 'query',
      required: required.includes(name),
      schema,
    })),
  ]
  const refusal = { 'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } } }
  return {
    summary,
    security: security[auth],
    parameters,
    ...(body && { requestBody: { content: contentOf(body) } }),
    responses: {
      [status]: { description: 'Success', content: contentOf(response) },
      default: { description: 'A refusal', content: refusal },
    },
  }
}

function contentOf(schema: z.ZodType): object {
  return schema instanceof z.ZodFile
    ? { 'application/octet-stream': {} }
    : { 'application/json': { schema: schemaOf(schema) } }
}

function schemaOf(schema: z.ZodType) {
  const { $schema: _dialect, ...json } = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' })
  return json
}
