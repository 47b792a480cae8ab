import fc from 'fast-check'
import { type Address, type Hex, pad, zeroAddress } from 'viem'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { EarnAdapter, Vault } from '../src/vault/artifacts.js'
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

const share = 10n ** 18n
const orders = { freeze: 0, issue: 1, burn: 2, forceTransfer: 3, unfreeze: 4 }
const order = (name: keyof typeof orders, holder: Address, to: Address, shares = 0n) =>
  encode('uint8, address, address, uint256', orders[name], holder, to, shares)

let chain: TestChain
let markets: Markets

beforeAll(async () => {
  chain = await startTestChain()
  markets = await installMarkets(chain)
})
afterAll(() => chain.stop())

/** A fund in which Ann holds $1,000. Bob has $10,000 and no shares. */
async function started(terms: object = {}, powers = 0) {
  const fund = await openFund(chain, markets, terms, powers)
  const [ann, bob] = [await fund.investor(10_000n * dollar), await fund.investor(10_000n * dollar)]
  await ann.shares.send('deposit', 1000n * dollar, ann.address)
  const worth = async (holder: Address) =>
    fund.shares.read('previewRedeem', await fund.shares.read('balanceOf', holder))
  const give = (units: bigint) => markets.dollars.send('transfer', fund.vault.address, units)
  return { ...fund, ann, bob, worth, give }
}

const dollars = (units: bigint) => Number(units) / 1e6

test.each([1, 2])('no gift, subscription or redemption moves value between holders (seed %i)', async (seed) => {
  const { shares, vault, investor } = await openFund(chain, markets, {})
  const holders = [await investor(10n ** 14n), await investor(10n ** 14n), await investor(10n ** 14n)] as const
  const step = fc.record({
    move: fc.constantFrom('deposit', 'mint', 'withdraw', 'redeem', 'give', 'requestRedemption', 'fulfill'),
    who: fc.constantFrom(0, 1, 2),
    amount: fc.constantFrom(1n, 2n, 999n, 1_234_567n, 77_777_777_777n),
    part: fc.constantFrom(1n, 3n, 1_000_003n),
  })
  const wealth = () =>
    Promise.all(
      holders.map(async ({ address }) => {
        const held = await shares.read('balanceOf', address)
        const parts = [chain.balanceOf(address), shares.read('claimable', address), shares.read('previewRedeem', held)]
        return { held, total: (await Promise.all(parts)).reduce((sum, part) => sum + part) }
      }),
    )
  await holders[0].shares.send('mint', 1n, holders[0].address)
  const done = new Set<string>()
  let before = await wealth()
  for (const { move, who, amount, part } of fc.sample(step, { seed, numRuns: 50, unbiased: true })) {
    const { address, shares: own, dollars } = holders[who]
    const some = (before[who]?.held ?? 0n) / part
    const moves = {
      deposit: () => own.send('deposit', amount, address),
      mint: () => own.send('mint', amount * 1009n, address),
      withdraw: () => own.send('withdraw', amount, address, address),
      redeem: () => own.send('redeem', some / 2n, address, address),
      give: () => dollars.send('transfer', vault.address, amount),
      requestRedemption: () => own.send('requestRedemption', some / 2n),
      fulfill: () => own.send('fulfill', 10n),
    }
    if (!(await succeeds(moves[move]()))) continue
    done.add(move)
    const after = await wealth()
    for (const [index, { total }] of after.entries()) {
      const change = total - (before[index]?.total ?? 0n)
      const acted = index === who && move !== 'fulfill'
      if (acted) expect(change).toBeLessThanOrEqual(0n)
      if (!acted || move !== 'give') expect(change).toBeGreaterThanOrEqual(acted || move === 'fulfill' ? -2n : 0n)
      if (move !== 'give') expect(change).toBeLessThanOrEqual(3n)
    }
    before = after
  }
  expect(done.size).toBe(7)
})

test('the first holder loses by inflating the price, and the next loses nothing', async () => {
  const { shares, vault, investor } = await openFund(chain, markets, {})
  const [first, next] = [await investor(1_000_001n * dollar), await investor(100n * dollar)]
  await first.shares.send('deposit', 1n, first.address)
  await first.dollars.send('transfer', vault.address, 1_000_000n * dollar)
  await next.shares.send('deposit', 100n * dollar, next.address)
  await first.shares.send('redeem', await shares.read('balanceOf', first.address), first.address, first.address)
  expect(await chain.balanceOf(first.address)).toBeLessThan(600_000n * dollar)
  expect(await shares.read('maxWithdraw', next.address)).toBeGreaterThanOrEqual(100n * dollar - 1n)
})

test('what the vault had before its first subscription stays the owner’s', async () => {
  const { shares, vault, owner, investor } = await openFund(chain, markets, { performanceBps: 2000 })
  await markets.dollars.send('transfer', vault.address, 500n * dollar)
  const first = await investor(dollar)
  expect(await shares.read('previewDeposit', dollar)).toBe(share)
  await first.shares.send('deposit', dollar, first.address)
  expect(await shares.read('maxWithdraw', first.address)).toBe(dollar)
  expect(await shares.read('maxWithdraw', owner.address)).toBe(500n * dollar)
  expect(await succeeds(vault.send('withdraw', usdc, owner.address, 1n))).toBe(false)
})

