import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { zeroAddress } from 'viem'
import { expect, test } from 'vitest'
import { parseConfig } from '../src/index.js'

const addressOf = (digit: number) => `0x${String(digit).repeat(40)}`
const [a, b, c] = [1, 2, 3].map(addressOf)
const names = ['instrumentRegistry', 'documentRegistry', 'conditionStore', 'agreementStore']
const conditions = ['access', 'lockPayment', 'escrow', 'hashLock'].map((name) => `${name}Condition`)
const deployed = { ...Object.fromEntries([...names, ...conditions].map((name) => [name, addressOf(9)])), fromBlock: 1 }

function read(terms: object, chain: object = { contracts: deployed }) {
  const chains = { 'eip155:84532': { rpcUrl: 'http://127.0.0.1:8545', ...chain } }
  return parseConfig({ payTo: a, chains, offers: { pack: { price: '$1', credits: 1, ...terms } } }).offers[0]
}

test('any percentages that add up to 100 split the price exactly', () => {
  const part = fc.integer({ min: 1, max: 4999 })
  const property = fc.property(part, part, fc.bigInt(10_000n, 10n ** 20n), (first, second, units) => {
    const parts = [10_000 - first - second, first, second]
    const receivers = Object.fromEntries([a, b, c].map((to, index) => [to, `${(parts[index] / 100).toFixed(2)}%`]))
    const token = { address: addressOf(4), symbol: 'GEM', decimals: 0 }
    const amounts = read({ price: `${units} GEM`, token, receivers }).onChain?.shares.map(({ amount }) => amount) ?? []
    expect(amounts.reduce((sum, amount) => sum + amount)).toBe(units)
    expect(amounts.slice(1)).toEqual([first, second].map((share) => (units * BigInt(share)) / 10_000n))
  })
  fc.assert(property, { seed: 4, numRuns: 30 })
})

test('an offer in the native coin has a price, and is sold only on chain', () => {
  expect(read({ price: '0.5 ETH', token: 'native' })).toMatchObject({
    prices: [{ asset: zeroAddress, amount: 5n * 10n ** 17n }],
    onChain: { only: true, shares: [{ receiver: a }] },
    transferable: true,
  })
})

test('a trial is sold in one place, and is not transferable unless it says so', () => {
  expect(read({ trial: true })).toMatchObject({ onChain: undefined, transferable: false })
  expect(read({ trial: true, receivers: { [b]: 100 } }).onChain?.only).toBe(true)
})

test.each([
  [{ receivers: { [a]: 60, [b]: 30 } }, 'add up to 90%'],
  [{ receivers: { [a]: '99.999', [b]: 0 } }, 'up to two decimal places'],
  [{ receivers: { [zeroAddress]: 100 } }, 'would be lost'],
  [{ receivers: { alice: 100 } }, 'write an address'],
  [{ price: '$0.000001', receivers: { [a]: 50, [b]: 50 } }, 'comes to nothing'],
  [{ price: 'free', token: 'native' }, 'a free offer pays nobody'],
  [{ token: 'native' }, 'ETH is not a known dollar coin'],
  [{ token: b }, 'native'],
  [{ receivers: { [b]: 100 }, conditions: [{ kind: 'constant', holds: true }] }, 'conditions are not checked'],
])('%j is refused', (terms, remedy) => {
  expect(() => read(terms)).toThrow(remedy)
})

test('a split needs contracts', () => {
  expect(() => read({ receivers: { [b]: 100 } }, {})).toThrow('run scrip deploy')
})

test("the manual's offers are valid", () => {
  const manual = readFileSync(new URL('../docs/on-chain-instruments.md', import.meta.url), 'utf8')
  const chains = JSON.stringify({ 'eip155:84532': { rpcUrl: 'http://127.0.0.1:8545', contracts: deployed } })
  const { offers } = parseConfig(`payTo: ${a}\nchains: ${chains}\n${/```yaml\n([^`]+)/.exec(manual)?.[1]}`)
  expect(offers[2].onChain?.shares.map(({ amount }) => amount)).toEqual([1_400_000n, 600_000n])
})
