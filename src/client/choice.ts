import type { Price } from '../values/network.js'
import { Problem } from '../values/problem.js'
import { assetOf, costOf, type PayableAsset } from './assets.js'
import { formatDollars } from './dollars.js'
import { printable } from './printable.js'

/** In seconds: the longest that a seller may sit on an authorization, whatever it asks for. */
const longestLifetime = 600

export interface Choice<Q> {
  readonly quote: Q
  readonly asset: PayableAsset
  /** In millionths of a dollar. */
  readonly cost: bigint
  /** Of an authorization for it, in seconds. */
  readonly lifetime: number
}

/** The first quote that is in a token of the buyer's and within the cap. `subject` names the call in a refusal. */
export function choose<Q extends { readonly price: Price; readonly lifetime: number }>(
  subject: string,
  quotes: readonly Q[],
  assets: readonly PayableAsset[],
  cap: bigint,
): Choice<Q> {
  const payable = quotes.flatMap((quote) => {
    const asset = assetOf(quote.price, assets)
    const lifetime = Math.min(Math.ceil(quote.lifetime), longestLifetime)
    return asset ? { quote, asset, cost: costOf(quote.price.amount, asset), lifetime } : []
  })
  const choice = payable.find(({ cost }) => cost <= cap)
  if (choice) return choice
  if (payable.length === 0) {
    const tokens = [...new Set(quotes.map(({ price }) => `${price.asset} on ${price.network}`))].join(', ')
    const detail = tokens
      ? `takes only ${printable(tokens)}. The buyer pays in USDC and in its listed assets, on its networks.`
      : 'takes no payment by EIP-3009, and no channel covers it. If it offers a channel, open one or top it up.'
    throw new Problem(402, 'no_payable_price', `${subject} ${detail}`)
  }
  const least = payable.reduce((a, b) => (a.cost <= b.cost ? a : b)).cost
  const detail = `costs ${formatDollars(least)}, over the cap of ${formatDollars(cap)}. Raise the cap to pay it.`
  throw new Problem(402, 'over_cap', `${subject} ${detail}`)
}
