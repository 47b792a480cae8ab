// Checks of single values, for callers without types and for JSON.
import { ConditionError, malformed, quote } from './error.js'

export const maxUint32 = 0xffff_ffff

/** The same memory, as a Buffer. */
export function asBuffer(value: unknown, what: string): Buffer {
  if (Buffer.isBuffer(value)) return value
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.byteLength)
  throw malformed(`The ${what} is of type ${typeof value}. Pass a Buffer or a Uint8Array.`)
}

/** A copy, so that the caller may reuse their buffer. */
export function copyBytes(value: unknown, what: string, min = 0, max = Number.POSITIVE_INFINITY): Buffer {
  const bytes = asBuffer(value, what)
  if (bytes.length >= min && bytes.length <= max) return Buffer.from(bytes)
  throw malformed(`The ${what} has ${bytes.length} bytes. It must have ${min === max ? min : `${min} to ${max}`}.`)
}

export function integer(value: unknown, what: string, min: number, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value
  throw malformed(`The ${what} is ${quote(value)}. It must be a whole number from ${min} to ${max}.`)
}

export function required<T>(value: T | undefined, what: string, remedy: string): T {
  if (value !== undefined) return value
  throw new ConditionError('incomplete', `The ${what} is not set. Call ${remedy} first.`)
}

export function jsonObject(value: unknown, what: string): Readonly<Record<string, unknown>> {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value as Record<string, unknown>
  throw malformed(`The JSON form of ${what} must be an object with a "type".`)
}

export function jsonList(value: unknown, what: string): readonly unknown[] {
  if (value === undefined) return []
  if (Array.isArray(value)) return value
  throw malformed(`"${what}" is ${quote(value)}. It must be a list.`)
}

export function allowKeys(json: object, keys: readonly string[]): void {
  const unknown = Object.keys(json).find((key) => !keys.includes(key))
  if (unknown !== undefined) throw malformed(`The key ${quote(unknown)} is unknown. The keys are: ${keys.join(', ')}.`)
}
