import { malformed } from './error.js'
import { asBuffer } from './fields.js'
import { checkLimit, limits } from './limits.js'

export function decodeBase64url(text: unknown, what: string): Buffer {
  if (typeof text !== 'string') throw malformed(`The ${what} is of type ${typeof text}. Pass a base64url string.`)
  checkLimit(Math.floor((text.length * 3) / 4), limits.maxBytes, `${what}'s size in bytes`)
  const bytes = Buffer.from(text, 'base64url')
  // Node skips what it cannot read, which would give the same bytes many spellings.
  if (bytes.toString('base64url') === text) return bytes
  throw malformed(`The ${what} is not canonical base64url. Use only A-Z, a-z, 0-9, "-" and "_", with no padding.`)
}

export const base64url = Object.freeze({
  encode: (bytes: Uint8Array): string => asBuffer(bytes, 'data').toString('base64url'),
  decode: (text: string): Buffer => decodeBase64url(text, 'text'),
})
