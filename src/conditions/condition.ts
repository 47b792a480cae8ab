import { decodeBase64url } from './base64url.js'
import { constructed, DerReader, element, primitive, unsigned } from './der.js'
import { malformed, quote } from './error.js'
import { allowKeys, asBuffer, copyBytes, integer, jsonList, jsonObject, maxUint32, required } from './fields.js'
import { checkLimit, limits } from './limits.js'
import { idOf, isCompound, knownName, nameOf, type TypeName } from './types.js'

export interface ConditionJson {
  readonly type: TypeName
  /** The hash, in base64url. */
  readonly fingerprint: string
  readonly cost: number
  /** Only for the prefix and threshold types. */
  readonly subtypes?: readonly TypeName[]
}

const scheme = 'ni:///sha-256;'
/** Well past the longest that a condition can have. */
const maxUriLength = 512

/**
 * A commitment to a fulfillment: its type, hash and cost, and the types within it.
 *
 * @example
 * Condition.fromUri('ni:///sha-256;47DEQpj8HBSa-_TImW-5JCeuQeRkm5NMpJWZG3hSuFU?fpt=preimage-sha-256&cost=0').validate()
 */
export class Condition {
  static readonly MAX_COST: number = limits.maxCost

  type: number | undefined
  hash: Buffer | undefined
  cost: number | undefined
  subtypes: ReadonlySet<TypeName> = new Set()

  /** Parameters and subtypes may be in any order, since the draft and its test vectors disagree on it. */
  static fromUri(uri: string | Condition): Condition {
    if (uri instanceof Condition) return uri
    const mark = typeof uri === 'string' && uri.startsWith(scheme) ? uri.indexOf('?') : -1
    if (mark < 0) {
      // It is not quoted: it may be a fulfillment, passed in the wrong place.
      throw malformed(`This is not a condition's URI. Write ${scheme}HASH?fpt=TYPE&cost=NUMBER.`)
    }
    checkLimit(uri.length, maxUriLength, "URI's length")
    const { fpt, cost, subtypes } = readQuery(uri.slice(mark + 1))
    if (cost === undefined || !/^(0|[1-9]\d*)$/.test(cost)) {
      throw malformed(`The URI's cost is ${quote(cost)}. Write it in decimal, with no sign or leading zero.`)
    }
    const hash = decodeBase64url(uri.slice(scheme.length, mark), 'hash')
    return assemble(knownName(fpt), hash, Number(cost), subtypes?.split(',') ?? [])
  }

  static fromBinary(data: Uint8Array): Condition {
    return new DerReader(asBuffer(data, 'condition')).whole(readCondition)
  }

  static fromJson(value: unknown): Condition {
    const json = jsonObject(value, 'a condition')
    allowKeys(json, ['type', 'fingerprint', 'cost', 'subtypes'])
    const hash = decodeBase64url(json.fingerprint, 'fingerprint')
    return assemble(knownName(json.type), hash, json.cost, jsonList(json.subtypes, 'subtypes'))
  }

  getTypeId(): number {
    return required(this.type, "condition's type", 'setTypeId')
  }

  setTypeId(type: number): void {
    this.type = idOf(nameOf(type))
  }

  getTypeName(): TypeName {
    return nameOf(this.getTypeId())
  }

  getHash(): Buffer {
    return required(this.hash, "condition's hash", 'setHash')
  }

  setHash(hash: Uint8Array): void {
    this.hash = copyBytes(hash, 'hash', 32, 32)
  }

  /** A bound on the work of validating any fulfillment of this condition. */
  getCost(): number {
    return required(this.cost, "condition's cost", 'setCost')
  }

  setCost(cost: number): void {
    this.cost = integer(cost, 'cost', 0, maxUint32)
  }

  /** The names of the types within a compound condition, without its own. */
  getSubtypes(): Set<TypeName> {
    return new Set(this.subtypes)
  }

  setSubtypes(subtypes: Iterable<string>): void {
    if (typeof subtypes !== 'object' || subtypes === null || !(Symbol.iterator in subtypes)) {
      throw malformed(`The subtypes are ${quote(subtypes)}. Pass a Set of type names.`)
    }
    this.subtypes = new Set([...subtypes].map(knownName))
  }

