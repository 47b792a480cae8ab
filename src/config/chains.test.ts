import { describe, expect, it } from 'vitest'
import { faultsOf, minimal, parse, payTo } from '../../test/support/configs.js'

const weth = '0x4200000000000000000000000000000000000006'
const solana = 'solana:5eykt4UsFv8P8NJdTREpY1vzqKqZKvdp'
const wallet = '9WzDXwBbmkg8ZTbNMqUxvQRAyrZzDsGYdLVL9zYtAWWM'
const node = 'rpcUrl: http://127.0.0.1:1'
const withWeth = `${minimal}    otherAssets: [{ address: ${weth}, symbol: WETH, decimals: 18, transfer: permit2 }]\n`
const selling = (config: string, price: string) =>
  `${config}services: { api: { upstream: http://127.0.0.1:1, routes: { GET /a: { price: ${price} } } } }`
const pricesOf = (config: string, price: string) => parse(selling(config, price)).services[0]?.routes[0]?.prices

describe('several networks', () => {
  it('each have their USDC, and one price in dollars is payable on all seven', () => {
    const evm = [8453, 1, 42161, 10, 137].map((id) => `  eip155:${id}: { ${node} }\n`).join('')
    const prices = pricesOf(`${minimal}${evm}  ${solana}: { ${node}, payTo: ${wallet} }\n`, '$0.01')
    expect(prices?.map(({ asset, amount, payTo }) => [asset.slice(0, 8), amount, payTo])).toEqual([
      ...['0x036CbD', '0x833589', '0xA0b869', '0xaf88d0', '0x0b2C63', '0x3c499c'].map((asset) => [
        asset,
        10_000n,
        payTo,
      ]),
      ['EPjFWdd5', 10_000n, wallet],
    ])
  })

  it.each([
    [`  ${solana}: { ${node} }`, 'write the Solana address'],
    [`  ${solana}: { ${node}, payTo: ${payTo} }`, 'write the Solana address'],
    [`  ${solana}: { ${node}, payTo: ${wallet}, channels: {} }`, 'only for EVM networks'],
    [`  eip155:1: { ${node}, payTo: ${payTo} }`, 'at the top of the file'],
    [`  eip155:1: { ${node}, asset: ${wallet} }`, 'is not an address on eip155:1'],
    [`  eip155:1: { ${node}, facilitator: http://127.0.0.1:2 }`, 'remove this, or facilitator'],
    ['  eip155:1: { confirmations: 2 }', 'rpcUrl is missing'],
    [`    otherAssets: [{ address: ${weth}, symbol: WETH, decimals: 18 }]`, 'or transfer: permit2'],
  ])('refuse %s', (line, remedy) => {
    expect(faultsOf(minimal + line)).toEqual([expect.stringContaining(remedy)])
  })
})

describe('a price', () => {
  it('is offered only in the tokens that it names', () => {
    expect(pricesOf(withWeth, '$1')?.map(({ amount }) => amount)).toEqual([1_000_000n])
    expect(pricesOf(withWeth, '[$1, 0.5 WETH]')?.map(({ amount }) => amount)).toEqual([1_000_000n, 5n * 10n ** 17n])
  })

  it('may be a range', () => {
    expect(pricesOf(minimal, '{ max: $0.01 }')).toMatchObject([{ amount: 10_000n, meter: { min: 0n } }])
  })

  it.each([
    ['[$1, $2]', 'two prices in USDC'],
    ['[$1, 1 DAI]', 'the token here is USDC'],
    ['{ min: $2, max: $1 }', 'swap them'],
    ['{ max: $0 }', 'cannot be zero'],
  ])('cannot be %s', (price, remedy) => {
    expect(faultsOf(selling(withWeth, price))).toEqual([expect.stringContaining(remedy)])
  })
})

it("no fault shows a facilitator's key", () => {
  expect(faultsOf(`${minimal}facilitator: { keys: [too-short] }`).join()).toMatch(/^(?!.*too-short).*16 or more/)
})
