import { erc20Abi, parseEther } from 'viem'
import { privateKeyToAddress } from 'viem/accounts'
import { expect, onTestFinished, test } from 'vitest'
import { localAccounts } from '../../src/chain/local/accounts.js'
import { localNetwork, multicallAddress, usdcByNetwork } from '../../src/values/network.js'
import { startTestChain, type TestChainOptions } from './chain.js'

const usdc = usdcByNetwork[localNetwork].address
const [alice, bob] = localAccounts

async function start(options?: TestChainOptions) {
  const chain = await startTestChain(options)
  onTestFinished(chain.stop)
  return chain
}

test("the default token is Circle's, which refuses a blacklisted address", async () => {
  const chain = await start()
  await chain.blacklist(bob.address)
  const transfer = { address: usdc, abi: erc20Abi, functionName: 'transfer', args: [bob.address, 1n] } as const
  await expect(chain.client.simulateContract({ ...transfer, account: alice.address })).rejects.toThrow(
    'Blacklistable: account is blacklisted',
  )
})

test('the development token has no blacklist, and says so', async () => {
  const chain = await start({ token: 'dev' })
  await expect(chain.blacklist(bob.address)).rejects.toThrow("Only Circle's token has a blacklist")
})

test('Multicall3 can be left out', async () => {
  const chain = await start({ multicall: false })
  expect(await chain.client.getCode({ address: multicallAddress })).toBeUndefined()
})

test.each(['circle', 'dev'] as const)('new wallets and gas keys are funded without a block (%s)', async (token) => {
  const chain = await start({ token })
  const block = await chain.client.getBlockNumber()
  const amounts = Array.from({ length: 20 }, (_, index) => BigInt(index))
  const wallets = await Promise.all(amounts.map(chain.wallet))
  const payer = privateKeyToAddress(await chain.gasKey())

  expect(await Promise.all(wallets.map(({ address }) => chain.balanceOf(address)))).toEqual(amounts)
  expect(await chain.client.getBalance({ address: payer })).toBe(parseEther('1000'))
  expect(await chain.client.getBlockNumber()).toBe(block)
})

test.each([undefined, 3600])('concurrent funding of one address adds up (block time %s)', async (blockTime) => {
  const chain = await start({ blockTime })
  const { address } = await chain.wallet(5n)
  await Promise.all(Array.from({ length: 30 }, () => chain.fund(address, 10n)))
  expect(await chain.balanceOf(address)).toBe(305n)
})
