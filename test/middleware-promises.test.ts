import { afterAll, beforeAll } from 'vitest'
import { middlewareMarket } from './promises/middleware-market.js'
import { voucherPurse, x402Purse } from './promises/purses.js'
import { keepsThePromises } from './promises/suite.js'
import { startTestChain, type TestChain } from './support/chain.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

keepsThePromises('Express with an embedded exchange, paid by x402 exact', () =>
  middlewareMarket(chain, x402Purse, 'express', 'embedded'),
)
keepsThePromises('Hono with a remote exchange, paid by a voucher', () =>
  middlewareMarket(chain, voucherPurse, 'hono', 'remote'),
)
