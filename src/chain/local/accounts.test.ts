import { generatePrivateKey, mnemonicToAccount, privateKeyToAddress } from 'viem/accounts'
import { expect, test } from 'vitest'
import { isWellKnownAddress, isWellKnownKey, localAccounts } from './accounts.js'

test('the accounts are the first ten of the test mnemonic, each with its own key', () => {
  const mnemonic = `${'test '.repeat(11)}junk`
  const derived = Array.from({ length: 10 }, (_, addressIndex) => mnemonicToAccount(mnemonic, { addressIndex }).address)
  expect(localAccounts.map(({ address }) => address)).toEqual(derived)
  expect(localAccounts.map(({ key }) => privateKeyToAddress(key))).toEqual(derived)
})

test('a well-known key or address is recognised however it is spelled', () => {
  const spellings = (hex: string) => [hex, hex.toLowerCase(), hex.toUpperCase(), hex.slice(2), ` ${hex}\n`]
  for (const { key, address } of localAccounts) {
    expect(spellings(key).every(isWellKnownKey)).toBe(true)
    expect(spellings(address).every(isWellKnownAddress)).toBe(true)
  }
})

test('any other key or address is not', () => {
  const key = generatePrivateKey()
  expect([key, ''].some(isWellKnownKey)).toBe(false)
  expect([privateKeyToAddress(key), ''].some(isWellKnownAddress)).toBe(false)
})
