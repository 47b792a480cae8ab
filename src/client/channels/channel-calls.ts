import { type Address, toAddress } from '../../values/address.js'
import type { PayableAsset } from '../assets.js'
import { discard } from '../body.js'
import { type Call, idempotencyHeader, nameOf } from '../call.js'
import { choose } from '../choice.js'
import { answerOf, type Delivery } from '../delivery.js'
import { RecentCalls } from '../recent-calls.js'
import { resumable } from '../resumable.js'
import { channelQuotes, pays } from './batch-settlement.js'
import { originOf, type StoredChannel } from './store.js'
import { type Note, Tab, type TabParts } from './tab.js'
import { Turns } from './turns.js'

export interface CallParts extends TabParts {
  readonly assets: readonly PayableAsset[]
  readonly cap: bigint
}

/** A seller's word that the chain holds less than the buyer thinks. */
const drained = /exceeds_balance|channel_not_found|channel_withdrawing/

/** Pays for calls from the channels that are open. It never deposits. */
export class ChannelCalls {
  readonly payer: Address
  readonly #turns = new Turns()
  readonly #recent = new RecentCalls<{ id: string; note: Note }>()

  constructor(readonly parts: CallParts) {
    this.payer = toAddress(parts.account.address)
  }

  hasPaid(call: Call): boolean {
    return this.#recent.get(call) !== undefined
  }

  /** Each total builds on the last, so a seller's channels serve one request at a time. */
  inTurn<T>(origin: string, { signal }: RequestInit, work: (tabs: Tab[]) => Promise<T>): Promise<T> {
    const { store } = this.parts
    const read = async () => work((await this.#at(origin)).map((channel) => new Tab(this.parts, channel)))
    const locked = () => store.lock?.(this.payer, origin, read, signal ?? undefined) ?? read()
    return this.#turns.take(origin, locked, signal ?? undefined)
  }

  /** The answer, or `undefined` when no channel covers the call and none was charged for it. */
  async pay(call: Call, challenge: unknown): Promise<Response | undefined> {
    const quotes = channelQuotes(challenge).filter(({ price }) =>
      this.parts.assets.some(({ network, address }) => network === price.network && address === price.asset),
    )
    const quotesFor = (channel: StoredChannel) =>
      channel.status === 'open' ? quotes.filter((quote) => pays(channel, quote)) : []
    const usable = async () => (await this.#at(call.url.origin)).some((channel) => quotesFor(channel).length > 0)
    if (!this.hasPaid(call) && (quotes.length === 0 || !(await usable()))) return undefined

    return this.inTurn(call.url.origin, call.init, async (tabs) => {
      const resumed = await this.resume(call, tabs)
      if (resumed) return resumed.response
      for (const tab of tabs.filter(({ channel }) => quotesFor(channel).length > 0)) {
        const choice = choose(nameOf(call), quotesFor(tab.channel), this.parts.assets, this.parts.cap)
        const sent = await tab.pay(call, choice, 'voucher')
        if (!sent) continue
        if (drained.test(sent.delivery.reason ?? '')) await tab.update({ balance: tab.channel.charged })
        return this.answer(call, tab, sent)
      }
      return undefined
    })
  }

  answer(call: Call, { channel }: Tab, { note, delivery }: { note: Note; delivery: Delivery }): Response {
    if (note.doubt || (note.answered && call.headers.has(idempotencyHeader))) {
      this.#recent.set(call, { id: channel.id, note })
    } else this.#recent.delete(call)
    return resumable(this.parts.line, call, note.credential, answerOf(call, delivery))
  }

  /** A call that is repeated under its idempotency key sends what it signed before. */
  async resume(call: Call, tabs: Tab[]): Promise<{ tab: Tab; response: Response } | undefined> {
    const earlier = this.#recent.get(call)
    const tab = tabs.find(({ channel }) => channel.id === earlier?.id)
    if (!earlier || !tab) return undefined
    const { note } = earlier
    const { delivery } = await tab.send(call, note)
    if (note.doubt || note.answered || delivery.response?.status !== 402) {
      return { tab, response: this.answer(call, tab, { note, delivery }) }
    }
    discard(delivery.response)
    this.#recent.delete(call)
    return undefined
  }

  async #at(origin: string): Promise<StoredChannel[]> {
    const stored = await this.parts.store.list(this.payer, origin)
    return stored.filter((channel) => originOf(channel) === origin).sort((a, b) => a.createdAt - b.createdAt)
  }
}
