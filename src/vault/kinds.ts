import { parseAbi } from 'viem'
import type { Address } from '../values/address.js'
import { InputError, Problem } from '../values/problem.js'
import { BridgeAdapter, EarnAdapter, IAavePool, IUniswapV3Factory, LendAdapter, SwapAdapter } from './artifacts.js'
import type { VaultContract } from './contract.js'
import { readAddress } from './input.js'
import { readBps, readLimit } from './module-input.js'

/** An integration that Scrip can deploy. */
export interface IntegrationKind {
  /** What its adapter's `kind()` returns. */
  readonly kind: string
  readonly description: string
  /** The bit of each permission, by name. */
  readonly permissions: Readonly<Record<string, bigint>>
  /** What `deploy` takes, each with a line of help. */
  readonly settings: Readonly<Record<string, string>>
  /** Deploys an adapter for the vault. No setting is unknown, but any may be missing. */
  deploy(vault: VaultContract, settings: Readonly<Record<string, string>>): Promise<Address>
}

export const integrationKinds: readonly IntegrationKind[] = [
  {
    kind: 'swap',
    description: "swap on Uniswap v3, near the oracle's price",
    permissions: { Swap: 1n },
    settings: {
      factory: "the address of Uniswap v3's factory on this network",
      'max-slippage': 'the most that a swap may lose, in basis points (default: 50)',
      'daily-loss': 'the most that all swaps may lose in any 24 hours (default: 100 of the base asset)',
    },
    async deploy(vault, settings) {
      const { address: base } = vault.baseAsset
      const slippage = readBps('max-slippage', settings['max-slippage'] ?? 50)
      const dailyLoss = readLimit('daily-loss', settings['daily-loss'] ?? '100', vault.baseAsset)
      const factory = await protocolOf('factory', settings, (address) =>
        vault.connection.read({ ...IUniswapV3Factory, address, functionName: 'getPool', args: [base, base, 0] }),
      )
      return vault.connection.deploy(SwapAdapter, [vault.address, factory, [slippage, dailyLoss]])
    },
  },
  {
    kind: 'lend',
    description: 'lend on Aave v3',
    permissions: { Deposit: 1n, Withdraw: 2n },
    settings: { pool: "the address of Aave v3's Pool on this network" },
    async deploy({ connection, ...vault }, settings) {
      const pool = await protocolOf('pool', settings, (address) =>
        connection.read({ ...IAavePool, address, functionName: 'getReserveData', args: [vault.baseAsset.address] }),
      )
      return connection.deploy(LendAdapter, [vault.address, pool])
    },
  },
  {
    kind: 'earn',
    description: 'deposit in ERC-4626 vaults',
    permissions: { Deposit: 1n, Withdraw: 2n },
    settings: {},
    deploy: ({ connection, address }) => connection.deploy(EarnAdapter, [address]),
  },
  {
    kind: 'bridge',
    description: 'send USDC to other networks by CCTP',
    permissions: { Transfer: 1n },
    settings: { messenger: "the address of CCTP's TokenMessengerV2 on this network" },
    async deploy({ connection, ...vault }, settings) {
      // Version 1 has the same view, and answers 0.
      const messenger = await protocolOf('messenger', settings, async (address) => {
        const version = await connection.read({ address, abi: versionAbi, functionName: 'messageBodyVersion' })
        if (version === 0) throw new InputError(`messenger ${address} is of CCTP's version 1: give TokenMessengerV2`)
      })
      return connection.deploy(BridgeAdapter, [vault.address, messenger])
    },
  },
]

const versionAbi = parseAbi(['function messageBodyVersion() view returns (uint32)'])

/** An adapter keeps its protocol's address for good, so `probe` first asks it something that only the protocol knows. */
async function protocolOf(
  name: string,
  settings: Readonly<Record<string, string>>,
  probe: (address: Address) => Promise<unknown>,
): Promise<Address> {
  const typed = settings[name]
  if (typed === undefined) throw new InputError(`it needs the protocol's address: give --set ${name}=ADDRESS`)
  const address = readAddress(name, typed)
  await probe(address).catch((error: unknown) => {
    if (!(error instanceof Problem) || error.code !== 'reverted') throw error
    throw new InputError(`${address} is not the protocol's ${name}: check it and the RPC URL`)
  })
  return address
}
