import type { Config } from '../config/config.js'
import type { Ledger } from '../ledger/ledger.js'
import type { Rails } from '../rails/rails.js'
import type { Node } from '../rights/condition.js'
import type { Clock } from '../values/clock.js'
import type { Log } from '../values/log.js'
import type { Network } from '../values/network.js'
import type { Challenges } from './challenges.js'
import type { TopUps } from './market/top-ups.js'
import type { Seal } from './seal.js'

/** What the charging path works with. */
export interface Exchange {
  readonly config: Config
  readonly ledger: Ledger
  readonly rails: Rails
  readonly nodes: ReadonlyMap<Network, Node>
  readonly challenges: Challenges
  readonly seal: Seal
  readonly topUps: TopUps
  readonly now: Clock
  readonly log: Log
}
