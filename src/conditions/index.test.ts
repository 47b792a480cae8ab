import { createHash, generateKeyPairSync } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { fiveBells } from '../../test/support/five-bells.js'
import { constructed, element } from './der.js'
import cc, * as named from './index.js'

const { Condition, Ed25519Sha256, Fulfillment, limits, PrefixSha256, RsaSha256, ThresholdSha256 } = cc
const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex')
const refusal = (code: string, text = '') => expect.objectContaining({ code, message: expect.stringContaining(text) })
const hash = createHash('sha256').digest()
const uri = (query: string) => `ni:///sha-256;${hash.toString('base64url')}?${query}`
const message = Buffer.from('abc')

function preimage(bytes: Buffer = Buffer.alloc(0)) {
  const made = new cc.PreimageSha256()
  made.setPreimage(bytes)
  return made
}

function signed(text: Buffer) {
  const made = new Ed25519Sha256()
  made.sign(text, Buffer.alloc(32, 7))
  return made
}

function prefixed(member: named.Fulfillment, maxMessageLength = 0) {
  const made = new PrefixSha256()
  made.setMaxMessageLength(maxMessageLength)
  made.setSubfulfillment(member)
  return made
}

function threshold(count: number, members: named.Fulfillment[]) {
  const made = new ThresholdSha256()
  made.setThreshold(count)
  for (const member of members) made.addSubfulfillment(member)
  return made
}

test('every export of five-bells-condition but its type registry is here, by name and on the default export', () => {
  const missing = (from: object) => Object.keys(fiveBells).filter((name) => !(name in from))
  expect([missing(cc), missing(named)]).toEqual([['TypeRegistry'], ['TypeRegistry']])
  expect(Fulfillment.fromUri('oAKAAA')).toBeInstanceOf(Fulfillment)
})

describe('a condition', () => {
  test('is built with its setters, and names what is still missing', () => {
    const condition = new Condition()
    expect(() => condition.validate()).toThrow(refusal('incomplete', 'setTypeId'))
    condition.setTypeId(2)
    condition.setSubtypes(new Set(['rsa-sha-256', 'ed25519-sha-256']))
    expect(() => condition.serializeUri()).toThrow(refusal('incomplete', 'setHash'))
    condition.setHash(hash)
    condition.setCost(128)
    expect(condition.serializeUri()).toBe(uri('fpt=threshold-sha-256&cost=128&subtypes=ed25519-sha-256,rsa-sha-256'))
    expect([condition.getTypeId(), condition.getHash(), condition.getCost()]).toEqual([2, hash, 128])
    expect(() => condition.setHash(hash.subarray(1))).toThrow('31 bytes')
    expect(() => condition.setCost(1.5)).toThrow('1.5')
    expect(() => condition.setTypeId(5)).toThrow(refusal('unsupported_type'))
  })

  test("is read in the draft's order of parameters and subtypes too", () => {
    const condition = Condition.fromUri(uri('cost=9&fpt=prefix-sha-256&subtypes=rsa-sha-256,ed25519-sha-256'))
    expect(condition.serializeUri()).toBe(uri('fpt=prefix-sha-256&cost=9&subtypes=ed25519-sha-256,rsa-sha-256'))
    expect(cc.validateFulfillment('oAKAAA', uri('cost=0&fpt=preimage-sha-256'))).toBe(true)
  })

  test.each([
    ...['0x10', '01', '-1', '1e3', '', '4294967296', '1&cost=1', '1&more=1'].map((n) => `fpt=rsa-sha-256&cost=${n}`),
    'fpt=rsa-sha-256&cost=1&subtypes=preimage-sha-256',
    'fpt=prefix-sha-256&cost=1',
    'fpt=prefix-sha-256&cost=1&subtypes=prefix-sha-256,rsa-sha-256',
    'fpt=prefix-sha-256&cost=1&subtypes=rsa-sha-256,rsa-sha-256',
  ])('with the query %s is refused', (query) => {
    expect(() => Condition.fromUri(uri(query))).toThrow(refusal('malformed'))
  })

  test.each(['0080', '0880', '0781', '0700'])('with the subtype bits %s is refused', (bits) => {
    const der = hex(`a129 8020 ${hash.toString('hex')} 810100 8202 ${bits}`)
    expect(() => Condition.fromBinary(der)).toThrow(cc.ConditionError)
  })
})

test.each([
  ['a002 8000 00', '1 bytes follow'],
  ['a003 8000 00', '1 bytes follow'],
  ['a08102 8000', 'shortest form'],
  ['a080 8000 0000', 'indefinite'],
  ['a084ffffffff 8000', 'claims 4294967295 bytes'],
  ['a002 a000', 'the tag is 0xa0'],
  ['a502 8000', 'no type with the id 5'],
  ['a10c 8000 81020001 a204a0028000', 'needless zero'],
  ['a10b 8000 8101ff a204a0028000', 'negative'],
  ['a20e a00a a003800162 a003800161 a100', 'ascending order'],
  ['a204 a000 a100', 'threshold is 0'],
  ['', 'ends early'],
])('the fulfillment %j is refused: %s', (der, text) => {
  expect(() => Fulfillment.fromBinary(hex(der))).toThrow(text)
})

test.each(['oAKAAA==', 'oAKAAB', ' oAKAAA'])('the spelling %j of a fulfillment is refused', (text) => {
  expect(() => Fulfillment.fromUri(text)).toThrow('canonical base64url')
})

