import { keccak256, stringToBytes } from 'viem/utils'
import type { Hex } from '../values/address.js'

/**
 * JSON in the one spelling of RFC 8785: no spaces, and members in the order of their UTF-16 code units.
 * A `bigint` is a decimal string, and a member that is `undefined` is left out.
 */
export function canonicalJson(value: unknown): string {
  const plain = JSON.stringify(value, (_name, member) => {
    if (typeof member === 'number' && !Number.isFinite(member)) throw new RangeError(`${member} cannot be serialised.`)
    return typeof member === 'bigint' ? String(member) : member
  })
  return sorted(JSON.parse(plain))
}

/** An object cannot be rebuilt in order, since members named by integers always come first. */
function sorted(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(sorted).join(',')}]`
  if (value === null || typeof value !== 'object') return JSON.stringify(value)
  const members = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))
  return `{${members.map(([name, member]) => `${JSON.stringify(name)}:${sorted(member)}`).join(',')}}`
}

/** Keccak-256 of the canonical form. Equal terms have equal hashes, whoever wrote them and however. */
export function contentHash(value: unknown): Hex {
  return keccak256(stringToBytes(canonicalJson(value)))
}
