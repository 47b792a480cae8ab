import { drain, officialFetch, officialPayment } from '../support/x402.js'
import type { Purse } from './gateway-market.js'

/** Each call is signed by the official x402 client. */
export const x402Purse: Purse = {
  singleUse: true,
  async buyer(chain, exchange, calls) {
    const { account } = await chain.wallet(1000n * BigInt(calls))
    const refusal = await fetch(`${exchange.url}/work`, { method: 'POST' })
    const before = await chain.balanceOf(exchange.payTo)
    let absconded = false
    return {
      credential: () => officialPayment(account, refusal),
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
}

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
