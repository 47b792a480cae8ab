import fc from 'fast-check'
import { encodeFunctionData, encodeFunctionResult, multicall3Abi, toHex } from 'viem'
import { expect, test } from 'vitest'
import { decodeAggregate, encodeAggregate } from './multicall.js'

const bytes = (minLength: number, maxLength: number) =>
  fc.uint8Array({ minLength, maxLength, size: 'max' }).map((b) => toHex(b))
const aggregate = { abi: multicall3Abi, functionName: 'aggregate3' } as const

test('calls are encoded as viem encodes them', () => {
  const property = fc.property(fc.array(fc.record({ to: bytes(20, 20), data: bytes(0, 100) })), (calls) => {
    const args = [calls.map(({ to, data }) => ({ target: to, allowFailure: true, callData: data }))]
    expect(encodeAggregate(calls)).toBe(encodeFunctionData({ ...aggregate, args }))
  })
  fc.assert(property, { seed: 1 })
})

test("viem's encoding of results is decoded, and refused when it is short", () => {
  const results = fc.array(fc.record({ success: fc.boolean(), returnData: bytes(0, 100) }), { minLength: 1 })
  const property = fc.property(results, (result) => {
    const encoded = encodeFunctionResult({ ...aggregate, result })
    expect(decodeAggregate(encoded, result.length)).toEqual(result.map((r) => (r.success ? r.returnData : undefined)))
    expect(() => decodeAggregate(encoded, result.length + 1)).toThrow(RangeError)
    expect(() => decodeAggregate(encoded.slice(0, 200), result.length)).toThrow(RangeError)
  })
  fc.assert(property, { seed: 1 })
})
