import { generateKeyPairSync } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { fiveBells } from '../../test/support/five-bells.js'
import cc, { Condition, ConditionError, Fulfillment } from './index.js'

type Plan =
  | { type: 'preimage' | 'ed25519'; bytes: Buffer }
  | { type: 'rsa'; weSign: boolean }
  | { type: 'prefix'; bytes: Buffer; slack: number; member: Plan }
  | { type: 'threshold'; needed: number; fulfilled: Plan[]; unfulfilled: Plan[] }

const seed = 20_260_401
const rsaKey = generateKeyPairSync('rsa', { modulusLength: 1024 })
  .privateKey.export({ type: 'pkcs1', format: 'pem' })
  .toString()
const bytes = (minLength: number, maxLength: number) =>
  fc.uint8Array({ minLength, maxLength, size: 'max' }).map((array) => Buffer.from(array))

function plans(depth: number): fc.Arbitrary<Plan> {
  const leaf = fc.oneof(
    fc.record({ type: fc.constant('preimage' as const), bytes: bytes(0, 300) }),
    fc.record({ type: fc.constant('ed25519' as const), bytes: bytes(32, 32) }),
    fc.record({ type: fc.constant('rsa' as const), weSign: fc.boolean() }),
  )
  if (depth === 0) return leaf
  const member = plans(depth - 1)
  return fc.oneof(
    leaf,
    fc.record({ type: fc.constant('prefix' as const), bytes: bytes(0, 140), slack: fc.nat(40_000), member }),
    fc.record({
      type: fc.constant('threshold' as const),
      needed: fc.integer({ min: 1, max: 2 }),
      fulfilled: fc.array(member, { minLength: 2, maxLength: 3 }),
      unfulfilled: fc.array(member, { maxLength: 2 }),
    }),
  )
}

/** RSA-PSS is salted at random. To compare bytes, one library signs a message and both use that signature. */
const rsaSignatures = new Map<string, InstanceType<typeof cc.RsaSha256>>()

function signRsa(weSign: boolean, message: Buffer) {
  const id = `${weSign} ${message.toString('hex')}`
  const signed = rsaSignatures.get(id) ?? new (weSign ? cc : fiveBells).RsaSha256()
  if (!signed.signature) signed.sign(message, rsaKey)
  rsaSignatures.set(id, signed)
  return { modulus: signed.modulus ?? Buffer.alloc(0), signature: signed.signature ?? Buffer.alloc(0) }
}

/** The same calls, on either library. */
function build(library: typeof cc, plan: Plan, message: Buffer): Fulfillment {
  switch (plan.type) {
    case 'preimage': {
      const made = new library.PreimageSha256()
      made.setPreimage(plan.bytes)
      return made
    }
    case 'ed25519': {
      const made = new library.Ed25519Sha256()
      made.sign(message, plan.bytes)
      return made
    }
    case 'rsa': {
      const made = new library.RsaSha256()
      const { modulus, signature } = signRsa(plan.weSign, message)
      made.setPublicModulus(modulus)
      made.setSignature(signature)
      return made
    }
    case 'prefix': {
      const made = new library.PrefixSha256()
      made.setPrefix(plan.bytes)
      made.setMaxMessageLength(message.length + plan.slack)
      made.setSubfulfillment(build(library, plan.member, Buffer.concat([plan.bytes, message])))
      return made
    }
    case 'threshold': {
      const made = new library.ThresholdSha256()
      made.setThreshold(plan.needed)
      for (const member of plan.fulfilled) made.addSubfulfillment(build(library, member, message))
      for (const member of plan.unfulfilled) made.addSubconditionUri(build(library, member, message).getConditionUri())
      return made
    }
  }
}

const trees = fc.tuple(plans(3), bytes(0, 20)).map(([plan, message]) => ({ plan, message }))
const sample = fc.sample(trees, { seed, numRuns: 40 }).map(({ plan, message }) => {
  const made = build(cc, plan, message)
  return { message, der: made.serializeBinary(), condition: made.getCondition() }
})

