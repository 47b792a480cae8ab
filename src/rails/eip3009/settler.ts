import { Batcher } from '../../chain/batcher.js'
import type { Chain } from '../../chain/chain.js'
import type { Sender } from '../../chain/sender.js'
import type { Receipt } from '../../ledger/hold.js'
import type { Ledger } from '../../ledger/ledger.js'
import type { Payment } from '../../ledger/payments.js'
import { type Clock, repeat } from '../../values/clock.js'
import type { Log } from '../../values/log.js'
import type { Settler } from '../rail.js'
import { Pursuit, type PursuitParts } from './pursuit.js'
import { Wallets } from './wallets.js'

export const method = 'eip3009'

export interface Eip3009Parts {
  readonly chain: Chain
  readonly sender: Sender
  readonly ledger: Ledger
  readonly now: Clock
  readonly log: Log
}

const longestPatience = 10_000

/** Settles EIP-3009 authorizations on one network: those of this node's calls, and those that no node follows. */
export class Eip3009Settler implements Settler {
  readonly timeout: number
  readonly wallets: Wallets
  readonly #parts: PursuitParts
  readonly #closing = new AbortController()
  readonly #tasks = new Set<Promise<unknown>>()

  constructor(parts: Eip3009Parts) {
    const { chain, sender, ledger } = parts
    this.timeout = chain.config.settleTimeout
    this.wallets = new Wallets(chain.rpc)
    this.#parts = {
      ...parts,
      batcher: new Batcher(sender, chain.reader.multicall, (...marked) => ledger.payments.markSent(...marked)),
      wallets: this.wallets,
      signal: this.#closing.signal,
      patience: Math.min(longestPatience, this.timeout / 3),
    }
  }

  settle(payment: Payment): Promise<Receipt> {
    return this.#follow(payment, false)
  }

  /** From now on, also finishes the payments that a dead node or an earlier run left open. */
  async adoptOrphans(): Promise<void> {
    const { ledger, chain } = this.#parts
    const adopt = async () => {
      for (const payment of await ledger.payments.adopt(chain.config.network, method)) {
        const task =
          payment.state === 'failed'
            ? new Pursuit(this.#parts, payment).review()
            : this.#follow(payment, payment.state === 'sent')
        // The outcome is in the ledger, and nobody here waits for it.
        task.catch(() => {})
      }
    }
    await adopt()
    void repeat(ledger.sweepEvery, this.#closing.signal, adopt, () => {})
  }

  /** Resolves when every payment that is open now has ended. */
  async idle(): Promise<void> {
    await Promise.allSettled(this.#tasks)
  }

  /** Open payments stay in the ledger, for the next node to finish. */
  stop(): void {
    this.#closing.abort()
  }

  #follow(payment: Payment, sent: boolean): Promise<Receipt> {
    const task = this.#parts.ledger.payments.follow(payment.id, () => new Pursuit(this.#parts, payment).run(sent))
    this.#tasks.add(task)
    return task.finally(() => this.#tasks.delete(task))
  }
}
