import { afterAll, beforeAll, inject } from 'vitest'
import { startTestChain, type TestChain } from '../support/chain.js'
import { createDatabase } from '../support/postgres.js'
import { voucherPurse, x402Purse } from './purses.js'
import { keepsThePromises } from './suite.js'
import { tokenMarket } from './token-market.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

keepsThePromises('tokens on SQLite, paid by a voucher', () => tokenMarket(chain, voucherPurse, {}))
keepsThePromises('tokens on two nodes and one PostgreSQL, paid by x402 exact', async () =>
  tokenMarket(chain, x402Purse, { nodes: 2, config: { database: await createDatabase(inject('postgresUrl')) } }),
)
