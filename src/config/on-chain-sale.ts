import type { z } from 'zod'
import { type Address, parseAddress } from '../values/address.js'
import { isPayableIn, type Money, toUnits } from '../values/money.js'
import { InputError } from '../values/problem.js'
import type { Market } from './chains.js'
import type { OnChainSale } from './config.js'
import type { Draft } from './draft.js'
import type { offerSchema } from './schema.js'
import type { Path } from './tree.js'

type Typed = z.output<typeof offerSchema>

const nativeCoin: Address = `0x${'0'.repeat(40)}`
const mostReceivers = 16
/** Shares are counted in hundredths of a percent. */
const whole = 10_000

/** How an offer is sold in the registry of the first chain with `contracts`, if it is. */
export function readOnChainSale(draft: Draft, path: Path, typed: Typed, market: Market): OnChainSale | undefined {
  const { price: prices, receivers, trial, conditions } = typed
  const chain = market.chains.find(({ contracts }) => contracts)
  const cause = (['receivers', 'token'] as const).find((key) => typed[key] !== undefined)
  const refuse = (remedy: string) => void (cause && draft.faultOfKey([...path, cause], remedy))
  if (prices === undefined || prices === 'free')
    return refuse('a free offer pays nobody: write a price, or remove this')
  if (conditions?.length) return refuse('the offer is sold on chain, where conditions are not checked: remove them')
  // A chain with faults of its own may be the one with the contracts.
  if (
    !chain &&
    market.chains.length + market.remoteChains.length + market.solana.length < draft.keys(['chains']).length
  )
    return undefined
  if (!chain) return refuse("the offer is sold only on chain: run scrip deploy, and write the chain's contracts")
  // Sold in two places, a trial could be paid for in each before either had heard of the other.
  if (!market.payTo || (trial && !cause)) return undefined

  const paidIn = typed.token === 'native' ? undefined : (typed.token ?? chain.asset)
  const price = prices.find((each) => paidIn && isPayableIn(each, paidIn)) ?? (cause && prices[0])
  if (!price) return undefined
  const { address, symbol, decimals } = paidIn ?? nativeFor(price)
  const token = { address, symbol, decimals }
  const units = draft.attempt([...path, 'price'], () => toUnits(price, token))
  if (units === undefined) return undefined
  const lost = [nativeCoin, address, chain.contracts?.instrumentRegistry]
  const shares = draft.attempt([...path, 'receivers'], () =>
    split(units, receivers ?? { [`${market.payTo}`]: whole }, lost),
  )
  return shares && { network: chain.network, token, price: units, shares, only: cause !== undefined }
}

function nativeFor({ currency }: Money): OnChainSale['token'] {
  const named = currency !== undefined && !currency.startsWith('USD')
  return { address: nativeCoin, symbol: named ? currency : 'ETH', decimals: 18 }
}

/** Each share is rounded down, and the first receiver also gets what that leaves. */
function split(price: bigint, parts: Record<string, number>, lost: readonly (Address | undefined)[]) {
  const entries = Object.entries(parts)
  const total = entries.reduce((sum, [, part]) => sum + part, 0)
  if (total !== whole) throw new InputError(`the shares add up to ${total / 100}%: make them 100%`)
  if (entries.length > mostReceivers) throw new InputError(`write at most ${mostReceivers} receivers`)
  const shares = entries.map(([typed, part]) => ({
    receiver: parseAddress(typed),
    amount: (price * BigInt(part)) / BigInt(whole),
  }))
  for (const [index, { receiver, amount }] of shares.entries()) {
    if (lost.includes(receiver)) throw new InputError(`a share sent to ${receiver} would be lost: write a wallet`)
    if (amount === 0n) throw new InputError(`the share of ${receiver} comes to nothing: raise it, or the price`)
    if (shares.findIndex((share) => share.receiver === receiver) < index) {
      throw new InputError(`${receiver} is written twice: give it one share`)
    }
  }
  const left = shares.reduce((rest, { amount }) => rest - amount, price)
  return shares.map(({ receiver, amount }, index) => ({ receiver, amount: index === 0 ? amount + left : amount }))
}
