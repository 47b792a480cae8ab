import { randomUUID } from 'node:crypto'
import { holdExpired } from '../../ledger/holds.js'
import { Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import { Envelopes } from './envelopes.js'
import { clockMargin } from './issuer.js'

export interface Handle<State> {
  readonly hold: string
  readonly turn: string
  readonly until: number
  readonly state: State
}

/**
 * Hands a hold to whoever runs its call, along with what any node needs to take the next step. A handle is good
 * once, and no longer than its hold's lease: a rerun has its charge's id, and must be out of an old handle's reach.
 */
export class Handles<State> {
  readonly #exchange: Exchange
  readonly #envelopes: Envelopes<Handle<State>>

  constructor(exchange: Exchange, step: string) {
    this.#exchange = exchange
    this.#envelopes = new Envelopes(exchange.seal, `handles for ${step}`)
  }

  /** The hold waits `time` milliseconds, and one lease more for the handle's way back. */
  async give(hold: string, time: number, state: State): Promise<string> {
    const { ledger, config, now } = this.#exchange
    const until = now() + time + config.lease
    await ledger.holds.park(hold, until)
    return this.#envelopes.close({ hold, turn: randomUUID(), until, state })
  }

  read(text: string): Handle<State> {
    const handle = this.#envelopes.open(text)
    if (handle) return handle
    throw new Problem(
      400,
      'handle_invalid',
      'The handle is not for this step. Send the last one that the exchange gave.',
    )
  }

  /** Makes the hold this node's. */
  async take({ hold, turn, until }: Handle<State>): Promise<void> {
    const { ledger, now } = this.#exchange
    const use = { id: `handle/${turn}`, until: until + clockMargin }
    if (now() >= until || !(await ledger.holds.unpark(hold, use))) throw holdExpired()
  }
}
