import { createRequire } from 'node:module'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  type Abi,
  type Address,
  encodeAbiParameters,
  encodeDeployData,
  encodeFunctionData,
  erc20Abi,
  getAddress,
  type Hex,
  maxUint256,
  numberToHex,
  parseAbiParameters,
  zeroAddress,
} from 'viem'
import { MarketFeed, MarketMaker, MarketMessenger, MarketToken, MarketVault } from './artifacts.js'
import type { TestChain } from './chain.js'
import { usdc } from './x402.js'

interface Artifact {
  readonly abi: Abi
  readonly bytecode: Hex
  readonly linkReferences?: Record<string, Record<string, unknown>>
}

interface Deployed {
  readonly address: Address
  send(functionName: string, ...args: unknown[]): Promise<unknown>
  read<T = bigint>(functionName: string, ...args: unknown[]): Promise<T>
}

const require = createRequire(import.meta.url)
const artifact = (pkg: string, path: string): Artifact =>
  require(`${pkg}/artifacts/contracts/${path}.sol/${path.split('/').at(-1)}.json`)

/** Deploys and calls from one address that needs no signature. */
export async function actor(chain: TestChain, from: Address) {
  await chain.rpc('anvil_impersonateAccount', [from])
  await chain.rpc('anvil_setBalance', [from, numberToHex(10n ** 24n)])

  async function mine(call: { to?: Address; data: Hex }) {
    const hash = await chain.rpc<Hex>('eth_sendTransaction', [{ from, ...call, gas: numberToHex(15_000_000) }])
    for (; ; await sleep(1)) {
      const receipt = await chain.rpc<{ status: Hex; contractAddress: Address } | null>('eth_getTransactionReceipt', [
        hash,
      ])
      if (receipt?.status === '0x1') return receipt
      if (receipt) throw new Error(`It reverted: ${await chain.rpc('eth_call', [{ from, ...call }]).catch(String)}`)
    }
  }

  const at = (abi: Abi, address: Address): Deployed => ({
    address,
    send: (functionName, ...args) => mine({ to: address, data: encodeFunctionData({ abi, functionName, args }) }),
    read: async <T>(functionName: string, ...args: unknown[]) =>
      (await chain.client.readContract({ address, abi, functionName, args })) as T,
  })

  async function deploy({ abi, bytecode }: Artifact, ...args: unknown[]): Promise<Deployed> {
    const { contractAddress } = await mine({ data: encodeDeployData({ abi, bytecode, args }) })
    return at(abi, getAddress(contractAddress))
  }

  return { address: from, at, deploy }
}

type Actor = Awaited<ReturnType<typeof actor>>

/** Uniswap v3 and Aave v3 from their packages' bytecode, with USDC, and WETH at $2,500. The rest are stand-ins. */
export async function installMarkets(chain: TestChain) {
  const admin = await actor(chain, '0x00000000000000000000000000000000000ad317')
  await chain.rpc('anvil_dealERC20', [admin.address, usdc, numberToHex(10n ** 16n)])
  const dollars = admin.at(erc20Abi, usdc)
  const weth = await admin.deploy(MarketToken)
  await weth.send('mint', admin.address, 10n ** 26n)
  const feeds = {
    usdc: await admin.deploy(MarketFeed, 8, 10n ** 8n),
    weth: await admin.deploy(MarketFeed, 8, 2500n * 10n ** 8n),
  }
  return {
    ...{ admin, dollars, weth, feeds },
    ...(await installUniswap(admin, dollars, weth)),
    ...(await installAave(admin, dollars, weth, feeds)),
    yieldVault: await admin.deploy(MarketVault, usdc),
    messenger: await admin.deploy(MarketMessenger),
  }
}

/** A deep pool at the 0.05% tier and a shallow one at 1%. */
async function installUniswap(admin: Actor, dollars: Deployed, weth: Deployed) {
  const factory = await admin.deploy(artifact('@uniswap/v3-core', 'UniswapV3Factory'))
  const router = await admin.deploy(artifact('@uniswap/v3-periphery', 'SwapRouter'), factory.address, weth.address)
  const { abi } = artifact('@uniswap/v3-core', 'UniswapV3Pool')
  const maker = await admin.deploy(MarketMaker)
  await dollars.send('transfer', maker.address, 10n ** 15n)
  await weth.send('mint', maker.address, 10n ** 26n)
  const dollarsFirst = BigInt(usdc) < BigInt(weth.address)
  const pair = dollarsFirst ? ([usdc, weth.address] as const) : ([weth.address, usdc] as const)
  // A unit of USDC is 4e8 wei, whose root is 20,000.
  const rootPrice = dollarsFirst ? 2n ** 96n * 20_000n : 2n ** 96n / 20_000n
  for (const [fee, liquidity] of [
    [500, 10n ** 19n],
    [10_000, 10n ** 14n],
  ]) {
    await factory.send('createPool', ...pair, fee)
    const pool = admin.at(abi, await factory.read<Address>('getPool', ...pair, fee))
    await pool.send('initialize', rootPrice)
    const payWith = encodeAbiParameters(parseAbiParameters('address, address'), pair)
    const args = [maker.address, -887_200, 887_200, liquidity, payWith]
    await maker.send('provide', pool.address, encodeFunctionData({ abi, functionName: 'mint', args }))
  }
  await dollars.send('approve', router.address, maxUint256)
  await weth.send('approve', router.address, maxUint256)
  /** Moves a pool's price, as a trade just ahead of the vault's would. */
  const trade = (tokenIn: Address, tokenOut: Address, fee: number, amountIn: bigint) =>
    router.send('exactInputSingle', [tokenIn, tokenOut, fee, admin.address, maxUint256, amountIn, 0n, 0n])
  return { factory, trade }
}

