import { hash } from 'node:crypto'
import type { Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import type { Quote } from '../rail.js'

/** Money that is `sent` has left its payer, and cannot be sent again on other terms. */
export type Money = 'promised' | 'sent'

/** How a challenge names its route or offer. */
export function routeName({ memo }: Quote): string {
  return hash('sha256', memo, 'base64url').slice(0, 22)
}

/** Throws unless a challenge's route and price are this call's. Money that was sent outlasts a fall in the price. */
export function checkListed(quote: Quote, route: string, price: Price, money: Money): void {
  const refused = (cause: string) => new Problem(402, 'invalid_challenge', `${cause} Pay a fresh challenge.`)
  if (route !== routeName(quote)) throw refused('The challenge is for another route, and is still good there.')
  const listed = quote.prices.find(
    ({ network, asset, payTo }) => network === price.network && asset === price.asset && payTo === price.payTo,
  )
  if (!listed || (money === 'sent' ? price.amount < listed.amount : price.amount !== listed.amount)) {
    throw refused('The challenge is for another price than this call has.')
  }
}
