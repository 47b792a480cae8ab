import type { PrivateKeyAccount } from 'viem'
import type { TestChain } from '../support/chain.js'
import { drain, officialFetch, officialPayment } from '../support/x402.js'
import type { Headers, Purse } from './gateway-market.js'

/** Each call is an EIP-3009 authorization, which `pay` signs in answer to a refusal. */
export const authorizationPurse = (
  pay: (account: PrivateKeyAccount, refusal: Response) => Promise<Headers>,
  wallet = async (chain: TestChain, units: bigint) => (await chain.wallet(units)).account,
): Purse => ({
  singleUse: true,
  async buyer(chain, exchange, calls) {
    const account = await wallet(chain, 1000n * BigInt(calls))
    const refusal = await fetch(`${exchange.url}/work`, { method: 'POST' })
    const before = await chain.balanceOf(exchange.payTo)
    let absconded = false
    return {
      credential: () => pay(account, refusal.clone()),
      async charged() {
        if (absconded) return Number((await chain.balanceOf(exchange.payTo)) - before) / 1000
        return calls - Number(await chain.balanceOf(account.address)) / 1000
      },
      async abscond() {
        absconded = true
        await drain(chain, account)
      },
    }
  },
})

export const x402Purse = authorizationPurse(officialPayment)

export const voucherPurse: Purse = {
  singleUse: false,
  async buyer(chain, exchange, calls) {
    const { account } = await chain.wallet(10_000n)
    const bought = await officialFetch(account)(`${exchange.url}/scrip/v1/offers/calls-${calls}/accept`, {
      method: 'POST',
    })
    const { voucher, key } = await bought.json()
    return {
      credential: async () => ({ authorization: `Bearer ${key}` }),
      async charged() {
        const spends = await exchange.query('SELECT amount FROM journal WHERE debit = ?', [`voucher:${voucher.id}`])
        return spends.reduce((total, { amount }) => total + Number(amount), 0)
      },
    }
  },
}
