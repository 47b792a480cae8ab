import type { Receipt } from '../ledger/hold.js'
import type { Ending } from '../ledger/hold-steps.js'
import type { Voucher } from '../ledger/vouchers.js'
import type { Answer, Call, Sink, Stream } from './call.js'
import type { Exchange } from './exchange.js'
import type { Retry } from './retry.js'

/** The service failed, and the call's hold was released. */
export interface Waiver {
  readonly voucher: Voucher | undefined
}

interface Charge {
  readonly waived?: Waiver | undefined
  readonly receipt?: Receipt | undefined
  /** Present when the answer should be kept for a retry. */
  readonly retry?: Retry | undefined
  /** The answer is the stored one. */
  readonly replayed?: boolean
  /** The work was done again for an earlier charge. */
  readonly rerun?: boolean
}

/** How long a stream is read on after its caller hangs up, so that a retry finds it stored. */
const drainTime = 5000

/** An answer that may now leave. A charge is owed until `send` has seen its answer out. */
export class Delivery {
  readonly receipt: Receipt | undefined
  readonly waived: Waiver | undefined
  /** The charge was made by an earlier try. */
  readonly replayed: boolean
  readonly #exchange: Exchange
  readonly #call: Call
  readonly #charge: Charge

  constructor(
    exchange: Exchange,
    call: Call,
    readonly answer: Answer,
    charge: Charge,
  ) {
    this.receipt = charge.receipt
    this.waived = charge.waived
    this.replayed = Boolean(charge.replayed || charge.rerun)
    this.#exchange = exchange
    this.#call = call
    this.#charge = charge
  }

  /** Sends the body. A transport calls this exactly once, even when the caller is gone. */
  async send(sink: Sink): Promise<void> {
    const { body } = this.answer
    let ending: Omit<Ending, 'id'> = { outcome: 'lost' }
    try {
      ending = await (Buffer.isBuffer(body) ? this.#sendWhole(body, sink) : this.#sendStream(body, sink))
    } finally {
      this.#record(ending)
    }
  }

  /**
   * With `sentElsewhere`, this stands in for `send` when another process sends the answer. It yields whether a
   * retry will find the answer stored. `streamed` is the whole of a body that was a stream when it was charged.
   */
  async keep(streamed?: Buffer): Promise<boolean> {
    const { body } = this.answer
    if (streamed) return this.#store(streamed)
    return Buffer.isBuffer(body) && (this.#charge.rerun ? this.#store(body) : this.#fits(body.length))
  }

  sentElsewhere(outcome: Ending['outcome'], stored: boolean): void {
    this.#record(this.#ending(outcome, stored))
  }

  /** If this write fails, the hold becomes an orphan and the charge is listed as owed. */
  #record(ending: Omit<Ending, 'id'>): void {
    if (this.receipt) this.#exchange.ledger.holds.end({ id: this.receipt.id, ...ending }).catch(() => {})
  }

  async #sendWhole(body: Buffer, sink: Sink): Promise<Omit<Ending, 'id'>> {
    // A first try's answer was stored with its charge.
    const stored = this.#charge.rerun ? await this.#store(body) : this.#fits(body.length)
    return this.#ending((await sink.end(body)) ? 'delivered' : 'lost', stored)
  }

  async #sendStream(stream: Stream, sink: Sink): Promise<Omit<Ending, 'id'>> {
    const { caller } = this.#call
    let kept: Buffer[] | undefined = this.#charge.retry && []
    let size = 0
    let begun = false
    let timer: NodeJS.Timeout | undefined
    caller.onGone(() => {
      if (kept) timer = setTimeout(() => stream.cancel(), drainTime)
      else stream.cancel()
    })
    try {
      for await (const chunk of stream) {
        size += chunk.length
        if (!this.#fits(size)) kept = undefined
        kept?.push(chunk)
        if (caller.gone && !kept) stream.cancel()
        if (caller.gone) continue
        begun = true
        await sink.write(chunk)
      }
    } catch {
      const left = caller.gone && begun
      sink.abort()
      return this.#ending(left ? 'left' : 'lost', false)
    } finally {
      clearTimeout(timer)
    }
    // Stored before the end is sent, so a retry that follows the last byte finds it.
    const stored = kept !== undefined && (await this.#store(Buffer.concat(kept)))
    kept = undefined
    return this.#ending((await sink.end()) ? 'delivered' : begun ? 'left' : 'lost', stored)
  }

  #fits(size: number): boolean {
    return size <= this.#exchange.config.limits.storedAnswerSize
  }

  async #store(body: Buffer): Promise<boolean> {
    const { retry, receipt } = this.#charge
    if (!retry || !receipt || !this.#fits(body.length)) return false
    const written = this.#exchange.ledger.attempts.remember(retry.memory(receipt.id, { ...this.answer, body }))
    return written.then(
      () => true,
      () => false,
    )
  }

  #ending(outcome: Ending['outcome'], stored: boolean): Omit<Ending, 'id'> {
    const { retry } = this.#charge
    return { outcome, retried: this.replayed, unstored: stored ? undefined : retry?.id }
  }
}
