import type { Receipt } from '../ledger/hold.js'
import type { Ledger } from '../ledger/ledger.js'
import type { Payment } from '../ledger/payments.js'
import { repeat } from '../values/clock.js'
import type { Settler } from './rail.js'

export interface Following extends Omit<Settler, 'settle'> {
  readonly ledger: Ledger
  /**
   * Follows a payment to its end and books it, or throws why it was not made. `sent` says that an earlier try may
   * have carried it. When `signal` aborts it gives up, and leaves the payment open.
   */
  pursue(payment: Payment, sent: boolean, signal: AbortSignal): Promise<Receipt>
  /** Looks again at a failed payment that asked for a review. */
  review?(payment: Payment, signal: AbortSignal): Promise<void>
}

/** A settler for payments that take time: those of this node's calls, and those that no node follows. */
export class Follower implements Settler {
  readonly network: Settler['network']
  readonly method: string
  readonly timeout: number
  readonly #parts: Following
  readonly #closing = new AbortController()
  readonly #tasks = new Set<Promise<unknown>>()

  constructor(parts: Following) {
    this.network = parts.network
    this.method = parts.method
    this.timeout = parts.timeout
    this.#parts = parts
  }

  settle(payment: Payment): Promise<Receipt> {
    return this.#follow(payment, false)
  }

  /** From now on, also finishes the payments that a dead node or an earlier run left open. */
  async adoptOrphans(): Promise<void> {
    const { ledger, review } = this.#parts
    const { signal } = this.#closing
    const adopt = async () => {
      for (const payment of await ledger.payments.adopt(this.network, this.method)) {
        const task =
          payment.state === 'failed' ? review?.(payment, signal) : this.#follow(payment, payment.state === 'sent')
        // The outcome is in the ledger, and nobody here waits for it.
        task?.catch(() => {})
      }
    }
    await adopt()
    void repeat(ledger.sweepEvery, signal, adopt, () => {})
  }

  /** Resolves when every payment that is open now has ended. */
  async idle(): Promise<void> {
    await Promise.allSettled(this.#tasks)
  }

  /** Open payments stay in the ledger, for the next node to finish. */
  close(): Promise<void> {
    this.#closing.abort()
    return this.idle()
  }

  #follow(payment: Payment, sent: boolean): Promise<Receipt> {
    const { ledger, pursue } = this.#parts
    const task = ledger.payments.follow(payment.id, () => pursue(payment, sent, this.#closing.signal))
    this.#tasks.add(task)
    return task.finally(() => this.#tasks.delete(task))
  }
}
