import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Problem } from '../../values/problem.js'
import { decodeExact } from '../eip3009/payload.js'
import { decodeEnvelope } from './payload.js'

const address = `0x${'Ab'.repeat(20)}`
const good = {
  x402Version: 2,
  accepted: { scheme: 'exact', network: 'eip155:84532', asset: address },
  payload: {
    signature: `0x${'Cd'.repeat(65)}`,
    authorization: {
      from: address,
      to: address,
      value: '01000',
      validAfter: 0,
      validBefore: '9',
      nonce: `0x${'Ef'.repeat(32)}`,
    },
  },
}
const decode = (json: unknown) =>
  decodeExact(decodeEnvelope(Buffer.from(JSON.stringify(json)).toString('base64')).payload)

test('a payment decodes to one spelling', () => {
  expect(decode(good).authorization).toEqual({
    ...{ from: address.toLowerCase(), to: address.toLowerCase(), nonce: `0x${'ef'.repeat(32)}` },
    ...{ value: 1000n, validAfter: 0n, validBefore: 9n },
  })
})

test('a payment with any member replaced is either well formed or refused with a 400', () => {
  const paths = (value: unknown, path: string[] = []): string[][] =>
    typeof value === 'object'
      ? Object.entries(value).flatMap(([k, v]) => [[...path, k], ...paths(v, [...path, k])])
      : []
  const odd = fc.oneof(fc.jsonValue(), fc.constantFrom('-1', '1e3', '0x10', '9'.repeat(78), 2 ** 53, 1.5, ''))
  const property = fc.property(fc.constantFrom(...paths(good)), odd, (path, value) => {
    const json = structuredClone(good)
    path.slice(0, -1).reduce((inner, key) => inner[key], json)[path.at(-1)] = value
    let authorization: ReturnType<typeof decode>['authorization']
    try {
      authorization = decode(json).authorization
    } catch (error) {
      expect(error).toBeInstanceOf(Problem)
      expect(error.status).toBe(400)
      return
    }
    for (const name of ['value', 'validAfter', 'validBefore']) {
      expect(BigInt.asUintN(256, authorization[name])).toBe(authorization[name])
    }
    expect(`${authorization.from} ${authorization.to} ${authorization.nonce}`).toMatch(
      /^(0x[\da-f]{40} ){2}0x[\da-f]{64}$/,
    )
  })
  fc.assert(property, { seed: 1, numRuns: 2000 })
})
