import { type Address, parseAddress } from '../values/address.js'
import { parseDuration } from '../values/duration.js'
import { InputError } from '../values/problem.js'

/** Seconds, as a number or as digits, or text such as `'1d'`. */
export type Span = string | number

const mostSeconds = 2 ** 32 - 1

/** Parses what was typed for `name`, and names both in a refusal. */
export function readNamed<T>(name: string, typed: string, parse: (text: string) => T): T {
  try {
    return parse(typed)
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    throw new InputError(`${name} ${JSON.stringify(typed.slice(0, 80))}: ${error.message}`)
  }
}

export function readAddress(name: string, typed: string): Address {
  return readNamed(name, typed, (text) => {
    const address = parseAddress(text)
    if (BigInt(address) === 0n) throw new InputError('nobody holds the zero address, so write a real one')
    return address
  })
}

export function readSeconds(name: string, span: Span): number {
  return readNamed(name, String(span), (text) => {
    const seconds = /^\s*(\d+|0[smhdw])\s*$/.test(text) ? Number.parseInt(text, 10) : parseDuration(text) / 1000
    if (!Number.isInteger(seconds)) throw new InputError('write a whole number of seconds')
    if (seconds > mostSeconds) throw new InputError(`write at most ${mostSeconds} seconds`)
    return seconds
  })
}
