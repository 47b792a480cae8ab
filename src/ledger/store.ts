import type { Clock } from '../values/clock.js'
import type { Sql } from './engines/engine.js'
import type { GroupCommit } from './group-commit.js'
import type { KnownKeys } from './known-keys.js'
import type { Leases } from './leases.js'

/** What each of the ledger's books is built on. */
export interface Store {
  /** Reads what has been committed. */
  readonly read: Sql['all']
  readonly commits: GroupCommit
  readonly leases: Leases
  /** Only for the one gateway of a SQLite file. */
  readonly knownKeys: KnownKeys | undefined
  readonly now: Clock
  readonly closing: AbortSignal
  /** How long an attempt is remembered, in milliseconds. */
  readonly keepAnswers: number
}

export function amountOrNone(text: string | null): bigint | undefined {
  return text === null ? undefined : BigInt(text)
}
