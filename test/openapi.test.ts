import { Ajv2020 } from 'ajv/dist/2020.js'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { startTestChain, type TestChain } from './support/chain.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { officialFetch } from './support/x402.js'

type Content = { content?: Record<string, { schema?: object }> }
type Operation = { requestBody?: Content; responses: Record<string, Content>; parameters: { name: string }[] }

let chain: TestChain
let exchange: TestExchange
let paths: Record<string, Record<string, Operation>>
const ajv = new Ajv2020({ strict: false, validateFormats: false, unicodeRegExp: true })
const schemaIn = (part: Content | undefined) => part?.content?.['application/json']?.schema

beforeAll(async () => {
  chain = await startTestChain()
  exchange = await startExchange(chain)
  paths = (await (await fetch(`${exchange.url}/scrip/v1/openapi.json`)).json()).paths
})
afterAll(async () => {
  await exchange.stop()
  await chain.stop()
})

test("Scrip's own routes are described by valid schemas, as far as they are on", () => {
  const parts = Object.values(paths).flatMap((item) =>
    Object.values(item).flatMap((each) => [each.requestBody, ...Object.values(each.responses)]),
  )
  expect(parts.flatMap((part) => schemaIn(part) ?? []).filter((schema) => !ajv.validateSchema(schema))).toEqual([])
  expect(schemaIn(paths['/scrip/v1/plans'].post.requestBody)).toMatchObject({
    required: expect.arrayContaining(['price']),
  })
  expect(paths['/scrip/v1/agents'].get.parameters.map(({ name }) => name)).toContain('tag')
  expect(paths).toHaveProperty(['/scrip/v1/documents/{did}/parts/{part}', 'put'])
  expect(paths).not.toHaveProperty(['/scrip/facilitator/settle'])
})

test('real answers fit their descriptions', async () => {
  const { account } = await chain.wallet(10_000n)
  const bought = await (
    await officialFetch(account)(`${exchange.url}/scrip/v1/offers/ten/accept`, { method: 'POST' })
  ).json()
  expect(ajv.validate(schemaIn(paths['/scrip/v1/offers/{id}/accept'].post.responses[200]) ?? false, bought)).toBe(true)
  const ids: Record<string, string> = { offers: 'ten', vouchers: 'current', plans: 'ten' }
  for (const path of [
    'offers',
    'offers/{id}',
    'offers/{id}/instrument',
    'vouchers/{id}',
    'vouchers/{id}/keys',
    'plans',
    'plans/{id}',
  ]) {
    const url = `${exchange.url}/scrip/v1/${path.replace('{id}', ids[path.split('/')[0]])}`
    const answer = await (await fetch(url, { headers: { authorization: `Bearer ${bought.key}` } })).json()
    ajv.validate(schemaIn(paths[`/scrip/v1/${path}`].get.responses[200]) ?? false, answer)
    expect([path, ajv.errors]).toEqual([path, null])
  }
})
