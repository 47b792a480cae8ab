import { RpcError } from '../../chain/rpc.js'
import { type Channel, claimable } from '../../ledger/channel.js'
import type { Address, Hex } from '../../values/address.js'
import { repeat } from '../../values/clock.js'
import { timeOf } from '../../values/id.js'
import { messageOf } from '../../values/problem.js'
import type { Station } from '../evm/station.js'
import {
  channelsAddress,
  claimData,
  type Digests,
  joinSignature,
  refundData,
  settleData,
  togetherData,
} from './contract.js'
import { refresh } from './standing.js'

interface KeeperParts {
  readonly station: Station
  readonly digests: Digests
  /** The keys that sign claims and refunds, by their addresses in lower case. */
  readonly keys: ReadonlyMap<Address, Hex>
  readonly claimEvery: number
  /** The least that is worth a claim's gas. Nothing for a channel that takes no more calls. */
  worthClaiming(channel: Channel): bigint | undefined
}

const longestUnwatched = 30_000
const longestUnclaimed = 24 * 3_600_000
const mostPerClaim = 100
/** How long another transaction for a channel is waited for. It may be stuck, and sending twice only costs gas. */
const patience = 120_000

/**
 * Claims what channels owe, and sends the refunds that were promised. It goes by the ledger and the chain's state and
 * never by a receipt, so a restart or a second node takes up where it stopped.
 */
export class Keeper {
  readonly #parts: KeeperParts
  readonly #closing = new AbortController()
  #running: Promise<void> | undefined

  constructor(parts: KeeperParts) {
    this.#parts = parts
  }

  get signal(): AbortSignal {
    return this.#closing.signal
  }

  /** The first round is at once, since a withdrawal may have begun while no node ran. */
  start(): void {
    const { station, claimEvery } = this.#parts
    const round = () => this.#round()
    const complain = (error: unknown) => {
      if (!this.signal.aborted) station.log.error({ error: messageOf(error) }, 'channels could not be claimed')
    }
    this.#running = round()
      .catch(complain)
      .then(() => repeat(Math.min(claimEvery / 2, longestUnwatched), this.signal, round, complain))
  }

  async close(): Promise<void> {
    this.#closing.abort()
    await this.#running
  }

  /** Sends a channel's promised refund, unless a transaction is under way. Yields the hash of one that succeeded. */
  async refund(known: Channel): Promise<string | undefined> {
    const [channel] = await this.#look([known])
    return channel && channel.refunding > 0n ? this.#refund(channel) : undefined
  }

  async #round(): Promise<void> {
    const { station, keys } = this.#parts
    const sends: Promise<unknown>[] = []
    const send = (work: Promise<unknown>) => sends.push(work.then(() => undefined, messageOf))
    for await (const page of station.ledger.channels.due(station.chain.config.network)) {
      if (this.signal.aborted) break
      const byAuthorizer = new Map<Address, Channel[]>()
      for (const channel of await this.#look(page)) {
        const { receiverAuthorizer } = channel.terms
        if (!keys.has(receiverAuthorizer)) {
          station.log.error(
            { channel: channel.id },
            'a channel was opened under another SCRIP_SECRET, and is unclaimed',
          )
        } else if (channel.refunding > 0n) send(this.#refund(channel))
        else if (this.#isRipe(channel)) {
          byAuthorizer.set(receiverAuthorizer, [...(byAuthorizer.get(receiverAuthorizer) ?? []), channel])
        }
      }
      for (const ripe of byAuthorizer.values()) {
        while (ripe.length > 0) send(this.#claim(ripe.splice(0, mostPerClaim)))
      }
    }
    const failure = (await Promise.all(sends)).find((message) => message !== undefined)
    if (failure) throw new Error(String(failure))
  }

  /** The channels as they are now, without those that a transaction is carrying. */
  async #look(known: readonly Channel[]): Promise<Channel[]> {
    const { station } = this.#parts
    // Asked before the chain: a transaction that had ended by then can no longer change what the chain says.
    const open = new Set<string | undefined>()
    for (const id of new Set(known.flatMap(({ sentAs }) => sentAs ?? []))) if (await this.#isUnderWay(id)) open.add(id)
    const seen = await Promise.all(known.map((channel) => refresh(station, channel)))
    for (const { id, charged, balance } of seen.filter(({ charged, balance }) => charged > balance)) {
      station.log.error({ channel: id, lost: String(charged - balance) }, 'a buyer withdrew before the claim')
    }
    return seen.filter(({ sentAs }, at) => sentAs === known[at]?.sentAs && !open.has(sentAs))
  }

  async #isUnderWay(transaction: string): Promise<boolean> {
    const { ledger, now } = this.#parts.station
    return now() < timeOf(transaction) + patience && ledger.transactions.isOpen(transaction)
  }

