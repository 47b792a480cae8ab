import { posix } from 'node:path'
import fc from 'fast-check'
import { Hono } from 'hono'
import { describe, expect, test } from 'vitest'
import { Problem } from '../../values/problem.js'
import { parseRoute, shapeOf } from '../../values/route.js'
import { Router } from './router.js'

function routerOf(prices: Record<string, number>) {
  const routes = Object.entries(prices).map(([name, price]) => ({ name, price, pattern: parseRoute(name) }))
  const router = new Router(routes, (route, other) => route.price >= other.price)
  return (line: string) => {
    const [, method, path, query] = /^(\S+) ([^?]*)(.*)$/s.exec(line)
    try {
      const match = router.match(method, path, query)
      return { ...match.route, forwarded: `/${match.path.encoded.join('/')}` }
    } catch (error) {
      if (!(error instanceof Problem)) throw error
      return { name: error.code }
    }
  }
}

describe('a request', () => {
  const match = routerOf({
    'GET /': 0,
    'GET /docs/*': 0,
    'GET /docs/premium': 5,
    'GET /docs/report.csv': 1,
    'GET /docs/report': 2,
    'HEAD /docs/*': 0,
    'GET /forecast/:city': 1,
    'GET /forecast/all': 9,
    'GET /café/:item/price': 1,
    'ANY /items/*': 1,
    'DELETE /items/:id': 7,
  })

  test.each([
    ['GET /', 'GET /'],
    ['GET /docs', 'GET /docs/*'],
    ['GET /docs/a/b.css', 'GET /docs/*'],
    ['GET /docs/a%2Fb', 'GET /docs/*'],
    ['GET /docs/premium', 'GET /docs/premium'],
    ['GET /docs/premium/', 'GET /docs/premium'],
    ['GET /docs/%70remium', 'GET /docs/premium'],
    ['HEAD /docs/premium', 'GET /docs/premium'],
    ['GET /docs/report.csv', 'GET /docs/report.csv'],
    ['GET /forecast/S%C3%A3o%20Paulo', 'GET /forecast/:city'],
    ['GET /forecast/St.%20Louis?units=%25', 'GET /forecast/:city'],
    ['GET /forecast/all', 'GET /forecast/all'],
    ['GET /caf%C3%A9/C%23/price', 'GET /café/:item/price'],
    ['GET /caf\xc3\xa9/tea/price', 'GET /café/:item/price'],
    ['DELETE /items/1', 'DELETE /items/:id'],
    ['POST /items/1?_method=PUT', 'ANY /items/*'],
    ['POST /forecast/oslo', 'route_not_found'],
    ['GET /forecast', 'route_not_found'],
    ['GET /FORECAST/oslo', 'route_not_found'],
    ['GET /forecast/ALL', 'ambiguous_path'],
    ['GET /forecast/all.json', 'ambiguous_path'],
    ['GET /forecast/oslo%2Fadmin', 'ambiguous_path'],
    ['GET /docs/..%5cadmin', 'ambiguous_path'],
    ['POST /items/1?%5Fmethod=delete', 'ambiguous_path'],
    ['GET /docs/%zz', 'malformed_request'],
  ])('%s goes to %s', (line, name) => {
    expect(match(line).name).toBe(name)
  })
})

const word = fc.constantFrom('a', 'b', 'cc')
const pattern = fc
  .tuple(fc.array(fc.oneof(word, word, fc.constant(':p')), { maxLength: 3 }), fc.boolean())
  .map(([parts, rest]) => `/${[...parts, ...(rest ? ['*'] : [])].join('/')}`)
const table = fc.uniqueArray(fc.tuple(pattern, fc.nat(3)), {
  minLength: 3,
  selector: ([path]) => shapeOf(parseRoute(path)),
})

/** Literal, then parameter, then wildcard, from the left: the order in which a seller registers handlers. */
const rank = (path: string) =>
  path
    .replace(/[a-c]+/g, '0')
    .replaceAll(':p', '1')
    .replace('*', '2')
const bySpecificity = (routes: [string, number][]) => routes.toSorted(([a], [b]) => (rank(a) < rank(b) ? -1 : 1))

const decoded = (path: string) => path.replace(/%([\da-f]{2})/gi, (_, code) => String.fromCharCode(Number(`0x${code}`)))

/** How families of servers bring a path to the form that they route. */
const servers: Record<string, (path: string) => string> = {
  'as sent': (path) => path,
  'without case or trailing slash': (path) => path.toLowerCase().replace(/(.)\/$/, '$1'),
  'by the URL standard': (path) => new URL(path, 'http://upstream').pathname,
  'decoded and merged': (path) => posix.normalize(decoded(path)),
  'without matrix parameters': (path) => posix.normalize(decoded(path.replace(/;[^/]*/g, ''))),
  'as Windows names': (path) =>
    posix.normalize(decoded(decoded(path)).replaceAll('\\', '/').toLowerCase()).replace(/[. ]+(?=\/|$)/g, ''),
}

test('the most specific route wins', () => {
  const property = fc.property(table, fc.array(word, { maxLength: 4 }), (routes, parts) => {
    const path = `/${parts.join('/')}`
    const fits = ([route]: [string, number]) =>
      new RegExp(`^${route.replaceAll(':p', '[^/]+').replace('/*', '(/.*)?')}$`).test(path)
    const expected = bySpecificity(routes).find(fits)?.[0] ?? 'route_not_found'
    expect(routerOf(Object.fromEntries(routes.map(([route]) => [route, 1])))(`GET ${path}`).name).toBe(expected)
  })
  fc.assert(property, { seed: 1, numRuns: 2000 })
})

test('no spelling that is forwarded is read by any server as a dearer route', async () => {
  const noise = ['A', 'CC', '%61', '%2561', '/', '//', '%2f', '%5c', '\\', '.', '..', '%2e', ';x', '%20']
  const piece = fc.oneof(
    { weight: 3, arbitrary: word.map((text) => `/${text}`) },
    { weight: 2, arbitrary: fc.constantFrom(...noise) },
  )
  const spellings = fc.array(
    fc.array(piece, { maxLength: 5 }).map((pieces) => pieces.join('').replace(/^\/?/, '/')),
    { minLength: 30 },
  )
  let forwardedCount = 0
  const property = fc.asyncProperty(table, spellings, async (routes, paths) => {
    const match = routerOf(Object.fromEntries(routes))
    const app = new Hono({ getPath: (request) => request.headers.get('path') })
    for (const [route, price] of bySpecificity(routes)) app.get(route, (context) => context.text(String(price)))
    for (const path of paths) {
      const { price, forwarded } = match(`GET ${path}`)
      if (forwarded === undefined) continue
      forwardedCount++
      for (const [name, read] of Object.entries(servers)) {
        const response = await app.request('/', { headers: { path: read(forwarded).replaceAll(' ', '+') } })
        if (response.ok) expect(Number(await response.text()), `${path} ${name}`).toBeLessThanOrEqual(price)
      }
    }
  })
  await fc.assert(property, { seed: 1, numRuns: 150 })
  expect(forwardedCount).toBeGreaterThan(1000)
})