test('the price counts every position, leaves out what is reserved, and is refused when stale', async () => {
  const { vault, shares, adapters, ann, bob } = await started()
  await vault.send('configure', adapters.swap.address, encode('uint16, uint128', 50, dollar))
  await vault.send('act', adapters.swap.address, swapAction([usdc, markets.weth.address], [500], 200n * dollar, 50))
  for (const [{ address }, id] of [
    [adapters.lend, usdc],
    [adapters.earn, markets.yieldVault.address],
  ] as const) {
    await vault.send('configure', address, marketPolicy(id, 200n * dollar))
    await vault.send('act', address, marketAction(id, true, 200n * dollar))
  }
  await markets.feeds.weth.send('set', 5000n * 10n ** 8n, 0)
  expect(dollars(await shares.read('totalAssets'))).toBeCloseTo(1199.8, 2)

  const agent = await stranger(chain)
  const entry = await shares.read('previewDeposit', 1n)
  await vault.send('grant', agent.address, [2 ** 48 - 1, true, day, 100n * dollar, 100n * dollar])
  const validBefore = (await chain.client.getBlock()).timestamp + 600n
  const nonce: Hex = `0x${'01'.repeat(32)}`
  await agent.at(Vault.abi, vault.address).send('reserve', agent.address, 100n * dollar, 0n, validBefore, nonce)
  expect(dollars(await shares.read('totalAssets'))).toBeCloseTo(1099.8, 2)
  expect(await shares.read('maxWithdraw', ann.address)).toBe(300n * dollar)
  expect(await shares.read('previewDeposit', 1n)).toBeLessThanOrEqual(entry)

  await markets.feeds.weth.send('set', 2500n * 10n ** 8n, 3601)
  expect(await succeeds(bob.shares.send('deposit', dollar, bob.address))).toBe(false)
  expect(await succeeds(ann.shares.send('redeem', share, ann.address, ann.address))).toBe(false)
  expect([await shares.read('maxDeposit', bob.address), await shares.read('maxRedeem', ann.address)]).toEqual([0n, 0n])
  await markets.feeds.weth.send('set', 2500n * 10n ** 8n, 0)
})

test('a lock-up cannot be dodged by a transfer, nor renewed by a gift of dust', async () => {
  const { shares, ann, bob } = await started({ lockUp: 7 * day })
  await ann.shares.send('approve', bob.address, share)
  for (const attempt of [
    () => ann.shares.send('transfer', bob.address, 1n),
    () => ann.shares.send('requestRedemption', 1n),
    () => bob.shares.send('transferFrom', ann.address, bob.address, 1n),
    () => bob.shares.send('redeem', share, bob.address, ann.address),
  ]) {
    expect(await succeeds(attempt())).toBe(false)
  }
  await pass(chain, 6 * day)
  await bob.shares.send('deposit', 1n, ann.address)
  await pass(chain, day)
  expect(await shares.read('maxRedeem', ann.address)).toBe(1000n * share)
  expect(await succeeds(bob.shares.send('redeem', 2n * share, bob.address, ann.address))).toBe(false)
  await bob.shares.send('redeem', share, bob.address, ann.address)
})

test('the queue pays in order as cash comes, and nobody redeems ahead of it', async () => {
  const { vault, shares, adapters, ann, bob } = await started()
  const earn = (deposits: boolean, amount: bigint) =>
    vault.send('act', adapters.earn.address, marketAction(markets.yieldVault.address, deposits, amount))
  const claims = () => Promise.all([ann, bob].map(({ address }) => shares.read('claimable', address).then(dollars)))
  await bob.shares.send('deposit', 1000n * dollar, bob.address)
  await vault.send('configure', adapters.earn.address, marketPolicy(markets.yieldVault.address, 2000n * dollar))
  await earn(true, 1700n * dollar)
  await bob.shares.send('requestRedemption', share)
  await ann.shares.send('requestRedemption', 500n * share)
  await bob.shares.send('cancelRedemption')
  await bob.shares.send('requestRedemption', 100n * share)
  expect(await succeeds(bob.shares.send('withdraw', dollar, bob.address, bob.address))).toBe(false)
  expect(await succeeds(ann.shares.send('transfer', bob.address, 501n * share))).toBe(false)
  await bob.shares.send('fulfill', 10n)
  expect(await claims()).toEqual([300, 0])
  await earn(false, 1000n * dollar)
  await chain.blacklist(ann.address)
  await bob.shares.send('fulfill', 10n)
  expect(await claims()).toEqual([500, 100])
  expect(await shares.read('totalAssets')).toBe(1400n * dollar)
})

