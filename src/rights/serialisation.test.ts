import fc from 'fast-check'
import { keccak256, stringToBytes } from 'viem'
import { describe, expect, test } from 'vitest'
import {
  agreementFulfilled,
  applyRules,
  constant,
  contractCall,
  credits,
  cryptoCondition,
  holder,
  InputError,
  Instrument,
  Kinds,
  Problem,
  payment,
  paymentApproval,
  Right,
  timeWindow,
} from '../index.js'
import { canonicalJson } from './canonical.js'
import { decodeProofs, encodeProofs } from './proof-list.js'

const alice = '0x3C44CdDdB6a900fa2b585dd299e03d12FA4293BC'
const network = 'eip155:84532'
const verifier = { now: () => 0 }

const everything = new Instrument({
  description: 'Åll kinds',
  issuer: alice,
  rights: [
    new Right({
      capability: { kind: 'voucher', offer: 'a', credits: 2n ** 70n, duration: 5, services: ['x'], trial: false },
      parameters: { q: { required: true }, n: { locked: '1' } },
      conditions: [
        constant(true),
        holder(alice),
        timeWindow({ from: 1 }),
        credits(1n, 2n),
        payment([{ network, asset: alice, amount: 1n, payTo: alice }]),
        paymentApproval({ network, asset: alice, spender: alice, amount: 5n }),
        contractCall({
          network,
          address: alice,
          function: 'f((uint8 a, address[] b)) view returns (int8)',
          args: [{ a: 1n, b: ['$caller'] }],
          expect: { atLeast: -1n },
        }),
        contractCall({
          network,
          address: alice,
          function: { type: 'function', name: 'g', inputs: [], outputs: [], stateMutability: 'payable' },
          value: 1n,
        }),
        cryptoCondition('ni:///sha-256;47DEQpj8HBSa-_TImW-5JCeuQeRkm5NMpJWZG3hSuFU?fpt=preimage-sha-256&cost=0'),
        agreementFulfilled({
          network,
          conditionStore: alice,
          accessCondition: alice,
          documentId: `0x${'Ab'.repeat(32)}`,
        }),
      ],
    }),
    new Right({ capability: { kind: 'constant', value: { 10: 'a', 9: null } } }),
  ],
})

describe('an instrument', () => {
  test('with every kind is read back with the same terms and hash', () => {
    const again = new Kinds().deserialise(`\ufeff${JSON.stringify(JSON.parse(everything.serialise()), null, 2)}\r\n`)
    expect(again.serialise()).toBe(everything.serialise())
    expect(again.contentHash).toBe(keccak256(stringToBytes(everything.serialise())))
    expect(again.rightTo({ kind: 'voucher' }).capability).toEqual(everything.rights[0].capability)
  })

  test('is written in one spelling, which is the stored format', () => {
    const right = new Right({
      capability: { value: { b: 1, 10: 'é', 9: 1e21 }, kind: 'constant' },
      conditions: [credits(1n)],
    })
    expect(new Instrument({ holder: alice, rights: [right] }).serialise()).toBe(
      `{"format":1,"holder":"${alice.toLowerCase()}","kind":"instrument","rights":[{"capability":{"kind":"constant","value":{"10":"é","9":1e+21,"b":1}},"conditions":[{"kind":"credits","max":"1","min":"1"}],"kind":"right"}]}`,
    )
  })

  test('keeps a kind that it does not know, whatever its terms, and that right never verifies', async () => {
    const terms = fc.dictionary(fc.oneof(fc.string(), fc.constant('__proto__')), fc.jsonValue({ maxDepth: 3 }))
    const property = fc.asyncProperty(
      terms,
      fc.constantFrom('novel', 'constructor', '__proto__'),
      fc.boolean(),
      async (more, kind, isCondition) => {
        const novel = { ...more, kind }
        const right = isCondition
          ? { capability: { kind: 'constant', value: 1 }, conditions: [novel] }
          : { capability: novel, conditions: [] }
        const text = canonicalJson({ kind: 'instrument', format: 1, rights: [{ kind: 'right', ...right }] })
        const instrument = new Kinds().deserialise(text)
        expect(instrument.serialise()).toBe(text)
        expect(await instrument.verify({}, [novel], verifier)).toMatchObject({
          ok: false,
          problem: { code: 'unknown_kind' },
        })
      },
    )
    await fc.assert(property, { seed: 1, numRuns: 200 })
  })

  test('with any member replaced is refused as input, or is stable from then on', () => {
    const paths = (value: unknown, path: string[] = []): string[][] =>
      value && typeof value === 'object'
        ? Object.entries(value).flatMap(([k, v]) => [[...path, k], ...paths(v, [...path, k])])
        : []
    const text = everything.serialise()
    const property = fc.property(
      fc.constantFrom(...paths(JSON.parse(text))),
      fc.jsonValue({ maxDepth: 1 }),
      (path, value) => {
        const json = JSON.parse(text)
        path.slice(0, -1).reduce((inner, key) => inner[key], json)[path.at(-1)] = value
        let once: string
        try {
          once = new Kinds().deserialise(JSON.stringify(json)).serialise()
        } catch (error) {
          expect(error).toBeInstanceOf(InputError)
          return
        }
        expect(new Kinds().deserialise(once).serialise()).toBe(once)
      },
    )
    fc.assert(property, { seed: 1, numRuns: 600 })
  })

  test('names the place of a term that a known kind does not have', () => {
    const text = everything.serialise().replace('"holds":true', '"holds":true,"unless":1')
    expect(() => new Kinds().deserialise(text)).toThrow(/rights\.0\.conditions\.0.*unless/)
  })

  test('holds if any of its rights to a capability does', async () => {
    const rights = [false, true].map(
      (holds) => new Right({ capability: { kind: 'constant', value: 1 }, conditions: [constant(holds)] }),
    )
    expect((await new Instrument({ rights }).verify({ value: 1 }, [], verifier)).ok).toBe(true)
    expect((await new Instrument({ rights: rights.slice(0, 1) }).verify({ value: 1 }, [], verifier)).ok).toBe(false)
    expect((await new Instrument({ rights }).verify({ value: 2 }, [], verifier)).problem.code).toBe('no_such_right')
  })
})

