import { type Address, toAddress } from '../values/address.js'
import type { Network } from '../values/network.js'
import { InputError } from '../values/problem.js'
import type { Vault } from '../vault/index.js'
import { type Account, readAccount, walletRequired } from './account.js'
import { type ListedAsset, payableAssets } from './assets.js'
import { discard } from './body.js'
import { Budget } from './budget.js'
import { type Call, type Fetch, readCall, readUrl } from './call.js'
import { viewChain } from './chain-view.js'
import { ChannelCalls } from './channels/channel-calls.js'
import { type Channels, channels } from './channels/channels.js'
import { Prepaid } from './channels/prepaid.js'
import type { ChannelStore } from './channels/store.js'
import { answerOf, deliver } from './delivery.js'
import { type Amount, oneDollar, readDollars } from './dollars.js'
import { type Holdings, holdings } from './holdings.js'
import { type LineOptions, readLine } from './line.js'
import { OnChainWallet } from './on-chain.js'
import { follow } from './redirects.js'
import { demandOf } from './refusal.js'
import { HeldVouchers } from './voucher-calls.js'
import { type VoucherStore, vouchersInMemory } from './voucher-store.js'
import { Wallet } from './wallet.js'
import { bearsPayment, x402In } from './wires/http.js'

export interface BuyerOptions extends LineOptions {
  /** The wallet's private key, with or without `0x`. Give this or `account`. */
  readonly key?: string | undefined
  readonly account?: Account | undefined
  /** Pays in place of the wallet, which must be its delegate, and still holds the vouchers. No channel is used. */
  readonly vault?: Pick<Vault, 'network' | 'baseAsset' | 'payer'> | undefined
  /** The most that one call may cost. The default is $1. */
  readonly maxPerCall?: Amount | undefined
  /** The most that this buyer will ever sign for. The default is no limit. */
  readonly budget?: Amount | undefined
  /** Pay on these alone. The default is every network with a known token. */
  readonly networks?: readonly Network[] | undefined
  readonly assets?: readonly ListedAsset[] | undefined
  /** The default keeps keys in memory. */
  readonly vouchers?: VoucherStore | undefined
  /** Where channels are kept. There is no default, since a deposit would be lost with the process. */
  readonly channels?: ChannelStore | undefined
  /** A node that the buyer trusts. With it, offers can be accepted on chain, and unused payments are reclaimed. */
  readonly rpcUrl?: string | undefined
}

export interface Buyer extends Holdings {
  readonly address: Address | undefined
  /** Calls with a voucher for the origin if one serves, and otherwise pays what a 402 asks, from a channel if it can. */
  readonly fetch: Fetch
  readonly channels: Channels
  /** The most that sellers have taken or can still take, in millionths of a dollar. */
  readonly spent: bigint
  /** What is left of the budget, if there is one. */
  readonly remaining: bigint | undefined
  /** Asks the node at `rpcUrl` which payments expired unused, and takes them off `spent`. */
  reconcile(): Promise<void>
}

/**
 * A buyer of API calls, at a Scrip exchange or any x402 or MPP server.
 *
 * @example
 * const buyer = createBuyer({ key: process.env.SCRIP_KEY, maxPerCall: '$0.05', budget: '$2' })
 * const response = await buyer.fetch('https://api.example.com/forecast/oslo')
 */
export function createBuyer(options: BuyerOptions = {}): Buyer {
  rejectUnknown(options)
  if (options.key !== undefined && options.account) throw new InputError('a buyer has one wallet: give key or account')
  const account = options.key === undefined ? options.account : readAccount('key', options.key)
  const address = account && toAddress(account.address)
  const line = readLine(options)
  const cap = readDollars('maxPerCall', options.maxPerCall ?? oneDollar)
  const node = options.rpcUrl === undefined ? undefined : readUrl(options.rpcUrl)
  const budget = new Budget(
    options.budget === undefined ? undefined : readDollars('budget', options.budget),
    node && (() => viewChain(node, line.fetch)),
  )
  const { vault } = options
  const assets = payableAssets(options.assets, options.networks).filter(
    ({ network, address }) => !vault || (network === vault.network && address === vault.baseAsset.address),
  )
  const wallet = new Wallet(line, vault?.payer ?? account, assets, budget)
  const onChain = new OnChainWallet({ line, account, node, assets, networks: options.networks, budget })
  const store = options.vouchers ?? vouchersInMemory()
  const held = address && new HeldVouchers(line, store, address)
  const prepaid = new Prepaid(budget)
  const channelStore = vault ? undefined : options.channels
  const tabs = account && channelStore && new ChannelCalls({ line, account, store: channelStore, prepaid, assets, cap })

  function readyTabs(): ChannelCalls {
    if (tabs) return tabs
    if (vault) throw new InputError('a vault cannot fund a channel, since no limit would cover it: leave out the vault')
    if (!account) throw walletRequired('A channel belongs to a wallet')
    throw new InputError('a channel must outlast the process: give the buyer channels, such as channelFiles()')
  }

  async function fetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
    const first = await readCall(input, init)
    let paid = bearsPayment(first.headers)
    const mayUseKey = !paid && !first.headers.has('authorization')

    return follow(line, first, async (call: Call) => {
      const resumed = wallet.hasPaid(call) || tabs?.hasPaid(call)
      const { answer, refusal } = held && mayUseKey && !resumed ? await held.call(call) : {}
      if (answer) return answer
      const response = refusal && (await demandOf(call, refusal)) ? refusal : answerOf(call, await deliver(line, call))
      const demand = paid ? undefined : await demandOf(call, response)
      // Where only a voucher will do, why the voucher did not is the better answer.
      const unpaid = refusal && response.status === 402 ? refusal : response
      for (const other of [refusal, response]) if (demand || other !== unpaid) discard(other)
      if (!demand) return unpaid
      paid = true
      const onTab = wallet.hasPaid(call) ? undefined : await tabs?.pay(call, x402In(response.headers).challenge)
      return onTab ?? wallet.pay(call, demand, cap)
    })
  }

  return {
    address,
    fetch,
    channels: channels(readyTabs, onChain, node),
    get spent() {
      return budget.spent
    },
    get remaining() {
      return budget.remaining
    },
    reconcile: () => budget.reconcile(),
    ...holdings({ line, account, wallet, onChain, store, cap, fromVault: vault !== undefined }),
  }
}

/** A misspelt limit would be no limit. */
function rejectUnknown(options: BuyerOptions): void {
  const known = [
    'key',
    'account',
    'vault',
    'maxPerCall',
    'budget',
    'networks',
    'assets',
    'vouchers',
    'channels',
    'rpcUrl',
    'fetch',
    'retries',
  ]
  const unknown = Object.keys(options).find((name) => !known.includes(name))
  if (unknown !== undefined)
    throw new InputError(`a buyer has no option ${unknown}: the options are ${known.join(', ')}`)
}
