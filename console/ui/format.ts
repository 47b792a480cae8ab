import { formatMoney } from '../../src/values/money.js'

/** An amount of a token's smallest unit, exactly: `1,200.5 USDC`. */
export function money(amount: string | bigint, token: { symbol?: string; decimals?: number }): string {
  const text = formatMoney(BigInt(amount), { symbol: token.symbol ?? 'units', decimals: token.decimals ?? 0 })
  return text.replace(/\d+/, count)
}

export function count(value: string | number | bigint): string {
  return BigInt(value).toLocaleString('en')
}

/** `1 credit`, `1,200 credits`. */
export function counted(value: string | number | bigint, noun: string): string {
  return `${count(value)} ${noun}${BigInt(value) === 1n ? '' : 's'}`
}

export function dateTime(time: string | number | Date): string {
  return new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'short' })
}

/** The two ends of an address, a hash or an id. */
export function short(id: string): string {
  return id.length > 16 ? `${id.slice(0, 8)}…${id.slice(-4)}` : id
}
