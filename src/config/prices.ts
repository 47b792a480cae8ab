import { isPayableIn, type Money, toUnits } from '../values/money.js'
import type { Price } from '../values/network.js'
import { InputError } from '../values/problem.js'
import type { Market, Till } from './chains.js'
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
  return tills.flatMap((till) => {
    const { network, address: asset, payTo, symbol, decimals } = till
    const fitting = amounts.filter((amount) => isPayableIn(amount, till))
    // A token's own price comes before one in dollars.
    const money = fitting.find(({ currency }) => currency !== 'USD') ?? fitting[0]
    const price = draft.attempt(path, (): Price | undefined => {
      if (fitting.filter(({ currency }) => currency === money?.currency).length > 1) {
        throw new InputError(`it has two prices in ${symbol}: keep one`)
      }
      if (!money || !payTo) return undefined
      const amount = unitsOf(draft, till, money)
      if (!least) return { network, asset, amount, payTo }
      const min = least.digits === 0n ? 0n : unitsOf(draft, till, least)
      if (min > amount) throw new InputError('min is more than max: swap them')
      return { network, asset, amount, payTo, meter: { min, symbol, decimals } }
    })
    return price ?? []
  })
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
