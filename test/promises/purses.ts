import type { PrivateKeyAccount } from 'viem'
import type { TestChain } from '../support/chain.js'
import type { TestExchange } from '../support/exchange.js'
import type { StripeStandIn } from '../support/stripe.js'
import { drain, officialFetch, officialPayment } from '../support/x402.js'
import type { Headers, Purse } from './gateway-market.js'
import { callOffers } from './http-market.js'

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
    return holderOf(exchange, bought)
  },
}

export function cardPurse(stripe: StripeStandIn): Purse {
  const { secretKey, webhookSecret, url: apiUrl } = stripe
  const offers = Object.fromEntries(Object.entries(callOffers).map(([id, offer]) => [id, { ...offer, price: '$1' }]))
  return {
    singleUse: false,
    exchange: { offers, config: { cards: { secretKey, webhookSecret, apiUrl, checkoutsPerMinute: 1000 } } },
    async buyer(_chain, exchange, calls) {
      const post = (path: string, init = {}) => fetch(`${exchange.url}/scrip/v1/${path}`, { method: 'POST', ...init })
      const { id, secret, url } = await (await post(`offers/calls-${calls}/checkout`)).json()
      await post('cards/webhook', stripe.signed(stripe.pay(stripe.at(url))))
      const headers = { authorization: `Bearer ${secret}` }
      return holderOf(exchange, await post(`checkouts/${id}/collect`, { headers }))
    },
  }
}

async function holderOf(exchange: TestExchange, bought: Response) {
  const { voucher, key } = await bought.json()
  return {
    credential: async () => ({ authorization: `Bearer ${key}` }),
    async charged() {
      const spends = await exchange.query('SELECT amount FROM journal WHERE debit = ?', [`voucher:${voucher.id}`])
      return spends.reduce((total, { amount }) => total + Number(amount), 0)
    },
  }
}
