import { parseDuration } from '../../values/duration.js'
import { InputError, messageOf, Problem } from '../../values/problem.js'
import { readCall, readUrl } from '../call.js'
import { type Amount, readDollars } from '../dollars.js'
import type { OnChainWallet } from '../on-chain.js'
import { printable } from '../printable.js'
import type { ChannelCalls } from './channel-calls.js'
import { fund } from './funding.js'
import { askForRefund } from './refund.js'
import { type Channel, originOf, toChannel } from './store.js'
import type { Tab } from './tab.js'

export interface OpenOptions extends RequestInit {
  readonly deposit: Amount
  /** The longest that the seller may make a forced withdrawal wait. The default is `'1d'`. */
  readonly maxWithdrawDelay?: string | undefined
}

export interface Channels {
  /** Calls a priced route with a deposit, which opens a channel or tops up the one that is open there. */
  open(url: string | URL, options: OpenOptions): Promise<{ channel: Channel; response: Response }>
  /** The stored channels, at one origin or at all. */
  list(origin?: string | URL): Promise<Channel[]>
  /** Has the seller send back what is left. */
  close(id: string, init?: Pick<RequestInit, 'headers' | 'signal'>): Promise<Channel>
  /** Takes what is left without the seller. Call it to start, and again from `withdrawableAt` to finish. */
  withdraw(id: string, init?: Pick<RequestInit, 'signal'>): Promise<Channel>
}

/** `ready` throws when the buyer lacks what channels take. */
export function channels(ready: () => ChannelCalls, onChain: OnChainWallet, rpcUrl: URL | undefined): Channels {
  async function list(origin?: string | URL) {
    const { parts, payer } = ready()
    const stored = await parts.store.list(payer, origin === undefined ? undefined : readUrl(origin).origin)
    return stored.sort((a, b) => a.createdAt - b.createdAt)
  }

  async function withTab(id: string, init: RequestInit, work: (tab: Tab) => Promise<void>): Promise<Channel> {
    const stored = (await list()).find((channel) => channel.id === id.toLowerCase())
    const missing = () => new Problem(404, 'channel_not_found', `No channel ${printable(id)} is stored. List them.`)
    if (!stored) throw missing()
    return ready().inTurn(originOf(stored), init, async (tabs) => {
      const tab = tabs.find(({ channel }) => channel.id === stored.id)
      if (!tab) throw missing()
      await work(tab)
      return toChannel(tab.channel)
    })
  }

  return {
    async open(url, { deposit, maxWithdrawDelay = '1d', ...init }) {
      const funding = { deposit: readDollars('deposit', deposit), longestDelay: readSeconds(maxWithdrawDelay) }
      return fund(ready(), await readCall(readUrl(url), init), funding)
    },

    list: async (origin) => (await list(origin)).map(toChannel),

    close: (id, init = {}) =>
      withTab(id, init, async (tab) => {
        if (tab.channel.status === 'closed') return
        const { parts } = ready()
        await askForRefund(parts, tab, init)
        const node = rpcUrl && { rpcUrl, fetch: parts.line.fetch }
        if (!node || !(await (await import('./withdrawal.js')).confirmRefund(node, tab))) {
          return tab.update({ status: 'closed', balance: tab.channel.charged, withdrawableAt: undefined })
        }
        if (tab.channel.status !== 'closing') return parts.prepaid.release(tab.channel.id)
        const detail = `The seller says that it refunded the channel ${id}, and the chain does not show that. Close it again, or withdraw from it.`
        throw new Problem(502, 'refund_refused', detail, { channel: id })
      }),

    withdraw: (id, init = {}) =>
      withTab(id, init, async (tab) => {
        const payer = onChain.payer('A forced withdrawal')
        const { withdraw } = await import('./withdrawal.js')
        await onChain.inTurn(() => withdraw(payer, tab, init.signal ?? undefined))
        if (tab.channel.status === 'closed') ready().parts.prepaid.release(tab.channel.id)
      }),
  }
}

function readSeconds(typed: string): number {
  try {
    return Math.floor(parseDuration(String(typed)) / 1000)
  } catch (error) {
    throw new InputError(`maxWithdrawDelay ${JSON.stringify(typed)}: ${messageOf(error)}`)
  }
}
