import fc from 'fast-check'
import { expect, test } from 'vitest'
import { InputError } from './problem.js'
import { parseRoute, shapeOf } from './route.js'

test('a route is put under its mount, whatever its case and spacing', () => {
  expect(parseRoute(' get   /caf%C3%A9/{id}/* ', '/v1')).toEqual({
    method: 'GET',
    path: '/v1/caf%C3%A9/{id}/*',
    segments: [
      { kind: 'literal', text: 'v1' },
      { kind: 'literal', text: 'café' },
      { kind: 'parameter' },
      { kind: 'rest' },
    ],
  })
})

test.each([
  ['GET forecast', 'a method and a path'],
  ['FETCH /a', 'not a method'],
  ['GET /a?b=c', 'path alone'],
  ['GET /a*', 'whole last segment'],
  ['GET /:a.json', 'whole segment'],
  ['GET /a/../b', 'disagree'],
  ['GET /100%', '%25'],
  ['GET /Scrip/x', "Scrip's own"],
])('%s is refused with its remedy', (text, remedy) => {
  expect(() => parseRoute(text)).toThrow(remedy)
})

test('any text is refused as input, or parses to a route that parses to itself', () => {
  const part = fc.constantFrom('GET ', 'any ', '/', '/', '/', 'a', 'B', ':', '*', '{', '}', '%2f', '%41', '.', ' ')
  const property = fc.property(fc.string({ unit: part }), (text) => {
    let route: ReturnType<typeof parseRoute>
    try {
      route = parseRoute(text)
    } catch (error) {
      expect(error).toBeInstanceOf(InputError)
      return
    }
    const again = parseRoute(`${route.method} ${route.path}`)
    expect([again, shapeOf(again)]).toEqual([route, shapeOf(route)])
  })
  fc.assert(property, { seed: 1, numRuns: 2000 })
})
