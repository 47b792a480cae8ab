import fc from 'fast-check'
import { type Address, encodeFunctionData, erc20Abi, type Hex, maxUint256, pad, zeroAddress } from 'viem'
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from 'vitest'
import { SwapAdapter, Vault } from '../src/vault/artifacts.js'
import { startTestChain, type TestChain } from './support/chain.js'
import {
  day,
  dollar,
  encode,
  type Markets,
  marketAction,
  marketPolicy,
  openFund,
  pass,
  stranger,
  succeeds,
  swapAction,
} from './support/fund.js'
import { installMarkets } from './support/markets.js'
import { usdc } from './support/x402.js'

const home = pad('0x4020')
const policy = { slippageBps: 150, dailyLoss: dollar, limit: 10n * dollar, earnCap: 2000n * dollar }
const funds = 100_000n * dollar

let chain: TestChain
let markets: Markets
let fund: Awaited<ReturnType<typeof openFund>>
let agent: Awaited<ReturnType<typeof stranger>>
let weth: Address
let snapshot: Hex

const act = (kind: keyof typeof fund.adapters, action: Hex) =>
  agent.at(Vault.abi, fund.vault.address).send('act', fund.adapters[kind].address, action)
const bridgeAction = (domain: number, to: Hex, amount: bigint) => encode('uint32, bytes32, uint256', domain, to, amount)

beforeAll(async () => {
  chain = await startTestChain()
  markets = await installMarkets(chain)
  weth = markets.weth.address
  fund = await openFund(chain, markets)
  agent = await stranger(chain)
  const { vault, adapters } = fund
  await markets.dollars.send('transfer', vault.address, funds)
  await vault.send('configure', adapters.swap.address, encode('uint16, uint128', policy.slippageBps, policy.dailyLoss))
  await vault.send('configure', adapters.lend.address, marketPolicy(usdc, 5000n * dollar))
  await vault.send('configure', adapters.earn.address, marketPolicy(markets.yieldVault.address, policy.earnCap, 10))
  await vault.send('configure', adapters.bridge.address, encode('bytes32, uint32, uint128, uint16', home, 3, funds, 0))
  await vault.send('grant', agent.address, [2 ** 48 - 1, false, day, policy.limit, policy.limit])
  for (const { address } of Object.values(adapters)) await vault.send('permit', agent.address, address, 3)
})
beforeEach(async () => {
  snapshot = await chain.rpc('evm_snapshot')
})
afterEach(() => chain.rpc('evm_revert', [snapshot]))
afterAll(() => chain.stop())

/** What the vault has, by the test's own prices and with no help from the contracts under test. */
async function wealth(): Promise<bigint> {
  const { address } = fund.vault
  const [cash, ether, lent, earning] = await Promise.all([
    chain.balanceOf(address),
    markets.weth.read('balanceOf', address),
    markets.aUsdc.read('balanceOf', address),
    markets.yieldVault.read('balanceOf', address).then((held) => markets.yieldVault.read('convertToAssets', held)),
  ])
  return cash + ether / 400_000_000n + lent + earning
}

async function expectNothingLeftBehind(): Promise<void> {
  const { swap, lend, earn, bridge } = fund.adapters
  const left = await chain.client.multicall({
    allowFailure: false,
    contracts: [
      ...[swap, lend, earn, bridge, agent].flatMap((holder) =>
        [usdc, weth, markets.aUsdc.address, markets.yieldVault.address].map((address) => ({
          ...{ address, abi: erc20Abi, functionName: 'balanceOf', args: [holder.address] },
        })),
      ),
      ...[lend, earn, bridge, fund.vault].flatMap((holder) =>
        [markets.pool, markets.yieldVault, markets.messenger].map((spender) => ({
          ...{ address: usdc, abi: erc20Abi, functionName: 'allowance', args: [holder.address, spender.address] },
        })),
      ),
    ],
  })
  expect(new Set(left)).toEqual(new Set([0n]))
}

