import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Problem } from '../../values/problem.js'
import { endpointsOf, standingOf } from './endpoints.js'
import { encodeAccessToken, keyInToken } from './token-format.js'

const runs = { seed: 6, numRuns: 200 }

test('a token yields its key however it is encoded again, and no other text yields one', () => {
  const content = { key: 'scrip_1', holder: '0x1', network: 'eip155:1', byCard: false, agentId: undefined }
  const encodings = fc.constantFrom('base64', 'base64url')
  fc.assert(
    fc.property(fc.string(), encodings, fc.nat(2), (planId, encoding, indent) => {
      const decoded = JSON.parse(atob(encodeAccessToken({ ...content, planId })))
      expect(keyInToken(Buffer.from(JSON.stringify(decoded, null, indent)).toString(encoding))).toBe('scrip_1')
      for (const other of [planId, btoa(`{"scrip_${planId}`), btoa(JSON.stringify({ payload: [`scrip_${planId}`] }))]) {
        expect(keyInToken(other)).toBeUndefined()
      }
    }),
    runs,
  )
})

test('an endpoint is read, or refused with a reason', () => {
  const pieces = fc.constantFrom('https://', 'mcp://', 'a.test', '/', ':id', '(.*)', '*', '%', '..', '@', '?', ' ', '[')
  fc.assert(
    fc.property(fc.array(pieces), (parts) => {
      try {
        expect(endpointsOf({ endpoints: [], openEndpoints: [parts.join('')] })[0]?.pattern.path).toMatch(/^\//)
      } catch (error) {
        expect(error).toBeInstanceOf(Problem)
      }
    }),
    runs,
  )
})

test.each([
  ['GET https://x/docs/a', 'open'],
  ['GET https://x/docs/premium', 'paid'],
  ['GET https://x/docs/PREMIUM/', 'paid'],
  ['GET https://x/docs/premium.json', 'paid'],
  ['GET https://x/docs/../tasks', 'unlisted'],
  ['GET https://x/docs/%2e%2e/tasks', 'unlisted'],
  ['POST http://x/agents/1/tasks?a=b', 'paid'],
  ['PUT http://x/agents/1/tasks', 'unlisted'],
  ['POST mcp://x/tools/sum', 'paid'],
])('%s is %s', (request, standing) => {
  const endpoints = endpointsOf({
    endpoints: [
      { method: 'GET', url: 'https://a.test/docs/premium' },
      { method: 'post', url: 'https://a.test/agents/(.*)/tasks' },
    ],
    openEndpoints: ['https://a.test/docs/(.*)'],
  })
  const [method = '', url = ''] = request.split(' ')
  expect(standingOf(endpoints, method, url)).toBe(standing)
})