describe('the limits', () => {
  test('admit the largest preimage, and refuse one byte more', () => {
    const largest = preimage(Buffer.alloc(limits.maxCost))
    expect(cc.validateFulfillment(largest.serializeUri(), largest.getConditionUri())).toBe(true)
    const over = preimage(Buffer.alloc(limits.maxCost + 1))
    expect(() => cc.validateCondition(over.getConditionUri())).toThrow(refusal('over_limit', 'cost'))
    expect(() => over.serializeBinary()).toThrow(refusal('over_limit', 'cost'))
    expect(() => Fulfillment.fromBinary(Buffer.alloc(limits.maxBytes + 1))).toThrow(refusal('over_limit', 'size'))
    expect(() => Fulfillment.fromUri('A'.repeat(3_000_000))).toThrow(refusal('over_limit', 'size'))
  })

  test('refuse a cost that is too high before they check a signature', () => {
    const wrong = signed(message)
    const costly = threshold(16, Array(16).fill(wrong))
    const members = element(constructed(0), ...Array(16).fill(wrong.serializeBinary()))
    expect(() => costly.validate()).toThrow(refusal('over_limit', 'cost'))
    expect(() => cc.fromJson(costly.toJson())).toThrow(refusal('over_limit', 'cost'))
    const der = element(constructed(2), members, hex('a100'))
    expect(() => Fulfillment.fromBinary(der)).toThrow(refusal('over_limit', 'cost'))
  })

  test('admit 64 levels and refuse 65, whether built, in DER or in JSON', () => {
    let deepest: named.Fulfillment = preimage()
    for (let level = 1; level < limits.maxDepth; level++) deepest = prefixed(deepest)
    expect(cc.validateFulfillment(deepest.serializeUri(), deepest.getConditionUri())).toBe(true)
    const der = element(constructed(1), hex('8000 810100'), element(constructed(2), deepest.serializeBinary()))
    const tooDeep = refusal('over_limit', 'depth')
    expect(() => Fulfillment.fromBinary(der)).toThrow(tooDeep)
    expect(() => cc.fromJson(prefixed(deepest).toJson())).toThrow(tooDeep)
    expect(() => prefixed(deepest).serializeUri()).toThrow(tooDeep)
    const loop = new PrefixSha256()
    loop.setSubfulfillment(loop)
    expect(() => loop.getConditionUri()).toThrow(tooDeep)
  })

  test('admit 2048 members, and stop reading at the next', () => {
    const widest = threshold(limits.maxMembers, Array(limits.maxMembers).fill(preimage()))
    expect(cc.validateFulfillment(widest.serializeUri(), widest.getConditionUri())).toBe(true)
    const der = element(constructed(2), element(constructed(0), hex('a0028000'.repeat(100_000))), hex('a100'))
    expect(() => Fulfillment.fromBinary(der)).toThrow(refusal('over_limit', 'members reaches 2049'))
  })
})

describe('validation', () => {
  test("refuses another condition's fulfillment, and a signature of another message", () => {
    const made = signed(message)
    const condition = made.getConditionUri()
    expect(cc.validateFulfillment(made.serializeUri(), condition, new Uint8Array(message))).toBe(true)
    expect(() => cc.validateFulfillment('oAKAAA', condition, message)).toThrow(refusal('mismatch'))
    expect(() => cc.validateFulfillment(made.serializeUri(), condition)).toThrow(refusal('bad_signature'))
    expect(() => cc.validateFulfillment('oAKAAA', uri('fpt=preimage-sha-256&cost=1'))).toThrow(refusal('mismatch'))
  })

  test('refuses a tree on its cost alone, when that is not the cost of the condition', () => {
    const tree = prefixed(preimage()).serializeUri()
    expect(() => cc.validateFulfillment(tree, preimage().getConditionUri())).toThrow(refusal('mismatch', 'costs 1024'))
  })

  test("holds a message to a prefix's maxMessageLength", () => {
    expect(prefixed(signed(message), 3).validate(message)).toBe(true)
    expect(() => prefixed(signed(message), 2).validate(message)).toThrow(refusal('message_too_long'))
  })

  test('needs exactly a threshold of valid members, and encoding keeps the cheapest', () => {
    const members = [signed(Buffer.from('other')), preimage()]
    expect(() => threshold(3, members).validate(message)).toThrow(refusal('incomplete'))
    expect(() => threshold(2, members).validate(message)).toThrow(refusal('bad_signature'))
    const spare = threshold(1, members)
    expect(() => spare.validate(message)).toThrow(refusal('not_minimal'))
    expect(cc.validateFulfillment(spare.serializeUri(), spare.getConditionUri(), message)).toBe(true)
  })

  test('takes only RSA keys and signatures of the right shape', () => {
    const key = (publicExponent = 65_537) => generateKeyPairSync('rsa', { modulusLength: 1024, publicExponent })
    const made = new RsaSha256()
    expect(() => made.sign(message, key(3).privateKey)).toThrow('65537')
    expect(() => made.sign(message, 'not a key')).toThrow('cannot be read')
    made.sign(message, key().privateKey)
    expect(made.validate(message)).toBe(true)
    expect(() => made.validate()).toThrow(refusal('bad_signature'))
    expect(() => made.sign(message, key().privateKey)).toThrow(refusal('mismatch'))
    expect(() => made.setSignature(Buffer.alloc(129))).toThrow('must have 128')
    expect(() => made.setPublicModulus(Buffer.alloc(128))).toThrow('zero byte')
    made.setPublicModulus(Buffer.alloc(128, 2))
    expect(() => made.validate(message)).toThrow(refusal('bad_signature'))
  })
})

test('a parsed fulfillment does not change with the buffer that it came from', () => {
  const der = preimage(message).serializeBinary()
  const parsed = Fulfillment.fromBinary(der)
  der.fill(0)
  expect(parsed.toJson()).toEqual({ type: 'preimage-sha-256', preimage: 'YWJj' })
})
