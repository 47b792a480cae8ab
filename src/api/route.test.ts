import { Hono } from 'hono'
import { expect, test } from 'vitest'
import { z } from 'zod'
import type { Api, ApiParts } from './api.js'
import { describedRoutes, router } from './route.js'

test('a route is recorded with its whole path, and served by its schemas', async () => {
  const api: Api = new Hono()
  const [query, response] = [z.object({ n: z.coerce.number() }), z.object({ twice: z.number() })]
  const spec = { method: 'GET', path: '/v1/twice', summary: 'Double', auth: 'none', query, response } as const
  router(api.basePath('/scrip'), {} as ApiParts)(spec, async (asked) => ({ twice: 2 * asked.query.n }))
  api.get('/other', (context) => context.text(''))
  expect(describedRoutes(api)).toEqual([{ ...spec, path: '/scrip/v1/twice' }])
  expect(await (await api.request('/scrip/v1/twice?n=4')).json()).toEqual({ twice: 8 })
})
