import type { AbiParameter } from 'viem'
import { type Address, parseAddress } from '../values/address.js'
import { InputError } from '../values/problem.js'

/** Stands for the address of whoever exercises the right. */
export const callerMark = '$caller'

/** Reads an argument from JSON or from a config, where numbers and booleans may be text, into what viem encodes. */
export function toAbiValue(parameter: AbiParameter, value: unknown, caller: Address): unknown {
  const { type } = parameter
  const wrong = (what: string) => new InputError(`${parameter.name || type} is ${type}: write ${what}`)
  const list = /^(.*)\[(\d*)\]$/.exec(type)
  if (list) {
    if (!Array.isArray(value) || (list[2] && value.length !== Number(list[2])))
      throw wrong(`a list of ${list[2] || 'them'}`)
    return value.map((item) => toAbiValue({ ...parameter, type: list[1] ?? '' }, item, caller))
  }
  if ('components' in parameter) {
    const { components } = parameter
    const items = Array.isArray(value) ? value : components.map(({ name = '' }) => Object(value)[name])
    if (items.length !== components.length) throw wrong(`its ${components.length} members`)
    return components.map((component, place) => toAbiValue(component, items[place], caller))
  }
  if (!['string', 'number', 'bigint', 'boolean'].includes(typeof value)) throw wrong('one value')
  const text = String(value)
  if (type === 'string') return text
  if (type === 'address') return text === callerMark ? caller : parseAddress(text)
  if (type === 'bool') {
    if (!/^(true|false)$/i.test(text)) throw wrong('true or false')
    return text.toLowerCase() === 'true'
  }
  if (type.startsWith('bytes')) {
    const size = type.slice(5)
    if (!new RegExp(`^0x([\\da-f]{2})${size ? `{${size}}` : '*'}$`, 'i').test(text))
      throw wrong(`0x and ${size || 'whole'} bytes`)
    return text.toLowerCase()
  }
  const [, unsigned, bits] = /^(u?)int(\d*)$/.exec(type) ?? []
  const exact = /^-?\d{1,78}$/.test(text) && (typeof value !== 'number' || Number.isSafeInteger(value))
  const wrap = unsigned ? BigInt.asUintN : BigInt.asIntN
  if (bits === undefined || !exact || wrap(Number(bits || 256), BigInt(text)) !== BigInt(text)) {
    throw wrong('a whole number that fits, in digits')
  }
  return BigInt(text)
}