  /** Returns true if the condition is complete and its cost is within the limit, and throws if not. */
  validate(): true {
    checkLimit(this.toJson().cost, limits.maxCost, 'cost')
    return true
  }

  serializeUri(): string {
    const { type, fingerprint, cost, subtypes } = this.toJson()
    return `${scheme}${fingerprint}?fpt=${type}&cost=${cost}${subtypes ? `&subtypes=${subtypes.join(',')}` : ''}`
  }

  serializeBinary(): Buffer {
    const subtypes = listSubtypes(this)
    return element(
      constructed(this.getTypeId()),
      element(primitive(0), this.getHash()),
      unsigned(primitive(1), this.getCost()),
      ...(subtypes ? [element(primitive(2), toBitString(subtypes))] : []),
    )
  }

  toJson(): ConditionJson {
    const subtypes = listSubtypes(this)
    const json = { type: this.getTypeName(), fingerprint: this.getHash().toString('base64url'), cost: this.getCost() }
    return subtypes ? { ...json, subtypes } : json
  }

  toJSON(): ConditionJson {
    return this.toJson()
  }
}

export function readCondition(reader: DerReader): Condition {
  const id = reader.choice()
  const type = nameOf(id)
  return reader.within(constructed(id), (fields) => {
    const hash = fields.bytes(primitive(0))
    const cost = fields.unsigned(primitive(1))
    return assemble(type, hash, cost, isCompound(type) ? fromBitString(fields.bytes(primitive(2))) : [])
  })
}

function assemble(type: TypeName, hash: Buffer, cost: unknown, subtypes: readonly unknown[]): Condition {
  const condition = new Condition()
  condition.type = idOf(type)
  condition.setHash(hash)
  condition.cost = integer(cost, 'cost', 0, maxUint32)
  condition.subtypes = new Set(subtypes.map(knownName))
  if (condition.subtypes.size < subtypes.length) throw malformed('A subtype is listed twice. List each once.')
  listSubtypes(condition)
  return condition
}

/** The subtypes in alphabetical order, or none for a simple type. Refuses a set that no fulfillment could have. */
function listSubtypes(condition: Condition): TypeName[] | undefined {
  const type = condition.getTypeName()
  if (!isCompound(type)) {
    if (condition.subtypes.size > 0) throw malformed(`A ${type} condition has no subtypes. Remove them.`)
    return undefined
  }
  const subtypes = [...condition.subtypes].sort()
  if (subtypes.includes(type)) throw malformed(`A ${type} condition lists its own type as a subtype. Remove it.`)
  if (subtypes.every(isCompound)) throw malformed(`A ${type} condition needs a preimage or signature subtype. Add it.`)
  return subtypes
}

function readQuery(query: string): { fpt?: string; cost?: string; subtypes?: string } {
  const found: ReturnType<typeof readQuery> = {}
  for (const pair of query.split('&')) {
    const [name, value, more] = pair.split('=')
    const known = name === 'fpt' || name === 'cost' || name === 'subtypes'
    if (!known || name in found || value === undefined || more !== undefined) {
      throw malformed(`The URI has the parameter ${quote(pair)}. It takes fpt, cost and subtypes, each once.`)
    }
    found[name] = value
  }
  return found
}

/** A count of unused bits, then a bit for each type id from the highest bit down. DER drops trailing zero bits. */
function toBitString(subtypes: readonly TypeName[]): Buffer {
  const ids = subtypes.map(idOf)
  return Buffer.from([7 - Math.max(...ids), ids.reduce((bits, id) => bits | (0x80 >> id), 0)])
}

function fromBitString(bytes: Buffer): TypeName[] {
  const bits = bytes[1] ?? 0
  const subtypes = [0, 1, 2, 3, 4, 5, 6, 7].filter((id) => bits & (0x80 >> id)).map(nameOf)
  if (subtypes.length > 0 && toBitString(subtypes).equals(bytes)) return subtypes
  throw malformed(`The subtypes ${quote(bytes.toString('hex', 0, 32))} are not a canonical bit string of known types.`)
}