test("Scrip's own kinds cannot be replaced", () => {
  expect(() => new Kinds().condition('holder', () => constant(true))).toThrow('registered already')
})

test('proofs survive their header, and other text in it is refused', () => {
  const property = fc.property(fc.array(fc.string({ unit: 'grapheme' })), fc.string(), (texts, junk) => {
    const proofs = texts.map((text) => ({ kind: 'novel', text }))
    expect(decodeProofs(encodeProofs(proofs))).toEqual(proofs)
    expect(() => decodeProofs(`${junk}!`)).toThrow(Problem)
  })
  fc.assert(property, { seed: 1 })
  expect(() => decodeProofs(encodeProofs([{ kind: 'holder' }]))).toThrow(Problem)
})

describe('parameter rules', () => {
  const rules = { q: { required: true }, max_depth: { locked: '1' }, lang: { default: 'e n' } }
  const outcomeOf = (query: string) => {
    try {
      return applyRules(rules, query)
    } catch (error) {
      return error.code
    }
  }

  test.each([
    ['?q=a%20b', '?max_depth=1&lang=e+n&q=a%20b'],
    ['?q=a&lang=&max_depth=1', '?q=a&lang=&max_depth=1'],
    ['?q=', 'parameter_required'],
    ['??q=a', 'parameter_required'],
    ['?q=a&max%5Fdepth=9', 'parameter_locked'],
    ...[
      'max_depth=1&max_depth=9',
      'MAX_DEPTH=9',
      'max.depth=9',
      'max_depth[]=9',
      '[max_depth]=9',
      'max_depth]=9',
      'max[depth=9',
      `${'&'.repeat(100)}max_depth=1`,
      'x=1;max_depth=9',
    ].map((more) => [`?q=a&${more}`, 'ambiguous_parameter']),
  ])('turn %s into %s', (query, outcome) => {
    expect(outcomeOf(query)).toBe(outcome)
  })

  test('leave no query in which a locked parameter has another value', () => {
    const part = fc.constantFrom(
      'max_depth',
      'Max.depth',
      'max+depth',
      '=',
      '=',
      '1',
      '9',
      '&',
      '&',
      ';',
      '[]',
      '%3D',
      '#',
    )
    const property = fc.property(fc.string({ unit: part }), (more) => {
      const outcome = outcomeOf(`?q=a&${more}`)
      if (!outcome.startsWith('?')) return
      const pairs = [...new URLSearchParams(outcome.replaceAll(';', '&'))].filter(([name]) =>
        /^max[ ._]depth(\[|$)/i.test(name),
      )
      expect(pairs).toEqual([['max_depth', '1']])
    })
    fc.assert(property, { seed: 1, numRuns: 2000 })
  })
})
