import { type Money, parseMoney } from '../../values/money.js'
import { InputError, messageOf } from '../../values/problem.js'
import type { Item } from '../outlet/outlet.js'
import type { Quote } from './options.js'

/** A route's terms for one request. The price and the credits are for each item. */
export interface Bill {
  readonly price: Item['price']
  readonly credits: Item['credits'] | 'free'
  readonly quantity: number
}

/** What the whole request costs, or nothing if it is free. Throws what the seller got wrong. */
export function totalOf({ price, credits, quantity }: Bill): Pick<Item, 'price' | 'credits'> | undefined {
  if (!Number.isSafeInteger(quantity) || quantity < 0) {
    throw new InputError(`paywall: quantity is ${quantity}. Give a whole number of items.`)
  }
  if (price === undefined && credits === undefined) {
    throw new InputError("paywall: there is neither a price nor credits. Give one, or say 'free'.")
  }
  if (quantity === 0 || price === 'free' || (price === undefined && credits === 'free')) return undefined
  return { price: priceTimes(price, quantity), credits: creditsTimes(credits === 'free' ? 0 : credits, quantity) }
}

export function quoteOf(bill: Bill): Quote {
  const { price, credits, quantity } = bill
  const answer = (each: string | undefined, total: string | undefined, currency: string, cost: string): Quote => ({
    confirmed_required: true,
    item_count: quantity,
    cost_per_item: each === undefined ? null : Number(each),
    total_cost: total === undefined ? null : Number(total),
    currency,
    message: `This request ${cost}. Resend it with confirmed=true to proceed.`,
  })
  if (price === 'free' || (price === undefined && credits === 'free')) return answer('0', '0', 'USD', 'is free')
  const cost = price ?? credits
  if (cost === 'plan') return answer(undefined, undefined, 'credits', 'costs the credits that your plan sets')
  const ranged = typeof cost === 'object' && 'max' in cost
  const money = moneyOf(ranged ? cost.max : [cost].flat()[0])
  const currency = price === undefined ? 'credits' : (money.currency ?? 'tokens')
  const total = decimalOf(money, quantity)
  const words = `costs ${ranged ? 'up to ' : ''}${total} ${currency} for ${quantity} item${quantity === 1 ? '' : 's'}`
  return answer(decimalOf(money, 1), total, currency, words)
}

export function moneyOf(typed: unknown): Money {
  try {
    return parseMoney(String(typed))
  } catch (error) {
    throw new InputError(`paywall: the amount ${JSON.stringify(String(typed))}: ${messageOf(error)}.`)
  }
}

function priceTimes(price: Item['price'], quantity: number): Item['price'] {
  const times = (typed: string) => {
    const money = moneyOf(typed)
    const amount = decimalOf(money, quantity)
    return money.currency === 'USD' ? `$${amount}` : `${amount} ${money.currency ?? ''}`.trim()
  }
  if (typeof price !== 'object') return price === undefined ? undefined : times(price)
  return 'max' in price ? { min: price.min && times(price.min), max: times(price.max) } : price.map(times)
}

function creditsTimes(credits: Item['credits'], quantity: number): Item['credits'] {
  if (credits === undefined || (credits === 'plan' && quantity === 1)) return credits
  const times = (count: unknown) => {
    if (/^\d+$/.test(String(count))) return BigInt(String(count)) * BigInt(quantity)
    throw new InputError(`paywall: credits is ${String(count)}. Give a whole number for each item.`)
  }
  return typeof credits === 'object' ? { min: times(credits.min), max: times(credits.max) } : times(credits)
}

function decimalOf({ digits, scale }: Money, quantity: number): string {
  const padded = String(digits * BigInt(quantity)).padStart(scale + 1, '0')
  return scale === 0 ? padded : `${padded.slice(0, -scale)}.${padded.slice(-scale)}`.replace(/\.?0*$/, '')
}
