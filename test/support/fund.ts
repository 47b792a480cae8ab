import {
  type Address,
  encodeAbiParameters,
  erc20Abi,
  getContractAddress,
  maxUint256,
  numberToHex,
  parseAbiParameters,
  zeroAddress,
} from 'viem'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { BridgeAdapter, EarnAdapter, LendAdapter, SwapAdapter, Vault, VaultShares } from '../../src/vault/artifacts.js'
import type { TestChain } from './chain.js'
import { actor, type installMarkets } from './markets.js'
import { usdc } from './x402.js'

export type Markets = Awaited<ReturnType<typeof installMarkets>>

export const dollar = 1_000_000n
export const day = 86_400
const noCap = 2n ** 128n - 1n

export const encode = (types: string, ...values: unknown[]) =>
  encodeAbiParameters(parseAbiParameters(types), values as never)

export const succeeds = (sent: Promise<unknown>) =>
  sent.then(
    () => true,
    (error: Error) => (error.message.startsWith('It reverted') ? false : Promise.reject(error)),
  )

export async function pass(chain: TestChain, seconds: number): Promise<void> {
  await chain.rpc('evm_increaseTime', [seconds])
  await chain.rpc('evm_mine')
}

export async function stranger(chain: TestChain, units = 0n) {
  const someone = await actor(chain, privateKeyToAddress(generatePrivateKey()))
  if (units > 0n) await chain.rpc('anvil_dealERC20', [someone.address, usdc, numberToHex(units)])
  return { ...someone, dollars: someone.at(erc20Abi, usdc) }
}

/** A vault with every adapter enabled and no policy, reached without the SDK, as a hostile caller would reach it. */
export async function openFund(chain: TestChain, markets: Markets, shareTerms?: object, powers = 0) {
  const owner = await stranger(chain)
  const feeTo = privateKeyToAddress(generatePrivateKey())
  const terms = { lockUp: 0, notice: 0, managementBps: 0, performanceBps: 0, feeTo, cap: noCap, minimum: 0n }
  const address = getContractAddress({ from: owner.address, nonce: 1n })
  const shares = await owner.deploy(VaultShares, address, usdc, 'Fund', 'FUND', powers, { ...terms, ...shareTerms })
  const vault = await owner.deploy(Vault, 'fund', owner.address, usdc, shareTerms ? shares.address : zeroAddress, 0, [])
  await vault.send('allowAsset', markets.weth.address, markets.feeds.weth.address, 3600)
  const adapters = {
    swap: await owner.deploy(SwapAdapter, address, markets.factory.address, [0, 0]),
    lend: await owner.deploy(LendAdapter, address, markets.pool.address),
    earn: await owner.deploy(EarnAdapter, address),
    bridge: await owner.deploy(BridgeAdapter, address, markets.messenger.address),
  }
  for (const adapter of Object.values(adapters)) await vault.send('enableIntegration', adapter.address)

  async function investor(units: bigint) {
    const someone = await stranger(chain, units)
    await someone.dollars.send('approve', shares.address, maxUint256)
    return { ...someone, shares: someone.at(VaultShares.abi, shares.address) }
  }

  return { owner, vault, shares, adapters, feeTo, investor }
}

export const swapAction = (path: Address[], fees: number[], amount: bigint, slippageBps: number) =>
  encode('(address[], uint24[], uint256, uint16, uint48)', [path, fees, amount, slippageBps, 2 ** 48 - 1])

export const marketAction = (id: Address, deposits: boolean, amount: bigint) =>
  encode('address, bool, uint256', id, deposits, amount)

export const marketPolicy = (id: Address, cap: bigint, maxLossBps = 0) =>
  encode('address, uint128, uint16, bool', id, cap, maxLossBps, false)
