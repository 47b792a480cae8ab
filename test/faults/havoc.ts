import { pause } from '../../src/values/clock.js'
import { dead, type Fault, laggingAt, only, replyLost, silent, swallowed, throttled } from '../support/rpc-proxy.js'
import { type Havoc, pick, type rpcFaults } from './plan.js'
import type { World } from './world.js'

const faults: Record<(typeof rpcFaults)[number], (head: number) => Fault> = {
  dead: () => dead,
  silent: () => silent,
  throttled: () => throttled,
  'replies lost': () => replyLost,
  'transactions dropped': () => only('eth_sendRawTransaction', swallowed),
  lagging: (head) => laggingAt(head - 2),
}

/** Does the plan's harm, and counts it. */
export class Saboteur {
  readonly counts = { kills: 0, killsOnCalls: 0, callsCut: 0, databaseRestarts: 0, rpcFaults: 0 }
  readonly #world: World
  readonly #signal: AbortSignal
  #repair: NodeJS.Timeout | undefined

  constructor(world: World, signal: AbortSignal) {
    this.#world = world
    this.#signal = signal
  }

  /** The load that has begun goes on meanwhile, and `loaded` says whether any is left. */
  async inflict(havoc: Havoc, loaded: () => boolean): Promise<void> {
    if (havoc.is === 'kill') return this.#kill(havoc, loaded)
    const { postgres, nodes, head } = this.#world
    if (havoc.is === 'database restart') {
      await postgres?.restart()
      this.counts.databaseRestarts++
      return
    }
    const fault = faults[havoc.fault](await head())
    this.repair()
    for (const node of nodes.slice(0, havoc.fallbackToo ? 2 : 1)) node.fault = fault
    this.#repair = setTimeout(() => this.repair(), havoc.lasts)
    this.counts.rpcFaults++
  }

  repair(): void {
    clearTimeout(this.#repair)
    for (const node of this.#world.nodes) node.fault = undefined
  }

  async #kill({ delay, pick: fraction }: Extract<Havoc, { is: 'kill' }>, loaded: () => boolean): Promise<void> {
    const { fleet } = this.#world
    await pause(delay)
    for (; !this.#signal.aborted; await pause(5)) {
      const victims = loaded() ? fleet.up.filter(({ inFlight }) => inFlight > 0) : fleet.up
      if (victims.length === 0) continue
      const cut = fleet.kill(pick(victims, fraction))
      this.counts.kills++
      this.counts.callsCut += cut
      if (cut > 0) this.counts.killsOnCalls++
      return
    }
  }
}