test.each([1, 2])('a hostile delegate and hostile markets take no more than the limits (seed %i)', async (seed) => {
  const step = fc.record({
    move: fc.constantFrom('buy', 'buy', 'sell', 'lend', 'earn', 'earn', 'bridge', 'skew', 'cheat', 'noise'),
    amount: fc.constantFrom(1n, 999n, 7n * dollar, 25n * dollar, 300n * dollar, 1500n * dollar, 4000n * dollar),
    pick: fc.nat(11),
    noise: fc.uint8Array({ minLength: 96, maxLength: 96 }),
  })
  const done = new Set<string>()
  const today = { lost: 0n, bySwaps: 0n, steps: 0n }
  let had = await wealth()
  for (const [at, drawn] of fc.sample(step, { seed, numRuns: 100, unbiased: true }).entries()) {
    const { amount, pick, noise } = drawn
    // A day is long enough to reach its limits.
    const move = at === 50 ? 'wait' : drawn.move
    const fee = pick % 2 ? 500 : 10_000
    const slippage = pick < 10 ? policy.slippageBps : 9999
    const moves = {
      buy: () => act('swap', swapAction([usdc, weth], [fee], amount, slippage)),
      sell: () => act('swap', swapAction([weth, usdc], [fee], amount * 40_000_000n, slippage)),
      lend: () => act('lend', marketAction(pick === 0 ? weth : usdc, pick < 8, pick === 11 ? maxUint256 : amount)),
      earn: () => act('earn', marketAction(markets.yieldVault.address, pick < 8, pick > 9 ? maxUint256 : amount)),
      bridge: () => act('bridge', bridgeAction(pick ? 3 : 6, pick === 1 ? pad(agent.address) : home, amount / 60n)),
      skew: () => markets.trade(usdc, weth, 10_000, amount / 10n + 10n),
      cheat: () => markets.yieldVault.send('cheat', [0, 0, 0, 0, 0, 3, 3, 3, 3, 1, 2, 4][pick]),
      wait: () => pass(chain, day),
      noise: () => act(pick % 2 ? 'swap' : 'bridge', `0x${Buffer.from(noise).toString('hex')}`),
    }
    if (!(await succeeds(moves[move]()))) continue
    done.add(move)
    const has = await wealth()
    const lost = had > has ? had - has : 0n
    had = has
    if (move === 'wait') Object.assign(today, { lost: 0n, bySwaps: 0n, steps: 0n })
    today.lost += lost
    today.steps += 1n
    if (move === 'buy' || move === 'sell') today.bySwaps += lost
    if (move === 'buy') expect(lost).toBeLessThanOrEqual((amount * BigInt(policy.slippageBps)) / 10_000n + 1n)
    expect(today.bySwaps).toBeLessThanOrEqual(policy.dailyLoss + today.steps)
    expect(today.lost).toBeLessThanOrEqual(policy.limit + 2n * today.steps)
    expect(await markets.yieldVault.read('totalAssets')).toBeLessThanOrEqual(policy.earnCap)
    expect(await fund.vault.read('grossAssets')).toBe(has)
    await expectNothingLeftBehind()
  }
  expect(await markets.messenger.read('sent', 3, home)).toBe(await chain.balanceOf(markets.messenger.address))
  expect([...done].sort().join()).toBe('bridge,buy,cheat,earn,lend,sell,skew,wait')
})

test('repeated swaps stop at the daily loss, for the owner too, and go on a day later', async () => {
  const buy = swapAction([usdc, weth], [500], 800n * dollar, 50)
  await act('swap', buy)
  expect(await fund.vault.read('allowanceOf', agent.address)).toBe(policy.limit - (funds - (await wealth())))
  await act('swap', buy)
  expect(await succeeds(act('swap', buy))).toBe(false)
  expect(await succeeds(fund.vault.send('act', fund.adapters.swap.address, buy))).toBe(false)
  await pass(chain, day)
  await act('swap', buy)
})

test.each([
  ['stale', 2500n * 10n ** 8n, 3601],
  ['zero', 0n, 0],
  ['negative', -1n, 0],
  ['far from the pool', 2400n * 10n ** 8n, 0],
])('a swap is refused when the oracle’s price is %s', async (_name, answer, age) => {
  await markets.feeds.weth.send('set', answer, age)
  expect(await succeeds(act('swap', swapAction([usdc, weth], [500], dollar, 150)))).toBe(false)
})

