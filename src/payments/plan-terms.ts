import { type Address, parseAddress } from '../values/address.js'
import { messageOf } from '../values/problem.js'
import { PaymentsError } from './error.js'

/** In seconds, as are the three below. A month and a year are the averages that Nevermined's SDK uses. */
export const ONE_DAY_DURATION = 86_400n
export const ONE_WEEK_DURATION = 7n * ONE_DAY_DURATION
export const ONE_MONTH_DURATION = 2_629_746n
export const ONE_YEAR_DURATION = 31_557_600n

const zeroAddress: Address = '0x0000000000000000000000000000000000000000'

export interface PlanPriceConfig {
  /** The zero address stands for the native coin, and for a card price. */
  readonly tokenAddress?: Address | undefined
  /** In the smallest unit. A free plan has none. */
  readonly amounts: readonly bigint[]
  readonly receivers: readonly string[]
  readonly isCrypto: boolean
  readonly currency?: string | undefined
}

export interface PlanCreditsConfig {
  readonly isRedemptionAmountFixed: boolean
  /** 0 for a plan that does not expire. */
  readonly durationSecs: bigint
  /** The credits that one order grants. */
  readonly amount: bigint
  /** What one call costs at least, and at most. */
  readonly minAmount: bigint
  readonly maxAmount: bigint
}

function cryptoPrice(amount: bigint, receiver: string, tokenAddress: string = zeroAddress): PlanPriceConfig {
  return {
    tokenAddress: address('tokenAddress', tokenAddress),
    amounts: [count('amount', amount)],
    receivers: [address('receiver', receiver)],
    isCrypto: true,
  }
}

function credits(amount: bigint, min: bigint, max: bigint): PlanCreditsConfig {
  const [minAmount, maxAmount] = [count('The least credits per call', min), count('The most credits per call', max)]
  if (minAmount > maxAmount) throw new PaymentsError(`A call cannot cost from ${min} to ${max} credits. Swap the two.`)
  const isRedemptionAmountFixed = false
  return { isRedemptionAmountFixed, durationSecs: 0n, amount: count('The credits', amount), minAmount, maxAmount }
}

/** Builds the terms that a plan is registered with. None of these asks the exchange. */
export const configBuilders = {
  ONE_DAY_DURATION,
  ONE_WEEK_DURATION,
  ONE_MONTH_DURATION,
  ONE_YEAR_DURATION,
  getCryptoPriceConfig: cryptoPrice,
  getERC20PriceConfig: (amount: bigint, tokenAddress: string, receiver: string): PlanPriceConfig =>
    cryptoPrice(amount, receiver, address('tokenAddress', tokenAddress)),
  getNativeTokenPriceConfig: (amount: bigint, receiver: string): PlanPriceConfig => cryptoPrice(amount, receiver),
  getFreePriceConfig: (): PlanPriceConfig => ({
    tokenAddress: zeroAddress,
    amounts: [],
    receivers: [],
    isCrypto: true,
  }),
  /** A card price. `amount` is in millionths of a dollar, as USDC is. */
  getFiatPriceConfig: (amount: bigint, receiver: string, currency = 'USD'): PlanPriceConfig => ({
    ...cryptoPrice(amount, receiver),
    isCrypto: false,
    currency,
  }),
  getFixedCreditsConfig: (granted: bigint, perCall = 1n): PlanCreditsConfig => ({
    ...credits(granted, perCall, perCall),
    isRedemptionAmountFixed: true,
  }),
  getDynamicCreditsConfig: (granted: bigint, min = 1n, max = 1n): PlanCreditsConfig => credits(granted, min, max),
  getExpirableDurationConfig: (seconds: bigint): PlanCreditsConfig => ({
    ...credits(1n, 1n, 1n),
    durationSecs: count('The duration', seconds),
  }),
  getNonExpirableDurationConfig: (): PlanCreditsConfig => credits(1n, 1n, 1n),
}

function count(name: string, value: unknown): bigint {
  if ((typeof value === 'bigint' || Number.isSafeInteger(value)) && Number(value) >= 0) return BigInt(String(value))
  throw new PaymentsError(`${name} is ${String(value)}. Write a whole number from 0 up, such as 100n.`)
}

function address(name: string, value: string): Address {
  try {
    return parseAddress(String(value))
  } catch (cause) {
    throw new PaymentsError(`${name}: ${messageOf(cause)}.`, 'invalid_input', { cause })
  }
}
