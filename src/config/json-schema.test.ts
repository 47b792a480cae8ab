import { Ajv } from 'ajv'
import { expect, it } from 'vitest'
import { parse as parseYaml } from 'yaml'
import { faultsOf, minimal, payTo, withRoutes } from '../../test/support/configs.js'
import { jsonSchema } from './json-schema.js'

const validate = new Ajv({ allowUnionTypes: true }).compile(jsonSchema())
const env = { TO: payTo, PRICE: '$1' }

it.each([
  minimal,
  minimal.replace(payTo, `\${TO}`),
  `${minimal}    asset: { version: 2, decimals: 6 }\n    maxFeePerGas: 1.5 Gwei\n    maxDeferred: 0`,
  `${minimal}listen: 0\ncors: false\nlease: 1 minute\nlimits: { bodySize: 1.5 MB, headerSize: 8192 }\nservices:`,
  `${minimal}offers: { a: { trial: true, duration: 1h30m }, b: { price: 5, credits: "10", description: 2025 } }`,
  withRoutes('get /a/:b: FREE', '/b: 0.001', 'POST /c: .5 USDC', 'PUT /d: $ 1', `GET /e: \${PRICE}`),
  withRoutes('GET /a: { credits: { min: 0, max: 5 } }', 'GET /b: { price: $0.01, settle: deferred }'),
  `${withRoutes('GET /a: free')}    headers: { X-Version: 2, X-Debug: true }\n    mount: /v1`,
])('passes a config that Scrip reads (%#)', (source) => {
  expect(faultsOf(source, env)).toEqual([])
  validate(parseYaml(source))
  expect(validate.errors).toBeNull()
})

it.each([
  `payTo: ${payTo}`,
  `payTo: ${payTo}\nchains: {}`,
  minimal.replace(payTo, 'seller.eth'),
  minimal.replace('eip155:84532', 'base'),
  minimal.replace('http:', 'ws:'),
  `${minimal}lisen: 4020`,
  `${minimal}listen: 70000`,
  `${minimal}lease: 10`,
  `${minimal}cors: true`,
  `${minimal}offers: { a: { price: $1 } }`,
  `${minimal}offers: { a b: { price: $1, credits: 1 } }`,
  `${minimal}offers: { a: { price: $1, credits: 1, description: ${'x'.repeat(501)} } }`,
  withRoutes('GET /a:'),
  withRoutes('GET /a: {}'),
  withRoutes('GET /a: 0'),
  withRoutes('GET /a: 0,001'),
  withRoutes('GET a: free'),
  withRoutes('GET /a: { credits: 1.5 }'),
  withRoutes('GET /a: { price: 1, settle: later }'),
])('fails a config that Scrip refuses (%#)', (source) => {
  expect(faultsOf(source, env)).not.toEqual([])
  expect(validate(parseYaml(source))).toBe(false)
})

it('describes every key', () => {
  const keys: [string, { description?: string }][] = []
  JSON.stringify(jsonSchema(), (name, value) => {
    if (name === 'properties') keys.push(...Object.entries<object>(value))
    return value
  })
  expect(keys.map(([key]) => key)).toContain('idleTimeout')
  expect(keys.filter(([, schema]) => !schema.description)).toEqual([])
})
