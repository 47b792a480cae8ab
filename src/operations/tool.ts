import type { Config } from '../config/config.js'
import { openExisting } from '../ledger/existing.js'
import { Ledger } from '../ledger/ledger.js'
import type { Clock } from '../values/clock.js'
import type { Log } from '../values/log.js'

/** The part of a config that operations use. */
export type Settings = Pick<Config, 'database' | 'lease' | 'keepAnswers' | 'chains' | 'solana' | 'cards'>

export interface ToolOptions {
  readonly now?: Clock | undefined
  readonly log?: Log | undefined
}

/** A ledger that is open beside its gateways. */
export interface Tool {
  readonly settings: Settings
  readonly ledger: Ledger
  readonly now: Clock
  readonly log: Log
}

const silent: Log = { debug() {}, info() {}, warn() {}, error() {} }

export async function withTool<T>(
  settings: Settings,
  { now = Date.now, log = silent }: ToolOptions,
  work: (tool: Tool) => Promise<T>,
): Promise<T> {
  const { database, lease, keepAnswers } = settings
  await (await openExisting(database, 'tool')).close()
  const ledger = await Ledger.open({ database, lease, keepAnswers, role: 'tool', now, log })
  try {
    return await work({ settings, ledger, now, log })
  } finally {
    await ledger.close()
  }
}
