import { afterAll, beforeAll } from 'vitest'
import { gatewayMarket, type Purse } from '../promises/gateway-market.js'
import { keepsThePromises } from '../promises/suite.js'
import { startTestChain, type TestChain } from '../support/chain.js'
import { addPermit2, approve, bare, bareAsset, held, newPayer, permit2Payment } from '../support/permit2.js'
import { drain, usdc } from '../support/x402.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
  await addPermit2(chain)
})
afterAll(() => chain.stop())

/** In a token that has no EIP-3009. Its buyers abscond by taking their allowance back. */
const exact: Purse = {
  singleUse: true,
  exchange: { chain: { asset: bareAsset } },
  async buyer(chain, { url }, calls) {
    const units = 1000n * BigInt(calls)
    const payer = await newPayer(chain, { token: bare, units })
    const refusal = await fetch(`${url}/work`, { method: 'POST' })
    return {
      credential: async () => (await permit2Payment(payer, refusal)).headers,
      charged: async () => Number(units - (await held(chain, bare, payer.address))) / 1000,
      abscond: async () => void (await approve(chain, payer.address, bare, 0n)),
    }
  },
}

const upto: Purse = {
  singleUse: true,
  price: { min: '$0.001', max: '$0.001' },
  async buyer(chain, { url, payTo }, calls) {
    const units = 1000n * BigInt(calls)
    const payer = await newPayer(chain, { units })
    const refusal = await fetch(`${url}/work`, { method: 'POST' })
    const before = await held(chain, usdc, payTo)
    let absconded = false
    return {
      credential: async () => (await permit2Payment(payer, refusal)).headers,
      async charged() {
        const paid = absconded
          ? (await chain.balanceOf(payTo)) - before
          : units - (await chain.balanceOf(payer.address))
        return Number(paid) / 1000
      },
      async abscond() {
        absconded = true
        await drain(chain, payer)
      },
    }
  },
}

keepsThePromises('the gateway on SQLite, paid by x402 exact by Permit2', () => gatewayMarket(chain, exact, {}))
keepsThePromises('the gateway on SQLite, paid by x402 upto', () => gatewayMarket(chain, upto, {}))
