import type { Config } from '../config/config.js'
import { Ledger } from '../ledger/ledger.js'
import { openStation, type Station } from '../rails/evm/station.js'
import { Rails } from '../rails/rails.js'
import type { Hex } from '../values/address.js'
import { type Clock, within } from '../values/clock.js'
import type { Log } from '../values/log.js'
import { Challenges } from './challenges.js'
import { startRenewals } from './delegations/subscriptions.js'
import { topUpByDelegation } from './delegations/top-ups.js'
import { Library } from './documents/library.js'
import type { Previous } from './documents/rotation.js'
import type { Exchange } from './exchange.js'
import { resealAuth } from './market/agent-auth.js'
import { TopUps } from './market/top-ups.js'
import type { Registry } from './registry/registry.js'
import { Reporter } from './reports/reporter.js'
import { Seal } from './seal.js'
import { syncEndpoints } from './webhooks/endpoints.js'
import { WebhookSender } from './webhooks/sender.js'

export interface OpenExchange extends Exchange {
  readonly stations: readonly Station[]
  readonly library: Library
  /** Absent when no chain has `contracts`. */
  readonly registry: Registry | undefined
  /** These two run only where there is an admin token or a webhook, or once a management route has been asked. */
  readonly reporter: Reporter
  readonly webhooks: WebhookSender
  readonly env: Options['env']
  /** Gives open payments up to `grace` milliseconds to settle. The rest stay in the ledger. */
  close(grace: number): Promise<void>
}

interface Options {
  /** Absent when no chain has a node of our own. */
  readonly signerKey: Hex | undefined
  readonly env: Readonly<Record<string, string | undefined>>
  readonly secret: string
  readonly previous: Previous
  readonly now: Clock
  readonly log: Log
}

/** Lets a buyer who retries straight after a restart find the call finished, not still in progress. */
const recoveryWait = 3000

export async function openExchange(config: Config, options: Options): Promise<OpenExchange> {
  const { signerKey, env, secret, previous, now, log } = options
  const ledger = await Ledger.open({ ...config, role: 'owner', now, log })
  const stations: Station[] = []
  const rails = new Rails()
  const seal = new Seal(secret)
  let registry: Registry | undefined
  const library = new Library({ config, ledger, now, log }, secret)
  const reporter = new Reporter({ config, ledger, now, log })
  const webhooks = new WebhookSender({ config, ledger, seal, now, log })
  let stopRenewals: (() => Promise<void>) | undefined
  const close = async (grace: number) => {
    const renewals = stopRenewals?.()
    await within(grace, rails.idle())
    await Promise.all([rails.close(), registry?.stop(), library.close(), ...stations.map((station) => station.close())])
    await Promise.all([renewals, reporter.stop(), webhooks.stop()])
    await ledger.close()
  }
  try {
    for (const chain of config.chains) {
      if (!signerKey) throw new TypeError('A chain with a node takes a signer.')
      stations.push(await openStation(chain, signerKey, { ledger, now, log }))
    }
    const keys = { derive: seal.derive, derivePrevious: previous.secret ? new Seal(previous.secret).derive : undefined }
    await rails.open({ config, ledger, stations, signerKey, env, ...keys, now, log })
    await within(recoveryWait, rails.idle())
    await ledger.holds.sweep()
    if (previous.secret) await resealAuth({ ledger, seal }, new Seal(previous.secret))
    await library.open(stations, previous)
    if (config.chains.some(({ contracts }) => contracts)) {
      registry = await (await import('./registry/registry.js')).openRegistry(config, { ledger, stations, log })
    }
    const hooked = await syncEndpoints(
      { config, ledger, seal, now },
      previous.secret ? new Seal(previous.secret) : undefined,
    )
    if (hooked || env.SCRIP_ADMIN_TOKEN) for (const part of [reporter, webhooks]) part.start()
  } catch (error) {
    await close(0)
    throw error
  }
  const challenges = new Challenges(secret, (config.chains[0] ?? config.remoteChains[0])?.chainId ?? 1, now)
  const nodes = new Map(
    stations.map(({ chain: { config, rpc } }) => [
      config.network,
      { request: rpc.request.bind(rpc), confirmations: config.confirmations },
    ]),
  )
  const exchange: OpenExchange = {
    config,
    ledger,
    nodes,
    stations,
    library,
    registry,
    reporter,
    webhooks,
    env,
    rails,
    challenges,
    seal,
    topUps: new TopUps(),
    now,
    log,
    close,
  }
  exchange.topUps.provide(topUpByDelegation(exchange))
  stopRenewals = startRenewals(exchange)
  return exchange
}
