import { type Entry, priceText } from './entries.js'

/** What an entry costs and gives, in sentences. */
export function termsText(entry: Entry): string {
  const { voucher, offers, conditional, extensions } = entry
  const required = Object.entries(entry.parameters).flatMap(([name, rule]) => (rule.required ? name : []))
  return [
    costText(entry),
    voucher && voucherText(voucher),
    offers.length > 0 && `Takes vouchers of: ${offers.join(', ')}.`,
    required.length > 0 && `Needs in the query: ${required.join(', ')}.`,
    conditional && 'Has conditions, which a refusal lists.',
    extensions.includes('sign-in-with-x') && 'Once paid for, a URL is free for a time by sign-in-with-x.',
  ]
    .filter(Boolean)
    .join(' ')
}

function costText({ prices, credits }: Entry): string {
  const costs = new Set(prices.map((price) => `${price.meter ? 'up to ' : ''}${priceText(price)}`))
  if (credits) costs.add(`${credits.min < credits.max ? `${credits.min} to ` : ''}${counted(credits.max, 'credit')}`)
  return costs.size > 0 ? `Costs ${[...costs].join(' or ')}.` : 'Free.'
}

function voucherText({ credits, duration, services, trial }: NonNullable<Entry['voucher']>): string {
  const calls = credits === undefined ? 'unlimited calls' : counted(credits, 'credit')
  const where = services ? ` at ${services.join(', ')}` : ''
  const time = duration === undefined ? '' : ` for ${durationText(duration)}`
  return `Gives ${calls}${where}${time}${trial ? ', once for each address' : ''}.`
}

function durationText(ms: number): string {
  const units = Object.entries({ day: 86_400_000, hour: 3_600_000, minute: 60_000 })
  const [unit, length] = units.find(([, each]) => ms % each === 0) ?? ['second', 1000]
  return counted(ms / length, unit)
}

function counted(count: bigint | number, unit: string): string {
  return `${count} ${unit}${Number(count) === 1 ? '' : 's'}`
}
