import { afterAll, beforeAll, inject } from 'vitest'
import { startTestChain, type TestChain } from '../support/chain.js'
import { createDatabase } from '../support/postgres.js'
import { gatewayMarket } from './gateway-market.js'
import { voucherPurse, x402Purse } from './purses.js'
import { keepsThePromises } from './suite.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

for (const [name, purse] of Object.entries({ 'x402 exact': x402Purse, 'a voucher': voucherPurse })) {
  keepsThePromises(`the gateway on SQLite, paid by ${name}`, () => gatewayMarket(chain, purse, {}))
  keepsThePromises(`two gateways on one PostgreSQL with one signer, paid by ${name}`, async () =>
    gatewayMarket(chain, purse, { nodes: 2, config: { database: await createDatabase(inject('postgresUrl')) } }),
  )
}
