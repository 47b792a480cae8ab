import type { Config } from '../config/config.js'
import { Ledger } from '../ledger/ledger.js'
import { openStation, railsFor, type Station } from '../rails/rails.js'
import type { Hex } from '../values/address.js'
import { type Clock, within } from '../values/clock.js'
import type { Log } from '../values/log.js'
import { Challenges } from './challenges.js'
import type { Exchange } from './exchange.js'
import { Seal } from './seal.js'

export interface OpenExchange extends Exchange {
  readonly stations: readonly Station[]
  /** Gives open payments up to `grace` milliseconds to settle. The rest stay in the ledger. */
  close(grace: number): Promise<void>
}

interface Options {
  readonly signerKey: Hex
  readonly secret: string
  readonly now: Clock
  readonly log: Log
}

/** Lets a buyer who retries straight after a restart find the call finished, not still in progress. */
const recoveryWait = 3000

export async function openExchange(config: Config, { signerKey, secret, now, log }: Options): Promise<OpenExchange> {
  const ledger = await Ledger.open({ ...config, role: 'owner', now, log })
  const stations: Station[] = []
  const settled = (wait: number) => within(wait, Promise.all(stations.map(({ settler }) => settler.idle())))
  const close = async (grace: number) => {
    await settled(grace)
    await Promise.all(stations.map((station) => station.close()))
    await ledger.close()
  }
  try {
    for (const chain of config.chains) stations.push(await openStation(chain, { ledger, signerKey, now, log }))
    await settled(recoveryWait)
    await ledger.holds.sweep()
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
    rails: railsFor(stations),
    challenges,
    seal: new Seal(secret),
    now,
    log,
    close,
  }
}
