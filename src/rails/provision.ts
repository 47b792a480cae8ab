import type { Config } from '../config/config.js'
import type { Ledger } from '../ledger/ledger.js'
import type { Hex } from '../values/address.js'
import type { Clock } from '../values/clock.js'
import type { Log } from '../values/log.js'
import type { Station } from './evm/station.js'
import type { Rail, Settler } from './rail.js'
import type { Extension, Scheme } from './x402/scheme.js'

/** What a way to pay is made from. */
export interface RailParts {
  readonly config: Config
  readonly ledger: Ledger
  readonly stations: readonly Station[]
  /** Absent when no chain has a node of our own. */
  readonly signerKey: Hex | undefined
  readonly env: Readonly<Record<string, string | undefined>>
  /** A 32-byte key for one purpose, the same on every node. */
  derive(purpose: string): Buffer
  /** The same under `SCRIP_PREVIOUS_SECRET`, if that is set. */
  readonly derivePrevious?: ((purpose: string) => Buffer) | undefined
  readonly now: Clock
  readonly log: Log
}

/** What one folder of `rails/` adds to an exchange. */
export interface Provision {
  readonly rails?: readonly Rail[]
  readonly schemes?: readonly Scheme[]
  readonly extensions?: readonly Extension[]
  readonly settlers?: readonly Settler[]
  /** Health checks, by name. One that throws makes the exchange unready. */
  readonly probes?: Readonly<Record<string, () => Promise<unknown>>>
  /** Resolves when every payment that is open now has ended. */
  idle?(): Promise<unknown>
  /** Stops at once. What is open stays in the ledger. */
  close?(): Promise<unknown>
}

/** The provision of some settlers that follow payments, started together. */
export async function following(
  settlers: readonly (Settler & { adoptOrphans(): Promise<void>; idle(): Promise<void>; close(): Promise<void> })[],
): Promise<Provision> {
  const close = () => Promise.all(settlers.map((settler) => settler.close()))
  try {
    for (const settler of settlers) await settler.adoptOrphans()
  } catch (error) {
    void close()
    throw error
  }
  return { settlers, idle: () => Promise.all(settlers.map((settler) => settler.idle())), close }
}
