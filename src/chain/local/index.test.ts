import { createPublicClient, erc20Abi, http, zeroAddress } from 'viem'
import { expect, onTestFinished, test, vi } from 'vitest'
import { localNetwork, multicallAddress, usdcByNetwork } from '../../values/network.js'
import { localAccounts } from './accounts.js'
import type { AnvilOptions } from './anvil.js'
import { startLocalChain } from './index.js'

const usdc = { address: usdcByNetwork[localNetwork].address, abi: erc20Abi } as const
const [alice] = localAccounts

async function start(options?: AnvilOptions) {
  const chain = await startLocalChain(options)
  onTestFinished(chain.stop)
  return { chain, client: createPublicClient({ transport: http(chain.url), cacheTime: 0 }) }
}

test("it has Base Sepolia's id, USDC and Multicall3, and ten funded accounts that have sent nothing", async () => {
  const { chain, client } = await start()
  expect(chain.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/)
  expect(await client.getChainId()).toBe(84532)
  const contracts = localAccounts.map(
    ({ address }) => ({ ...usdc, functionName: 'balanceOf', args: [address] }) as const,
  )
  const balances = await client.multicall({ multicallAddress, contracts, allowFailure: false })
  expect(balances).toEqual(Array(10).fill(10_000_000_000n))
  for (const { address } of localAccounts) {
    expect(await client.getBalance({ address })).toBeGreaterThan(10n ** 18n)
    expect(await client.getTransactionCount({ address })).toBe(0)
  }
})

test('funding that fails gives the reason and does not hold up the next', async () => {
  const { chain, client } = await start()
  await expect(chain.fund(zeroAddress, 1n)).rejects.toThrow('revert')
  await chain.fund(alice.address, 1n)
  expect(await client.readContract({ ...usdc, functionName: 'balanceOf', args: [alice.address] })).toBe(10_000_000_001n)
})

test("an idle chain's clock keeps moving", async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
  onTestFinished(() => void vi.useRealTimers())
  const { client } = await start()
  const before = await client.getBlockNumber()
  vi.advanceTimersByTime(10_000)
  await expect.poll(() => client.getBlockNumber()).toBeGreaterThan(before)
})

test('with a block time, blocks come on their own', async () => {
  const { client } = await start({ blockTime: 0.1 })
  const before = await client.getBlockNumber()
  await expect.poll(() => client.getBlockNumber()).toBeGreaterThan(before + 3n)
})

test('old states are dropped, while their logs stay', async () => {
  const { chain, client } = await start()
  await chain.rpc('anvil_mine', [100])
  await expect(client.getBalance({ address: alice.address, blockNumber: 5n })).rejects.toThrow('BlockOutOfRange')
  expect(await client.getLogs({ address: usdc.address, fromBlock: 0n })).toHaveLength(10)
})

test('empty blocks do not grow the state', async () => {
  const { chain, client } = await start()
  const { stateRoot } = await client.getBlock()
  await chain.rpc('anvil_mine', [5])
  expect((await client.getBlock()).stateRoot).toBe(stateRoot)
})

test("a flag of the caller's takes the place of ours", async () => {
  const { client } = await start({ anvilArgs: ['--chain-id', '31337'] })
  expect(await client.getChainId()).toBe(31337)
})

test("a wrong flag or method gets anvil's own message", async () => {
  await expect(startLocalChain({ anvilArgs: ['--fast'] })).rejects.toThrow(/did not start.*--fast/)
  const { chain } = await start()
  await expect(chain.rpc('eth_nothing')).rejects.toThrow('refused eth_nothing: Method not found')
})

test('a port that another node holds is refused, and is free again once that node stops', async () => {
  const { chain } = await start()
  const port = Number(new URL(chain.url).port)
  await expect(startLocalChain({ port })).rejects.toThrow(`port ${port} is in use`)
  await chain.stop()
  expect((await start({ port })).chain.url).toBe(chain.url)
})
