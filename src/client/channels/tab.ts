import { Problem } from '../../values/problem.js'
import type { Account } from '../account.js'
import { costOf } from '../assets.js'
import { discard } from '../body.js'
import { type Call, nameOf } from '../call.js'
import type { Choice } from '../choice.js'
import { type Credential, type Delivery, type Doubt, deliver } from '../delivery.js'
import type { Line } from '../line.js'
import { receiptOf } from '../receipt.js'
import { x402Credential, x402In } from '../wires/http.js'
import { type ChannelQuote, provenIn, type Report, reportOn, signPayload } from './batch-settlement.js'
import type { Prepaid } from './prepaid.js'
import { type ChannelStore, type Deposit, greater, remainingIn, type StoredChannel } from './store.js'

export interface TabParts {
  readonly line: Line
  readonly account: Account
  readonly store: ChannelStore
  readonly prepaid: Prepaid
}

/** A signed total, on its way to the seller. */
export interface Note {
  readonly credential: Credential
  readonly total: bigint
  /** The most that had been signed for before its call. */
  readonly ceiling: bigint
  doubt?: Doubt | undefined
  answered?: boolean
}

/**
 * One channel's running total, for whoever has its turn. Whatever a seller answers, a call raises the most that it
 * can claim by that call's price at most.
 */
export class Tab {
  constructor(
    private readonly parts: TabParts,
    public channel: StoredChannel,
  ) {}

  async update(changes: Partial<StoredChannel>): Promise<void> {
    const channel = { ...this.channel, ...changes }
    await this.parts.store.save(channel)
    this.channel = channel
  }

  /**
   * Signs for a call and sends it, and once more if the seller rightly corrects the total. It is `undefined` when the
   * channel cannot cover the call, which then was not charged.
   */
  async pay(call: Call, choice: Choice<ChannelQuote>, kind: 'voucher' | 'deposit' | 'refund') {
    let ceiling = BigInt(this.channel.signed)
    for (let corrected = false; ; corrected = true) {
      // A correction may show that an earlier try's deposit has arrived.
      const note = await this.#sign(
        call,
        choice,
        kind === 'deposit' ? (this.channel.deposit ?? 'voucher') : kind,
        ceiling,
      )
      if (!note) return undefined
      const { delivery, outdated } = await this.send(call, note)
      if (!outdated || corrected) return { note, delivery }
      discard(delivery.response)
      ceiling = BigInt(this.channel.charged)
    }
  }

  /** Sends a note, and takes in the answer. `outdated` says that earlier calls had moved the total from under it. */
  async send(call: Call, note: Note): Promise<{ delivery: Delivery; outdated?: boolean }> {
    const delivery = await deliver(this.parts.line, call, note.credential, note.doubt)
    const { response } = delivery
    note.doubt = delivery.doubt
    if (!response) return { delivery }
    const report = reportOn(this.channel, x402In(response.headers))
    if (receiptOf(response)) {
      note.answered = true
      // A paid answer must reach its caller. The seller will correct a total that was not stored.
      await this.#acceptReceipt(note, report).catch(() => {})
      return { delivery }
    }
    if (response.status !== 402 || !report) return { delivery }
    const before = this.channel
    const byOthers = await this.#acceptCorrection(note, report).catch((error) => {
      discard(response)
      throw error
    })
    const moved = before.charged !== this.channel.charged || before.deposit !== this.channel.deposit
    return { delivery, outdated: byOthers && moved && !note.doubt && !note.answered }
  }

  async #sign(
    call: Call,
    { quote, asset }: Choice<ChannelQuote>,
    kind: 'voucher' | 'refund' | Deposit,
    ceiling: bigint,
  ) {
    const { channel } = this
    const price = kind === 'refund' ? 0n : quote.price.amount
    if (price > remainingIn(channel) + (typeof kind === 'string' ? 0n : BigInt(kind.amount))) return undefined
    const total = BigInt(channel.charged) + price
    const rise = total - BigInt(channel.signed)
    call.init.signal?.throwIfAborted()
    const payload = await signPayload(this.parts.account, channel, total, kind)
    // Counted and stored before it leaves, so that no crash can hide what was signed.
    if (rise > 0n) {
      await this.parts.prepaid.draw(channel.id, costOf(rise, asset), nameOf(call))
      await this.update({ signed: String(total) })
    }
    const note: Note = { credential: x402Credential(quote.envelope(payload, call.idempotencyKey)), total, ceiling }
    return note
  }

  /** A metered call may cost less than was signed, and a replayed receipt may be older than the last. */
  #acceptReceipt({ total }: Note, report: Report | undefined): Promise<void> {
    const stated = report && report.charged < total ? report.charged : total
    const charged = greater(stated, BigInt(this.channel.charged))
    const balance = greater(report?.balance ?? 0n, BigInt(this.channel.balance))
    return this.update({ charged: String(charged), ...this.#funded(balance) })
  }

  /** Takes a total that the buyer did sign for, and says whether calls other than the note's account for it. */
  async #acceptCorrection(note: Note, report: Report): Promise<boolean> {
    const { id } = this.channel
    const stored = BigInt(this.channel.signed)
    // A store that was restored from a backup knows of less than was signed.
    const signed = report.charged > stored ? greater(stored, await provenIn(this.channel, report)) : stored
    if (report.charged > signed) {
      const detail =
        `The seller says that the channel ${id} has been charged ${report.charged} units, and the buyer signed for ` +
        `${signed}. Nothing more was signed. Withdraw from the channel to take the rest back.`
      throw new Problem(409, 'channel_disputed', detail, { channel: id })
    }
    await this.update({ charged: String(report.charged), signed: String(signed), ...this.#funded(report.balance) })
    return report.charged <= note.ceiling || signed > stored
  }

  /** The seller's word on the balance decides only whether the channel is tried. A withdrawal asks the chain. */
  #funded(balance: bigint): Partial<StoredChannel> {
    const { deposit, status } = this.channel
    const arrived = deposit && balance >= BigInt(this.channel.balance) + BigInt(deposit.amount)
    return {
      balance: String(balance),
      deposit: arrived ? undefined : deposit,
      status: status === 'opening' && balance > 0n ? 'open' : status,
    }
  }
}