/** A pool with both tokens listed, where the admin has borrowed USDC so that lending it earns interest. */
async function installAave(admin: Actor, dollars: Deployed, weth: Deployed, feeds: Record<'usdc' | 'weth', Deployed>) {
  const aave = (path: string) => artifact('@aave/core-v3', path)
  const libraries = new Map<string, Address>()
  async function deploy(path: string, ...args: unknown[]): Promise<Deployed> {
    const { abi, bytecode, linkReferences = {} } = aave(`protocol/${path}`)
    let linked: string = bytecode
    for (const [name, places] of Object.values(linkReferences).flatMap(Object.entries)) {
      const address = libraries.get(name) ?? (await deploy(`libraries/logic/${name}`)).address
      libraries.set(name, address)
      for (const { start } of places)
        linked = linked.slice(0, 2 + 2 * start) + address.slice(2) + linked.slice(42 + 2 * start)
    }
    return admin.deploy({ abi, bytecode: linked as Hex }, ...args)
  }

  const provider = await deploy('configuration/PoolAddressesProvider', 'local', admin.address)
  await provider.send('setACLAdmin', admin.address)
  const acl = await deploy('configuration/ACLManager', provider.address)
  await provider.send('setACLManager', acl.address)
  await acl.send('addPoolAdmin', admin.address)
  await provider.send('setPoolImpl', (await deploy('pool/Pool', provider.address)).address)
  await provider.send('setPoolConfiguratorImpl', (await deploy('pool/PoolConfigurator')).address)
  const pool = admin.at(aave('protocol/pool/Pool').abi, await provider.read<Address>('getPool'))
  const configurator = admin.at(
    aave('protocol/pool/PoolConfigurator').abi,
    await provider.read<Address>('getPoolConfigurator'),
  )
  const sources = [
    [usdc, weth.address],
    [feeds.usdc.address, feeds.weth.address],
  ]
  const oracle = await admin.deploy(
    aave('misc/AaveOracle'),
    provider.address,
    ...sources,
    zeroAddress,
    zeroAddress,
    1e8,
  )
  await provider.send('setPriceOracle', oracle.address)

  const rates = [80n, 5n, 4n, 60n, 0n, 0n, 0n, 0n, 20n].map((percent) => percent * 10n ** 25n)
  const common = {
    aTokenImpl: (await deploy('tokenization/AToken', pool.address)).address,
    stableDebtTokenImpl: (await deploy('tokenization/StableDebtToken', pool.address)).address,
    variableDebtTokenImpl: (await deploy('tokenization/VariableDebtToken', pool.address)).address,
    interestRateStrategyAddress: (await deploy('pool/DefaultReserveInterestRateStrategy', provider.address, ...rates))
      .address,
    ...{ treasury: admin.address, incentivesController: zeroAddress, params: '0x' },
    ...{ variableDebtTokenName: '', variableDebtTokenSymbol: '', stableDebtTokenName: '', stableDebtTokenSymbol: '' },
  }
  await configurator.send('initReserves', [
    { ...common, underlyingAsset: usdc, underlyingAssetDecimals: 6, aTokenName: 'aUSDC', aTokenSymbol: 'aUSDC' },
    {
      ...common,
      underlyingAsset: weth.address,
      underlyingAssetDecimals: 18,
      aTokenName: 'aWETH',
      aTokenSymbol: 'aWETH',
    },
  ])
  await configurator.send('configureReserveAsCollateral', weth.address, 8000, 8250, 10_500)
  await configurator.send('setReserveBorrowing', usdc, true)
  for (const [token, amount] of [
    [dollars, 10n ** 12n],
    [weth, 10n ** 21n],
  ] as const) {
    await token.send('approve', pool.address, maxUint256)
    await pool.send('supply', token.address, amount, admin.address, 0)
  }
  await pool.send('borrow', usdc, 5n * 10n ** 11n, 2, 0, admin.address)
  const { aTokenAddress } = await pool.read<{ aTokenAddress: Address }>('getReserveData', usdc)
  return { pool, aUsdc: admin.at(erc20Abi, aTokenAddress) }
}
