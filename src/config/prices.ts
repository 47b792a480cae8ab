import { type Account, isAddress } from '../values/address.js'
import { isPayableIn, type Money, parseMoney, toUnits } from '../values/money.js'
import type { Price, Token } from '../values/network.js'
import { InputError } from '../values/problem.js'
import type { Market, Till } from './chains.js'
import { type Config, tokensOf } from './config.js'
import type { Draft } from './draft.js'
import type { Path } from './tree.js'

export type TypedPrice = 'free' | readonly Money[] | { readonly min: Money; readonly max: Money }

/** A price in each token that one of the typed amounts can be paid in; none for `free`. `path` is where it was typed. */
export function readPrices(draft: Draft, path: Path, typed: TypedPrice | undefined, { tills }: Market): Price[] {
  if (typed === undefined || typed === 'free') return []
  const [amounts, least] = 'max' in typed ? [[typed.max], typed.min] : [typed, undefined]
  const symbols = new Set(tills.map(({ symbol }) => symbol.toUpperCase()))
  for (const amount of amounts) {
    if (amount.currency === undefined && symbols.size > 1) {
      draft.fault(
        path,
        'the chains have different tokens, so a bare number is ambiguous: write dollars, such as $0.001',
      )
    }
    // This only words the fault.
    if (tills[0] && !tills.some((till) => isPayableIn(amount, till))) {
      draft.attempt(path, () => tills.map((till) => unitsOf(draft, till, amount)))
    }
  }
  return tills.flatMap(({ payTo, ...till }) => {
    const price = () =>
      payTo ? priceIn({ ...till, payTo }, amounts, least, (money) => unitsOf(draft, till, money)) : undefined
    return draft.attempt(path, price) ?? []
  })
}

/**
 * The prices for what a program names at run time, as `scrip.yaml` would have them. Another payee than the config's
 * is paid only on EVM networks.
 */
export function pricesIn(
  config: Config,
  typed: string | readonly string[] | { readonly min?: string | undefined; readonly max: string },
  payTo: Account = config.payTo,
): Price[] {
  const range = typeof typed === 'object' && 'max' in typed ? typed : undefined
  const amounts = (range ? [range.max] : [typed].flat()).map((text) => parseMoney(String(text)))
  const least = range && parseMoney(range.min ?? '0')
  const tokens = tokensOf(config).flatMap((token) => {
    if (isAddress(token.address)) return { ...token, payTo }
    return payTo === config.payTo ? token : []
  })
  const symbols = [...new Set(tokens.map(({ symbol }) => symbol))]
  for (const amount of amounts) {
    if (amount.digits === 0n) throw new InputError('a price cannot be zero')
    if (!tokens.some((token) => isPayableIn(amount, token)) || (!amount.currency && symbols.length > 1)) {
      throw new InputError(`write it in dollars or in one of ${symbols.join(', ')}`)
    }
  }
  return tokens.flatMap((token) => priceIn(token, amounts, least, (money) => toUnits(money, token)) ?? [])
}

function priceIn(
  token: Token & Pick<Price, 'network' | 'payTo'>,
  amounts: readonly Money[],
  least: Money | undefined,
  units: (money: Money) => bigint,
): Price | undefined {
  const { network, address: asset, payTo, symbol, decimals } = token
  const fitting = amounts.filter((amount) => isPayableIn(amount, token))
  // A token's own price comes before one in dollars.
  const money = fitting.find(({ currency }) => currency !== 'USD') ?? fitting[0]
  if (!money) return undefined
  if (fitting.filter(({ currency }) => currency === money.currency).length > 1) {
    throw new InputError(`it has two prices in ${symbol}: keep one`)
  }
  const amount = units(money)
  if (!least) return { network, asset, amount, payTo }
  const min = least.digits === 0n ? 0n : units(least)
  if (min > amount) throw new InputError('min is more than max: swap them')
  return { network, asset, amount, payTo, meter: { min, symbol, decimals } }
}

export function unitsOf(
  draft: Draft,
  till: Pick<Till, 'network' | 'path' | 'symbol' | 'decimals'>,
  amount: Money,
): bigint {
  try {
    return toUnits(amount, till)
  } catch (error) {
    // The remedy would repeat the token's symbol and decimals.
    if (!['symbol', 'decimals'].some((key) => draft.fromEnvironment([...till.path, key]))) throw error
    throw new InputError(`it does not fit the asset of ${till.network}: check its unit and its decimal places`)
  }
}