test('random trees get the same conditions and bytes as in five-bells-condition, and each validates the other', () => {
  const types = new Set<string>()
  fc.assert(
    fc.property(trees, ({ plan, message }) => {
      const [ours, theirs] = [build(cc, plan, message), build(fiveBells, plan, message)]
      const condition = theirs.getConditionUri()
      types.add(ours.getTypeName())
      expect(ours.getConditionUri()).toBe(condition)
      expect(ours.getConditionBinary()).toEqual(theirs.getConditionBinary())
      expect(ours.serializeUri()).toBe(theirs.serializeUri())
      expect(cc.fromFulfillmentUri(theirs.serializeUri()).serializeUri()).toBe(theirs.serializeUri())
      expect(cc.validateFulfillment(theirs.serializeUri(), condition, message)).toBe(true)
      expect(fiveBells.validateFulfillment(ours.serializeUri(), condition, message)).toBe(true)
    }),
    { seed, numRuns: 60 },
  )
  expect(types.size).toBe(5)
})

const edits = fc.array(
  fc.record({ at: fc.oneof(fc.nat(12), fc.nat()), remove: fc.nat(2), insert: fc.uint8Array({ maxLength: 2 }) }),
  { minLength: 1, maxLength: 2 },
)
const mutations = (originals: Buffer[]) =>
  fc.tuple(fc.nat(originals.length - 1), edits).map(([index, list]) => ({
    index,
    mutated: list.reduce<Buffer>((data, { at, remove, insert }) => {
      const start = at % (data.length + 1)
      return Buffer.concat([data.subarray(0, start), insert, data.subarray(start + remove)])
    }, originals[index] ?? Buffer.alloc(0)),
  }))

function unlessRefused<T>(parse: () => T): T | undefined {
  try {
    return parse()
  } catch (error) {
    if (error instanceof ConditionError) return undefined
    throw error
  }
}

test.each<[string, Buffer[], (data: Buffer) => Buffer]>([
  ['fulfillment', sample.map(({ der }) => der), (data) => Fulfillment.fromBinary(data).serializeBinary()],
  [
    'fulfillment in base64url',
    sample.map(({ der }) => Buffer.from(der.toString('base64url'))),
    (data) => Buffer.from(Fulfillment.fromUri(data.toString('latin1')).serializeUri()),
  ],
  [
    'condition',
    sample.map(({ condition }) => condition.serializeBinary()),
    (data) => Condition.fromBinary(data).serializeBinary(),
  ],
  [
    'condition URI',
    sample.map(({ condition }) => Buffer.from(condition.serializeUri())),
    (data) => Buffer.from(Condition.fromUri(data.toString('latin1')).serializeUri()),
  ],
])('a mutated %s is refused, or encodes to the same bytes again', (_name, originals, reencode) => {
  const outcomes = new Set<string>()
  fc.assert(
    fc.property(mutations(originals), ({ mutated }) => {
      const again = unlessRefused(() => reencode(mutated))
      outcomes.add(again ? 'read' : 'refused')
      return again === undefined || again.equals(mutated)
    }),
    { seed, numRuns: 2000 },
  )
  expect(outcomes.size).toBe(2)
})

test('a fulfillment with one bit changed no longer meets its condition', () => {
  fc.assert(
    fc.property(fc.constantFrom(...sample), fc.nat(), fc.nat(7), ({ der, condition, message }, at, bit) => {
      const changed = Buffer.from(der.map((byte, index) => (index === at % der.length ? byte ^ (1 << bit) : byte)))
      return !unlessRefused(() => cc.validateFulfillment(changed.toString('base64url'), condition, message))
    }),
    { seed, numRuns: 600 },
  )
})

test('JSON with any value in any field is refused, or survives a round trip', () => {
  const originals = sample.flatMap(({ der, condition }) => [
    { json: Fulfillment.fromBinary(der).toJson(), parse: Fulfillment.fromJson },
    { json: condition.toJson(), parse: Condition.fromJson },
  ])
  fc.assert(
    fc.property(fc.constantFrom(...originals), fc.nat(), fc.jsonValue(), ({ json, parse }, at, value) => {
      const keys = Object.keys(json)
      const parsed = unlessRefused(() => parse({ ...json, [keys[at % keys.length] ?? '']: value }))
      if (parsed) expect(parse(JSON.parse(JSON.stringify(parsed))).toJson()).toEqual(parsed.toJson())
    }),
    { seed, numRuns: 1000 },
  )
})
