import type { Challenge } from 'mppx'
import { tempo } from 'mppx/client'
import { type Address, createClient, encodeFunctionData, erc20Abi, type Hex, http, type PrivateKeyAccount } from 'viem'
import { generatePrivateKey, privateKeyToAccount, privateKeyToAddress } from 'viem/accounts'
import { tempoModerato } from 'viem/tempo/chains'
import { startAnvil } from '../../src/chain/local/anvil.js'

const pathUsd: Address = '0x20C0000000000000000000000000000000000000'
export const alphaUsd: Address = '0x20C0000000000000000000000000000000000001'

export type TempoChain = Awaited<ReturnType<typeof startTempoChain>>

interface Options {
  readonly mode?: 'pull' | 'push'
  readonly feeToken?: Address
  /** Other members for the transaction. */
  readonly changes?: object
}

/** anvil as Tempo's test network. */
export async function startTempoChain() {
  const anvil = await startAnvil({ anvilArgs: ['--network=tempo', '--chain-id=42431'] })
  const client = createClient({ chain: tempoModerato, transport: http(anvil.url, { retryCount: 0 }) })
  const [bank] = await anvil.rpc<Address[]>('eth_accounts')
  await anvil.rpc('anvil_setLoggingEnabled', [false])

  async function fund(to: Address, token: Address, units: bigint): Promise<void> {
    const data = encodeFunctionData({ abi: erc20Abi, functionName: 'transfer', args: [to, units] })
    await anvil.rpc('eth_sendTransactionSync', [{ from: bank, to: token, data }])
  }

  return {
    ...anvil,
    fund,
    /** A buyer with `units` of alphaUSD, and pathUSD for fees. */
    async wallet(units: bigint): Promise<PrivateKeyAccount> {
      const account = privateKeyToAccount(generatePrivateKey())
      await fund(account.address, alphaUsd, units)
      await fund(account.address, pathUsd, 10_000_000n)
      return account
    },
    async balanceOf(owner: Address): Promise<bigint> {
      const data = encodeFunctionData({ abi: erc20Abi, functionName: 'balanceOf', args: [owner] })
      return BigInt(await anvil.rpc<Hex>('eth_call', [{ to: alphaUsd, data }, 'latest']))
    },
    async gasKey(): Promise<Hex> {
      const key = generatePrivateKey()
      await anvil.rpc('anvil_setBalance', [privateKeyToAddress(key), `0x${'f'.repeat(20)}`])
      return key
    },
    method: (account: PrivateKeyAccount, { mode = 'pull', feeToken = pathUsd, changes }: Options = {}) =>
      tempo.charge({ account: withKeyedNonces(account, changes), getClient: () => client, mode, feeToken }),
    /** The header that mppx would send in answer to a challenge. */
    async payment(account: PrivateKeyAccount, challenge: Challenge.Challenge, options?: Options) {
      const { createCredential } = this.method(account, options)
      const request = { challenge, context: {} } as Parameters<typeof createCredential>[0]
      return { authorization: await createCredential(request) }
    },
  }
}

/**
 * mppx signs with an expiring nonce of a random value. anvil 1.7 accepts such a transaction and never mines it, so
 * this account moves the random value to the nonce's key, and allows the gas that a new key costs.
 */
function withKeyedNonces(account: PrivateKeyAccount, changes: object = {}): PrivateKeyAccount {
  return {
    ...account,
    signTransaction(transaction, options) {
      const keyed = { nonceKey: BigInt(transaction.nonce ?? 0) + 1n, nonce: 0, gas: 400_000n }
      return account.signTransaction({ ...transaction, ...keyed, ...changes }, options)
    },
  }
}