test.each([
  ['mints nothing', 1, true],
  ['pays half', 2, false],
  ['takes twice', 4, true],
])('an ERC-4626 vault that %s is refused', async (_name, cheat, deposits) => {
  const move = (deposits: boolean) => act('earn', marketAction(markets.yieldVault.address, deposits, 10n * dollar))
  await markets.yieldVault.send('cheat', 0)
  if (!deposits) await move(true)
  await markets.yieldVault.send('cheat', cheat)
  expect(await succeeds(move(deposits))).toBe(false)
})

test('what a market leaves untaken comes back, with no approval left for it', async () => {
  await markets.yieldVault.send('cheat', 3)
  await act('earn', marketAction(markets.yieldVault.address, true, 10n * dollar))
  expect(await chain.balanceOf(fund.vault.address)).toBe(funds - 5n * dollar)
  await expectNothingLeftBehind()
})

test('a removed asset cannot be acquired as a position, and can still be left', async () => {
  const id = markets.yieldVault.address
  const move = (deposits: boolean) => act('earn', marketAction(id, deposits, 10n * dollar))
  await fund.vault.send('allowAsset', id, markets.feeds.usdc.address, 3600)
  await move(true)
  await fund.vault.send('removeAsset', id)
  expect([await succeeds(move(true)), await succeeds(move(false))]).toEqual([false, true])
})

test('a token that calls back during a swap can neither act, be paid, nor have the vault priced', async () => {
  await fund.vault.send('grant', weth, [2 ** 48 - 1, false, day, funds, funds])
  await fund.vault.send('permit', weth, fund.adapters.bridge.address, 1)
  const bridge = [fund.adapters.bridge.address, bridgeAction(3, home, dollar)] as const
  const owed = [1n, 1n, encode('address, int256', weth, 1n)] as const
  for (const [target, call] of [
    [fund.vault, encodeFunctionData({ abi: Vault.abi, functionName: 'act', args: bridge })],
    [fund.vault, encodeFunctionData({ abi: Vault.abi, functionName: 'grossAssets' })],
    [fund.adapters.swap, encodeFunctionData({ ...SwapAdapter, functionName: 'uniswapV3SwapCallback', args: owed })],
  ] as const) {
    await markets.weth.send('callOnTransfer', target.address, call)
    await act('swap', swapAction([usdc, weth], [500], dollar, 50))
  }
  expect([await markets.weth.read('tried'), await markets.weth.read('succeeded')]).toEqual([6n, 0n])
})

test('only the vault drives an adapter, and no wider policy passes as a restriction', async () => {
  const { vault, adapters } = fund
  const wider = [
    [adapters.swap, encode('uint16, uint128', policy.slippageBps + 1, 0)],
    [adapters.swap, encode('uint16, uint128', 0, policy.dailyLoss + 1n)],
    [adapters.lend, marketPolicy(weth, 0n)],
    [adapters.lend, marketPolicy(usdc, 5001n * dollar)],
    [adapters.lend, encode('address, uint128, uint16, bool', usdc, 0, 0, true)],
    [adapters.earn, marketPolicy(markets.yieldVault.address, 0n, 11)],
    [adapters.bridge, encode('bytes32, uint32, uint128, uint16', home, 6, 1, 0)],
    [adapters.bridge, encode('bytes32, uint32, uint128, uint16', home, 3, 1, 1)],
  ] as const
  for (const [adapter, change] of wider) {
    expect(await succeeds(vault.send('restrict', adapter.address, change))).toBe(false)
    expect(await succeeds(adapter.send('configure', change))).toBe(false)
    await chain.client.simulateContract({
      ...{ address: vault.address, abi: Vault.abi, account: fund.owner.address },
      ...{ functionName: 'configure', args: [adapter.address, change] },
    })
  }
  await markets.dollars.send('transfer', adapters.bridge.address, dollar)
  expect(await succeeds(adapters.bridge.send('perform', bridgeAction(3, home, dollar)))).toBe(false)
  expect(await succeeds(act('swap', swapAction([usdc, zeroAddress, weth], [500, 500], dollar, 50)))).toBe(false)
})
