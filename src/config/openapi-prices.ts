import { sameAccount } from '../values/address.js'
import { isDollarCoin, type Money, parseMoney, toUnits } from '../values/money.js'
import { type Asset, otherTokens, usdcByNetwork } from '../values/network.js'
import { InputError } from '../values/problem.js'
import { itemsOf, type Members, membersOf, textOf } from './openapi-values.js'

/**
 * The price in an `x-payment-info`, in the smallest unit of `asset`: the first of its offers that is in dollars.
 * Throws the reason when there is none.
 */
export function priceIn(info: unknown, asset: Asset): bigint {
  const { offers } = membersOf(info)
  let reason: unknown
  for (const offer of itemsOf(offers).length > 0 ? itemsOf(offers) : [info]) {
    try {
      return toUnits(dollarsIn(membersOf(offer)), asset)
    } catch (error) {
      if (!(error instanceof InputError)) throw error
      reason ??= error
    }
  }
  throw reason
}

/** MPP's `amount` counts a currency's smallest unit. A `price`, as x402's directories have it, is a decimal. */
function dollarsIn({ amount, currency, price }: Members): Money {
  const decimal = textOf(price) || textOf(membersOf(price).amount)
  const digits = textOf(amount)
  if (!digits && decimal) return parseMoney(`${decimal} ${textOf(membersOf(price).currency ?? currency)}`)
  if (!digits) throw new InputError('it names no fixed amount')
  if (!/^\d{1,78}$/.test(digits) || (typeof amount === 'number' && !Number.isSafeInteger(amount))) {
    throw new InputError("its amount is not a whole number of the currency's smallest unit, in quotes")
  }
  const scale = decimalsOf(textOf(currency))
  const padded = digits.padStart(scale + 1, '0')
  return parseMoney(`$${padded.slice(0, -scale)}.${padded.slice(-scale)}`)
}

function decimalsOf(currency: string): number {
  if (/^usd$/i.test(currency)) return 2
  const token = [...Object.values(usdcByNetwork), ...Object.values(otherTokens)].find(
    ({ address, symbol }) => sameAccount(address, currency) || symbol.toLowerCase() === currency.toLowerCase(),
  )
  if (token && isDollarCoin(token.symbol)) return token.decimals
  throw new InputError('its currency is not dollars or a dollar coin that Scrip knows')
}