/** Has a new delegate reserve a payment for ten minutes, which nobody collects. */
async function reserveIn({ vault }: Awaited<ReturnType<typeof started>>, amount: bigint): Promise<void> {
  const agent = await stranger(chain)
  await vault.send('grant', agent.address, [2 ** 48 - 1, true, day, amount, amount])
  const validBefore = (await chain.client.getBlock()).timestamp + 600n
  await agent.at(Vault.abi, vault.address).send('reserve', agent.address, amount, 0n, validBefore, pad(agent.address))
}

test('a reservation that lapses takes nothing from a holder in the queue', async () => {
  const fund = await started({ notice: day })
  const { shares, ann, bob, worth } = fund
  await bob.shares.send('deposit', 1000n * dollar, bob.address)
  await ann.shares.send('requestRedemption', 1000n * share)
  await pass(chain, day)
  await reserveIn(fund, 1600n * dollar)
  await bob.shares.send('fulfill', 10n)
  await pass(chain, 600)
  expect([await shares.read('claimable', ann.address), await worth(ann.address)].map(dollars)).toEqual([400, 600])
  expect(await worth(bob.address)).toBe(1000n * dollar)
})

test('nobody leaves by the queue ahead of a payment that was already reserved', async () => {
  const fund = await started()
  const { shares, ann } = fund
  await reserveIn(fund, 100n * dollar)
  await ann.shares.send('requestRedemption', 500n * share)
  await ann.shares.send('fulfill', 10n)
  expect(await shares.read('claimable', ann.address)).toBe(0n)
  await pass(chain, 3600)
  await reserveIn(fund, 100n * dollar)
  await ann.shares.send('fulfill', 10n)
  expect(await shares.read('claimable', ann.address)).toBe(500n * dollar)
})

test('a position is counted once, however many adapters name its market', async () => {
  const { owner, vault, shares, adapters } = await started()
  const next = await owner.deploy(EarnAdapter, vault.address)
  const id = markets.yieldVault.address
  await vault.send('enableIntegration', next.address)
  for (const { address } of [adapters.earn, next])
    await vault.send('configure', address, marketPolicy(id, 400n * dollar))
  await vault.send('act', next.address, marketAction(id, true, 400n * dollar))
  await vault.send('disableIntegration', adapters.earn.address)
  expect(await shares.read('totalAssets')).toBe(1000n * dollar)
  await vault.send('writeOffIntegration', adapters.earn.address)
  expect(await shares.read('totalAssets')).toBe(1000n * dollar)
})

test('the management fee is its rate of the vault, and falls on nobody who comes later', async () => {
  const { ann, bob, feeTo, worth } = await started({ managementBps: 200 })
  await pass(chain, 365 * day)
  expect(dollars(await worth(ann.address))).toBeCloseTo(980, 3)
  await bob.shares.send('deposit', 1000n * dollar, bob.address)
  expect(dollars(await worth(feeTo))).toBeCloseTo(20, 3)
  expect(dollars(await worth(bob.address))).toBeCloseTo(1000, 3)
})

test('the performance fee is charged once, and only above the high-water mark', async () => {
  const { vault, shares, adapters, feeTo, worth, give } = await started({ performanceBps: 2000 })
  const collect = () => shares.send('collectFees').then(() => shares.read('balanceOf', feeTo))
  await give(100n * dollar)
  const paid = await collect()
  expect(dollars(await worth(feeTo))).toBeCloseTo(20, 4)
  const away: Hex = `0x${'02'.repeat(32)}`
  await vault.send('configure', adapters.bridge.address, encode('bytes32, uint32, uint128, uint16', away, 0, 1e9, 0))
  await vault.send('act', adapters.bridge.address, encode('uint32, bytes32, uint256', 0, away, 300n * dollar))
  expect(await collect()).toBe(paid)
  await give(299n * dollar)
  expect(await collect()).toBe(paid)
  await give(51n * dollar)
  expect(dollars(await shares.read('previewRedeem', (await collect()) - paid))).toBeCloseTo(10, 4)
})

test('a vault has only the powers that it was created with, and only freezing skips the timelock', async () => {
  const without = await started()
  const { vault, shares, ann, bob, feeTo } = await started({ performanceBps: 2000 }, 0b1111)
  for (const name of ['freeze', 'issue', 'burn', 'forceTransfer'] as const) {
    const change = order(name, without.ann.address, bob.address, share)
    expect(await succeeds(without.vault.send('configure', without.shares.address, change))).toBe(false)
    const own = order(name, ann.address, bob.address, share)
    expect(await succeeds(shares.send('configure', own))).toBe(false)
    expect(await succeeds(vault.send('restrict', shares.address, own))).toBe(name === 'freeze')
  }
  expect(await succeeds(ann.shares.send('transfer', bob.address, 1n))).toBe(false)
  expect(await succeeds(bob.shares.send('deposit', dollar, ann.address))).toBe(false)
  await vault.send('configure', shares.address, order('burn', ann.address, zeroAddress, 500n * share))
  await vault.send('configure', shares.address, order('forceTransfer', ann.address, bob.address, 100n * share))
  await shares.send('collectFees')
  expect(dollars(await shares.read('maxWithdraw', bob.address))).toBeCloseTo(200, 4)
  expect(await shares.read('balanceOf', feeTo)).toBe(0n)
})