  #isRipe(channel: Channel): boolean {
    const { station, claimEvery, worthClaiming } = this.#parts
    const unclaimed = claimable(channel) - channel.claimed
    const least = worthClaiming(channel)
    if (unclaimed <= 0n) return false
    // A notice costs its buyer nothing to leave standing, so only one that would take what is owed hastens a claim.
    const threatened = channel.withdrawing > 0n && channel.charged > channel.balance - channel.withdrawing
    if (threatened || least === undefined) return true
    const age = station.now() - (channel.dueSince ?? 0)
    return age >= (unclaimed >= least ? claimEvery : longestUnclaimed)
  }

  async #claim(channels: readonly Channel[]): Promise<void> {
    const [first, second] = channels
    if (!first || (await this.#send(channels, [await this.#claimData(first, channels)]))) return
    // One bad claim must not hold up the rest.
    if (second) for (const channel of channels) await this.#claim([channel])
    else this.#parts.station.log.error({ channel: first.id }, 'the contract refuses a claim')
  }

  async #refund(channel: Channel): Promise<string | undefined> {
    const owes = claimable(channel) > channel.claimed
    const claim = owes ? [await this.#claimData(channel, [channel])] : []
    const refund = refundData(channel, await this.#sign(channel, this.#parts.digests.refund(channel)))
    const sent = await this.#send([channel], [...claim, refund])
    if (sent) return sent.hash
    this.#parts.station.log.warn({ channel: channel.id }, 'the contract refuses a refund')
    if (owes) await this.#claim([channel])
    return undefined
  }

  /** Sends the calls, and with them the payout of all that is claimed, if the token allows that. False if they fail. */
  async #send(channels: readonly Channel[], calls: readonly Hex[]): Promise<{ hash: string | undefined } | false> {
    const { station } = this.#parts
    const payouts = new Set(channels.map(({ terms }) => settleData(terms)))
    for (const data of [togetherData([...calls, ...payouts]), togetherData(calls)]) {
      const gas = await this.#estimate(data)
      if (gas === undefined) continue
      const draft = { to: channelsAddress, data, gas: gas + gas / 4n, deadline: station.now() + patience }
      const receipt = await station.sender.send(async (sql, id) =>
        (await station.ledger.channels.markSent(sql, channels, id)) ? draft : undefined,
      )
      await Promise.all(channels.map((channel) => refresh(station, channel)))
      // A transaction that reverted has no logs.
      return { hash: receipt?.logs.length ? receipt.transactionHash : undefined }
    }
    return false
  }

  async #estimate(data: Hex): Promise<bigint | undefined> {
    const { chain, signer } = this.#parts.station
    try {
      return BigInt(
        await chain.rpc.request<Hex>('eth_estimateGas', [{ from: signer.address, to: channelsAddress, data }]),
      )
    } catch (error) {
      if (error instanceof RpcError && error.reverted) return undefined
      throw error
    }
  }

  async #claimData(first: Channel, channels: readonly Channel[]): Promise<Hex> {
    return claimData(channels, await this.#sign(first, this.#parts.digests.claims(channels)))
  }

  async #sign({ id, terms }: Channel, digest: Uint8Array): Promise<Hex> {
    const key = this.#parts.keys.get(terms.receiverAuthorizer)
    if (!key) throw new Error(`No key signs for the channel ${id}.`)
    return joinSignature(await this.#parts.station.chain.curve.sign(digest, key))
  }
}
