import {
  BaseError,
  type Client,
  createClient,
  custom,
  type EIP1193Provider,
  http,
  type Account as Sender,
  UserRejectedRequestError,
} from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import * as actions from 'viem/actions'
import type { TestWallet } from '../../src/api/console/settings.js'
import type { Account } from '../../src/client/index.js'
import type { Address, Hex } from '../../src/values/address.js'
import { chainIdOf, type Network } from '../../src/values/network.js'
import { InputError, Problem } from '../../src/values/problem.js'

interface Call {
  readonly to: Address
  readonly data: Hex
  readonly value?: bigint
}

/** Sends a transaction, and waits until it has succeeded. Once there is a hash, running it again only waits. */
export type Transact = () => Promise<Hex>

export interface Wallet extends Account {
  readonly name: string
  transaction(network: Network, call: Call): Transact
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

  async function send(network: Network, call: Call): Promise<Hex> {
    try {
      await moveTo(chainIdOf(network))
      return await actions.sendTransaction(client, { ...call, account, chain: null })
    } catch (error) {
      const declined = error instanceof BaseError && error.walk((cause) => cause instanceof UserRejectedRequestError)
      throw declined ? new Problem(400, 'declined', `The transaction was declined in ${name}, and not sent.`) : error
    }
  }

  async function land(network: Network, hash: Hex): Promise<Hex> {
    let replaced = false
    const { status, transactionHash } = await moveTo(chainIdOf(network))
      .then(() =>
        actions.waitForTransactionReceipt(client, {
          hash,
          pollingInterval: 1000,
          onReplaced({ reason }) {
            replaced = reason !== 'repriced'
          },
        }),
      )
      .catch(() => {
        const detail = `The transaction ${hash} was sent, but its receipt could not be read.`
        throw new Problem(504, 'outcome_unknown', detail, { transaction: hash })
      })
    if (status === 'success' && !replaced) return transactionHash
    throw new Problem(409, 'transaction_failed', `The transaction ${hash} reverted or was cancelled, and did nothing.`)
  }

  return {
    name,
    address: account.address,
    signMessage: ({ message }) => actions.signMessage(client, { account, message }),
    async signTypedData(definition) {
      if (account.type === 'json-rpc' && definition.domain?.chainId) await moveTo(Number(definition.domain.chainId))
      return actions.signTypedData(client, { ...definition, account })
    },
    transaction(network, call) {
      let hash: Hex | undefined
      let landed: Hex | undefined
      return async () => {
        hash ??= await send(network, call)
        landed ??= await land(network, hash)
        return landed
      }
    },
  }
}
