// The part of DER that crypto-conditions use. General ASN.1 libraries read BER too, and so cannot be strict.
import { type ConditionError, malformed } from './error.js'

export const sequence = 0x30
/** The tag of a context-specific element that holds a value. */
export const primitive = (index: number) => 0x80 + index
/** The tag of a context-specific element that holds other elements. */
export const constructed = (index: number) => 0xa0 + index

function bigEndian(value: number): number[] {
  const bytes = [value & 0xff]
  for (let rest = value >>> 8; rest > 0; rest >>>= 8) bytes.unshift(rest & 0xff)
  return bytes
}

export function element(tag: number, ...contents: readonly Uint8Array[]): Buffer {
  const length = contents.reduce((sum, part) => sum + part.length, 0)
  const digits = bigEndian(length)
  const header = length < 0x80 ? [tag, length] : [tag, 0x80 + digits.length, ...digits]
  return Buffer.concat([Buffer.from(header), ...contents])
}

export function unsigned(tag: number, value: number): Buffer {
  const digits = bigEndian(value)
  return element(tag, Buffer.from((digits[0] ?? 0) < 0x80 ? digits : [0, ...digits]))
}

export function setOf(tag: number, members: readonly Buffer[]): Buffer {
  return element(tag, Buffer.concat(members.toSorted(Buffer.compare)))
}

/** Reads elements in turn, and refuses every encoding but the one that the functions above write. */
export class DerReader {
  readonly #data: Buffer
  readonly #end: number
  #at: number

  constructor(data: Buffer, start = 0, end = data.length) {
    this.#data = data
    this.#at = start
    this.#end = end
  }

  /** The index in the next element's tag, which chooses among constructed types. */
  choice(): number {
    const tag = this.#peek()
    if ((tag & 0xe0) !== constructed(0)) throw this.#fault(`the tag 0x${tag.toString(16)} begins no type`)
    return tag - constructed(0)
  }

  /** Reads the next element with `read`, which must use all of its contents. */
  within<T>(tag: number, read: (contents: DerReader) => T): T {
    const start = this.#skip(tag)
    return new DerReader(this.#data, start, this.#at).whole(read)
  }

  whole<T>(read: (reader: DerReader) => T): T {
    const value = read(this)
    if (this.#at < this.#end) throw this.#fault(`${this.#end - this.#at} bytes follow the last element`)
    return value
  }

  /** A view of the input, not a copy. */
  bytes(tag: number): Buffer {
    const start = this.#skip(tag)
    return this.#data.subarray(start, this.#at)
  }

  unsigned(tag: number): number {
    const start = this.#skip(tag)
    const length = this.#at - start
    if (length < 1 || length > 5) throw this.#fault(`an integer has ${length} bytes`, start)
    const value = this.#data.readIntBE(start, length)
    if (value < 0) throw this.#fault('an integer is negative', start)
    if (length > 1 && value < 2 ** (8 * length - 9)) throw this.#fault('an integer has a needless zero byte', start)
    return value
  }

  setOf<T>(tag: number, read: (member: DerReader) => T): T[] {
    return this.within(tag, (set) => {
      const members: T[] = []
      let previous: Buffer | undefined
      while (set.#at < set.#end) {
        const start = set.#at
        members.push(read(set))
        const current = set.#data.subarray(start, set.#at)
        if (previous && previous.compare(current) > 0) throw set.#fault('a set is not in ascending order', start)
        previous = current
      }
      return members
    })
  }

  /** Moves past the next element, and returns where its contents start. */
  #skip(tag: number): number {
    const found = this.#peek()
    if (found !== tag) throw this.#fault(`the tag is 0x${found.toString(16)} where 0x${tag.toString(16)} belongs`)
    this.#at++
    const length = this.#length()
    const start = this.#at
    if (length > this.#end - start)
      throw this.#fault(`an element claims ${length} bytes, and ${this.#end - start} are left`)
    this.#at += length
    return start
  }

  #length(): number {
    const start = this.#at
    const first = this.#peek()
    this.#at++
    if (first < 0x80) return first
    const size = first - 0x80
    if (size < 1 || size > 4) throw this.#fault('a length is indefinite or too long', start)
    let length = 0
    for (let index = 0; index < size; index++, this.#at++) length = length * 256 + this.#peek()
    if (length < Math.max(0x80, 256 ** (size - 1))) throw this.#fault('a length is not in its shortest form', start)
    return length
  }

  #peek(): number {
    const byte = this.#at < this.#end ? this.#data[this.#at] : undefined
    if (byte === undefined) throw this.#fault('the data ends early')
    return byte
  }

  #fault(what: string, at = this.#at): ConditionError {
    return malformed(`At byte ${at}, ${what}. Pass the whole value, in canonical DER.`)
  }
}
