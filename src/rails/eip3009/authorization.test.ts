import fc from 'fast-check'
import { hashTypedData, toHex } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { expect, test } from 'vitest'
import { hexOf, loadCurve, splitSignature } from '../../chain/curve.js'
import { localAccounts } from '../../chain/local/accounts.js'
import { usdcByNetwork } from '../../values/network.js'
import { digester } from './authorization.js'

const asset = usdcByNetwork['eip155:8453']
const hex = (length: number) => fc.uint8Array({ minLength: length, maxLength: length }).map((bytes) => toHex(bytes))
const uint = fc.bigInt(0n, 2n ** 256n - 1n)
const terms = { from: hex(20), to: hex(20), value: uint, validAfter: uint, validBefore: uint, nonce: hex(32) }
const types = ['address', 'address', 'uint256', 'uint256', 'uint256', 'bytes32']

test.each([true, false])('hashing, signing and recovery agree with viem (native: %s)', async (native) => {
  const curve = await loadCurve(native)
  const [{ key, address }] = localAccounts
  const property = fc.asyncProperty(fc.record(terms), async (message) => {
    const hash = hashTypedData({
      domain: { name: 'USD Coin', version: '2', chainId: 8453, verifyingContract: asset.address },
      types: { TransferWithAuthorization: Object.keys(terms).map((name, index) => ({ name, type: types[index] })) },
      primaryType: 'TransferWithAuthorization',
      message,
    })
    const digest = digester(curve, asset, 8453)(message)
    const signature = splitSignature(await privateKeyToAccount(key).sign({ hash }))
    expect(hexOf(digest)).toBe(hash)
    expect(await curve.sign(digest, key)).toEqual(signature)
    expect(await curve.recover(digest, signature)).toBe(address.toLowerCase())
    expect(await curve.recover(digest, { ...signature, r: `0x${'00'.repeat(32)}` })).toBeUndefined()
  })
  await fc.assert(property, { seed: 1, numRuns: 25 })
})
