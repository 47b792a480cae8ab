import { toAddress } from '../values/address.js'
import { coalesce } from '../values/coalesce.js'
import type { Network } from '../values/network.js'
import { Problem } from '../values/problem.js'
import {
  type Channel,
  type ChannelRow,
  least,
  type Standing,
  saveChannels,
  takeChannels,
  toChannel,
  unsigned,
} from './channel.js'
import { channelBusy, miscounted, refundRefused } from './channel-refusals.js'
import { inFlight, refundsPerCall } from './channel-steps.js'
import type { Sql } from './engines/engine.js'
import type { Store } from './store.js'

export type NamedChannel = Pick<Channel, 'id' | 'network' | 'terms'>

/** What the chain said of a channel, when asked at `checkedAt`. */
type Sighting = NamedChannel & { readonly standing: Standing; readonly checkedAt: number }

const pageSize = 200

/** Payment channels. Their calls are held and charged in `channel-steps.ts`. */
export class Channels {
  readonly #store: Store
  readonly get: (id: string) => Promise<Channel | undefined>
  /** Records what the chain says of a channel, unless the ledger knows a later block. */
  readonly observe: (sighting: Sighting) => Promise<Channel>

  constructor(store: Store) {
    this.#store = store
    this.get = coalesce(async (ids: string[]) => {
      const rows = await store.read<ChannelRow>('SELECT * FROM channels WHERE id IN ?', [[...new Set(ids)]])
      const found = new Map(rows.map((row) => [row.id as string, toChannel(row)]))
      return ids.map((id) => found.get(id))
    }, 512)
    this.observe = store.commits.batched({
      locks: locksOf,
      apply: (sql, sightings: Sighting[]) => observe(sql, store.now(), sightings),
    })
  }

  async anyOn(network: Network): Promise<boolean> {
    return (await this.#store.read('SELECT id FROM channels WHERE network = ? LIMIT 1', [network])).length > 0
  }

  /** The channels that have something to claim or to refund, a page at a time. */
  async *due(network: Network): AsyncGenerator<Channel[]> {
    const text = `SELECT * FROM channels WHERE network = ? AND id > ? AND due_since IS NOT NULL ORDER BY id LIMIT ${pageSize}`
    for (let after: string | undefined = ''; after !== undefined; ) {
      const rows: ChannelRow[] = await this.#store.read<ChannelRow>(text, [network, after])
      if (rows.length > 0) yield rows.map(toChannel)
      after = rows[pageSize - 1]?.id
    }
  }

  /**
   * Sets aside `asked`, or all that is unspent, so that no call can spend it. A refund that is under way stands in
   * for this one. `total` is the buyer's count.
   */
  async promiseRefund(named: NamedChannel, total: bigint, asked: bigint | undefined): Promise<Channel> {
    const outcome = await this.#store.commits.write(locksOf(named), async (sql) => {
      const channel = (await takeChannels(sql, [named.id])).get(named.id)
      if (!channel) return refundRefused('nothing_to_refund')
      if (total < channel.charged) return miscounted(channel, 0n)
      if (channel.refunding > 0n) return channel
      if ((await inFlight(sql, [channel])).held.has(channel.id)) return channelBusy()
      const unspent = channel.balance - channel.charged
      if (unspent <= 0n) return refundRefused('nothing_to_refund')
      const amount = least(asked ?? unspent, unspent)
      if (channel.refundsLeft < (amount < unspent ? refundsPerCall : 1)) return refundRefused('refund_limit')
      channel.refundsLeft = amount < unspent ? 1 : 0
      channel.refunding = amount
      await saveChannels(sql, [channel], this.#store.now())
      return channel
    })
    if (outcome instanceof Problem) throw outcome
    return outcome
  }

  /** Marks channels as carried by a transaction, in its commit. False when another has taken any since it was read. */
  async markSent(sql: Sql, read: readonly Channel[], transaction: string): Promise<boolean> {
    const ids = read.map(({ id }) => id)
    const current = await takeChannels(sql, ids)
    if (read.some(({ id, sentAs }) => current.get(id)?.sentAs !== sentAs)) return false
    await sql.run('UPDATE channels SET sent_as = ? WHERE id IN ?', [transaction, ids])
    return true
  }
}

/** The same lock as the channel's payments take. */
function locksOf({ terms }: NamedChannel): string[] {
  return [toAddress(terms.payerAuthorizer)]
}

async function observe(sql: Sql, now: number, sightings: readonly Sighting[]): Promise<Channel[]> {
  const channels = await takeChannels(sql, [...new Set(sightings.map(({ id }) => id))])
  const seen = sightings.map((sighting) => {
    const { standing, checkedAt } = sighting
    const channel = channels.get(sighting.id) ?? unused(sighting)
    channels.set(channel.id, channel)
    if (standing.asOf < channel.asOf) return channel
    if (standing.nonce > channel.nonce) channel.refunding = 0n
    if (standing.claimed > channel.claimed) channel.dueSince = undefined
    if (standing.claimed > channel.charged) {
      channel.carried += standing.claimed - channel.charged
      channel.charged = standing.claimed
    }
    return Object.assign(channel, standing, { checkedAt })
  })
  await saveChannels(sql, channels.values(), now)
  return seen
}

function unused({ id, network, terms, standing, checkedAt }: Sighting): Channel {
  return {
    ...{ id, network, terms, ...standing, checkedAt },
    ...{ charged: 0n, carried: 0n, backing: unsigned, highest: unsigned },
    ...{ refunding: 0n, refundsLeft: 0, dueSince: undefined, sentAs: undefined },
  }
}
