import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { BatchSettlementEvmScheme as ServerScheme } from '@x402/evm/batch-settlement/server'
import { paymentMiddleware, x402ResourceServer } from '@x402/express'
import express from 'express'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { installChannels } from '../../src/chain/local/channels.js'
import { localNetwork } from '../../src/values/network.js'
import { gatewayMarket, type Purse } from '../promises/gateway-market.js'
import { keepsThePromises } from '../promises/suite.js'
import { startTestChain, type TestChain } from '../support/chain.js'
import { channelBuyer, officialChannelFacilitator } from '../support/channels.js'

let chain: TestChain
let facilitator: Awaited<ReturnType<typeof officialChannelFacilitator>>
beforeAll(async () => {
  chain = await startTestChain()
  await installChannels(chain.operator)
  facilitator = await officialChannelFacilitator(chain)
})
afterAll(() => chain.stop())

/** The official facilitator makes the deposit, so that the channel has had no call. The official client signs. */
const channelPurse: Purse = {
  singleUse: true,
  exchange: { chain: { channels: {} } },
  async buyer(chain, exchange, calls) {
    const funds = 1000n * BigInt(calls)
    const buyer = await channelBuyer(chain, `${exchange.url}/work`, funds, { deposit: funds })
    expect(await facilitator.settle(await buyer.payment(0n, 0n), buyer.accepted)).toMatchObject({ success: true })
    let signed = 0n
    return {
      credential: () => buyer.voucher(1000n * signed++),
      async charged() {
        const [row] = await exchange.query<{ charged: string }>('SELECT charged FROM channels WHERE id = ?', [buyer.id])
        return Number(row?.charged ?? 0) / 1000
      },
    }
  },
}

keepsThePromises('the gateway on SQLite, paid from a channel', () => gatewayMarket(chain, channelPurse, {}))

test("the stand-in contract takes the official server's deposit, claim, payout and refund", async () => {
  const [{ address: payTo }, { account: authorizer }] = [await chain.wallet(0n), await chain.wallet(0n)]
  const official = await officialChannelFacilitator(chain, authorizer)
  const link = {
    verify: official.verify.bind(official),
    settle: official.settle.bind(official),
    getSupported: async () => official.getSupported(),
  } as never
  const scheme = new ServerScheme(payTo)
  const server = new x402ResourceServer(link).register(localNetwork, scheme as never)
  const accepts = { scheme: 'batch-settlement', price: '$0.001', network: localNetwork, payTo } as const
  const app = express().use(paymentMiddleware({ '/paid': { accepts } }, server as never))
  const listener = app.all('/paid', (_request, response) => response.json({})).listen(0, '127.0.0.1')
  await once(listener, 'listening')
  const url = `http://127.0.0.1:${(listener.address() as AddressInfo).port}/paid`
  try {
    const buyer = await channelBuyer(chain, url, 10_000n, { deposit: 10_000n })
    for (let call = 0; call < 2; call++) expect((await buyer.fetch(url)).status).toBe(200)
    await scheme.createChannelManager(link, localNetwork).claimAndSettle()
    expect([await buyer.onChain(), await chain.balanceOf(payTo)]).toEqual([{ balance: 10_000n, claimed: 2000n }, 2000n])
    expect((await buyer.fetch(url)).status).toBe(200)
    expect(await buyer.scheme.refund(url)).toMatchObject({ success: true, amount: '7000' })
    expect(await buyer.onChain()).toEqual({ balance: 3000n, claimed: 3000n })
  } finally {
    listener.close().closeAllConnections()
  }
})
