import { counted } from '../ui/format.js'
import { priceText } from '../wallet/prices.js'
import type { Offer } from './catalogue.js'

const units = [
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const

export function offerPrice({ prices: [price], card }: Offer): string {
  return price ? priceText(price) : card ? cardPrice(card) : 'Free'
}

export function cardPrice({ amount }: { amount: string }): string {
  return `$${BigInt(amount) / 100n}.${amount.padStart(2, '0').slice(-2)}`
}

/** Such as `1,200 credits for 30 days`. */
export function offerGives({ credits, duration }: Offer): string {
  const calls = credits === null ? 'Unlimited calls' : counted(credits, 'credit')
  if (duration === null) return calls
  const [unit, seconds] = units.find(([, length]) => duration % length === 0) ?? ['second', 1]
  return `${calls} for ${counted(Math.ceil(duration / seconds), unit)}`
}
