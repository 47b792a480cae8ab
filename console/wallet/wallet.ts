import { type Client, createClient, custom, type EIP1193Provider, http, type Account as Sender } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import * as actions from 'viem/actions'
import type { TestWallet } from '../../src/api/console/settings.js'
import type { Account } from '../../src/client/index.js'
import type { Address, Hex } from '../../src/values/address.js'
import { chainIdOf, type Network } from '../../src/values/network.js'
import { InputError, Problem } from '../../src/values/problem.js'

export interface Wallet extends Account {
  readonly name: string
  /** Sends a transaction, and waits until it has succeeded. */
  transact(network: Network, call: { to: Address; data: Hex; value?: bigint }): Promise<Hex>
}

export function openTestWallet({ key, rpcUrl }: TestWallet): Wallet {
  const account = privateKeyToAccount(key)
  return walletOf('Test wallet', createClient({ transport: http(rpcUrl), ccipRead: false }), account)
}

export async function openBrowserWallet(name: string, provider: EIP1193Provider): Promise<Wallet> {
  // A request that is tried again would ask its owner twice.
  const client = createClient({ transport: custom(provider, { retryCount: 0 }), ccipRead: false })
  const [address] = await actions.requestAddresses(client)
  if (!address) throw new InputError(`${name} shared no account. Unlock it, and connect again.`)
  return walletOf(name, client, { address, type: 'json-rpc' })
}

function walletOf(name: string, client: Client, account: Sender): Wallet {
  /** Wallets refuse to sign for any chain but the one that they are on. */
  async function moveTo(id: number | undefined): Promise<void> {
    const isThere = async () => id === undefined || id === (await actions.getChainId(client))
    if (await isThere()) return
    await actions.switchChain(client, { id: Number(id) })
    if (!(await isThere())) throw new InputError(`${name} is on another network. Switch it to chain ${id}.`)
  }

  return {
    name,
    address: account.address,
    signMessage: ({ message }) => actions.signMessage(client, { account, message }),
    async signTypedData(definition) {
      if (account.type === 'json-rpc' && definition.domain?.chainId) await moveTo(Number(definition.domain.chainId))
      return actions.signTypedData(client, { ...definition, account })
    },
    async transact(network, call) {
      await moveTo(chainIdOf(network))
      const sent = await actions.sendTransaction(client, { ...call, account, chain: null })
      let replaced = false
      const { status, transactionHash } = await actions.waitForTransactionReceipt(client, {
        hash: sent,
        pollingInterval: 1000,
        onReplaced({ reason }) {
          replaced = reason !== 'repriced'
        },
      })
      if (status === 'success' && !replaced) return transactionHash
      throw new Problem(
        409,
        'transaction_failed',
        `The transaction ${sent} reverted or was cancelled, and did nothing.`,
      )
    },
  }
}
