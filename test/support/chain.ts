import {
  type Address,
  createTestClient,
  defineChain,
  encodeFunctionData,
  erc20Abi,
  type Hex,
  http,
  numberToHex,
  type PrivateKeyAccount,
  parseEther,
  publicActions,
  TransactionReceiptNotFoundError,
  walletActions,
} from 'viem'
import { generatePrivateKey, privateKeyToAccount, privateKeyToAddress } from 'viem/accounts'
import { DevUsdc, Multicall3 } from '../../src/chain/artifacts.js'
import { type LocalChain, startChainWith } from '../../src/chain/local/index.js'
import type { Operator } from '../../src/chain/local/operator.js'
import { pause } from '../../src/values/clock.js'
import { chainIdOf, localNetwork, multicallAddress, usdcByNetwork } from '../../src/values/network.js'
import { circleAbi, installCircleUsdc } from './circle-usdc.js'

export interface TestChainOptions {
  /** Circle's real bytecode by default, or the token of `scrip dev`. */
  readonly token?: 'circle' | 'dev'
  /** Whether Multicall3 is deployed; it is by default. */
  readonly multicall?: boolean
  /** Seconds between blocks. By default each transaction is mined at once, and no other block is. */
  readonly blockTime?: number
}

export interface Wallet {
  readonly key: Hex
  readonly account: PrivateKeyAccount
  readonly address: Address
}

export interface TestChain extends LocalChain {
  /** Places more contracts. */
  readonly operator: Operator
  readonly client: ReturnType<typeof clientOf>
  balanceOf(address: Address): Promise<bigint>
  /** A new buyer with `units` of USDC and no gas. Mines no block. */
  wallet(units: bigint): Promise<Wallet>
  /** A new key with 1,000 ETH and no USDC. Mines no block. */
  gasKey(): Promise<Hex>
  /** Has Circle's token refuse every transfer from or to `address`. */
  blacklist(address: Address): Promise<void>
}

const usdc = usdcByNetwork[localNetwork].address

export async function startTestChain(options: TestChainOptions = {}): Promise<TestChain> {
  const { token = 'circle', multicall = true, blockTime } = options
  const { operator, ...chain } = await startChainWith({ blockTime }, async (operator) => {
    await (token === 'circle' ? installCircleUsdc(operator) : operator.place(usdc, DevUsdc.bytecode))
    if (multicall) await operator.place(multicallAddress, Multicall3.bytecode)
  })
  const client = clientOf(chain.url, multicall)

  return {
    ...chain,
    operator,
    client,
    balanceOf: (address) =>
      client.readContract({ address: usdc, abi: erc20Abi, functionName: 'balanceOf', args: [address] }),
    async wallet(units) {
      const key = generatePrivateKey()
      const account = privateKeyToAccount(key)
      // Overwriting a balance needs no block, and is safe because no transfer can yet involve this address.
      if (units > 0n) await chain.rpc('anvil_dealERC20', [account.address, usdc, numberToHex(units)])
      return { key, account, address: account.address }
    },
    async gasKey() {
      const key = generatePrivateKey()
      await client.setBalance({ address: privateKeyToAddress(key), value: parseEther('1000') })
      return key
    },
    async blacklist(address) {
      if (token !== 'circle')
        throw new Error("Only Circle's token has a blacklist: start the chain with token 'circle'")
      await operator.send(usdc, encodeFunctionData({ abi: circleAbi, functionName: 'blacklist', args: [address] }))
    },
  }
}

function clientOf(url: string, multicall: boolean) {
  const chain = defineChain({
    id: Number(chainIdOf(localNetwork)),
    name: 'Local chain',
    nativeCurrency: { name: 'Ether', symbol: 'ETH', decimals: 18 },
    rpcUrls: { default: { http: [url] } },
    contracts: multicall ? { multicall3: { address: multicallAddress } } : {},
  })
  const transport = http(url, { retryCount: 0, timeout: 60_000 })
  return createTestClient({ mode: 'anvil', chain, transport, pollingInterval: 10, cacheTime: 0 })
    .extend(publicActions)
    .extend(walletActions)
    .extend((client) => ({
      // viem's own looks once for each new block, so on a chain that mines no more, one early look is its last.
      async waitForTransactionReceipt({ hash }: { hash: Hex }) {
        for (const end = performance.now() + 60_000; ; await pause(10)) {
          try {
            return await client.getTransactionReceipt({ hash })
          } catch (error) {
            if (!(error instanceof TransactionReceiptNotFoundError) || performance.now() > end) throw error
          }
        }
      },
    }))
}
