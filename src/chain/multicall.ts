import type { Address, Hex } from '../values/address.js'

export interface ContractCall {
  readonly to: Address
  readonly data: Hex
}

/** One 32-byte ABI word, in lower case and without `0x`. */
export function word(value: Hex | bigint | number): string {
  return (typeof value === 'string' ? value.slice(2).toLowerCase() : value.toString(16)).padStart(64, '0')
}

/*
 * Multicall3's aggregate3, written out by hand because every payment passes through it twice and a general
 * encoder would be the slowest step of the call. The tests hold both functions to viem's.
 */

/** Every call is allowed to fail without failing the others. */
export function encodeAggregate(calls: readonly ContractCall[]): Hex {
  let offsets = ''
  let tuples = ''
  for (const { to, data } of calls) {
    const bytes = (data.length - 2) / 2
    offsets += word(32 * calls.length + tuples.length / 2)
    tuples += word(to) + word(1) + word(96) + word(bytes) + data.slice(2).padEnd(64 * Math.ceil(bytes / 32), '0')
  }
  return `0x82ad56cb${word(32)}${word(calls.length)}${offsets}${tuples}`
}

/** What each call returned, or `undefined` for one that failed. */
export function decodeAggregate(result: Hex, count: number): (Hex | undefined)[] {
  const slice = (byte: number, length: number) => {
    const text = result.slice(2 + 2 * byte, 2 + 2 * (byte + length))
    if (text.length !== 2 * length) throw new RangeError('The result of aggregate3 is cut short.')
    return text
  }
  const numberAt = (byte: number) => Number.parseInt(slice(byte, 32), 16)
  const list = numberAt(0) + 32
  if (numberAt(list - 32) !== count) throw new RangeError(`aggregate3 did not return ${count} results.`)
  return Array.from({ length: count }, (_, index): Hex | undefined => {
    const tuple = list + numberAt(list + 32 * index)
    const data = tuple + numberAt(tuple + 32)
    return numberAt(tuple) === 0 ? undefined : `0x${slice(data + 32, numberAt(data))}`
  })
}
