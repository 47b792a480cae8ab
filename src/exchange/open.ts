import type { Config } from '../config/config.js'
import { Ledger } from '../ledger/ledger.js'
import { openStation, railsFor, type Station } from '../rails/rails.js'
import type { Hex } from '../values/address.js'
import { type Clock, within } from '../values/clock.js'
import type { Log } from '../values/log.js'
import { Challenges } from './challenges.js'
import { Library } from './documents/library.js'
import type { Previous } from './documents/rotation.js'
import type { Exchange } from './exchange.js'
import type { Registry } from './registry/registry.js'
import { Seal } from './seal.js'

export interface OpenExchange extends Exchange {
  readonly stations: readonly Station[]
  readonly library: Library
  /** Absent when no chain has `contracts`. */
  readonly registry: Registry | undefined
  /** Gives open payments up to `grace` milliseconds to settle. The rest stay in the ledger. */
  close(grace: number): Promise<void>
}

interface Options {
  readonly signerKey: Hex
  readonly secret: string
  readonly previous: Previous
  readonly now: Clock
  readonly log: Log
}

/** Lets a buyer who retries straight after a restart find the call finished, not still in progress. */
const recoveryWait = 3000

export async function openExchange(config: Config, options: Options): Promise<OpenExchange> {
  const { signerKey, secret, previous, now, log } = options
  const ledger = await Ledger.open({ ...config, role: 'owner', now, log })
  const stations: Station[] = []
  let registry: Registry | undefined
  const library = new Library({ config, ledger, now, log }, secret)
  const settled = (wait: number) => within(wait, Promise.all(stations.map(({ settler }) => settler.idle())))
  const close = async (grace: number) => {
    await settled(grace)
    await Promise.all([registry?.stop(), library.close(), ...stations.map((station) => station.close())])
    await ledger.close()
  }
  try {
    for (const chain of config.chains) stations.push(await openStation(chain, { ledger, signerKey, now, log }))
    await settled(recoveryWait)
    await ledger.holds.sweep()
    await library.open(stations, previous)
    if (config.chains.some(({ contracts }) => contracts)) {
      registry = await (await import('./registry/registry.js')).openRegistry(config, { ledger, stations, log })
    }
  } catch (error) {
    await close(0)
    throw error
  }
  const challenges = new Challenges(secret, config.chains[0]?.chainId ?? 1, now)
  const nodes = new Map(
    stations.map(({ chain: { config, rpc } }) => [
      config.network,
      { request: rpc.request.bind(rpc), confirmations: config.confirmations },
    ]),
  )
  return {
    config,
    ledger,
    nodes,
    stations,
    library,
    registry,
    rails: railsFor(stations),
    challenges,
    seal: new Seal(secret),
    now,
    log,
    close,
  }
}
