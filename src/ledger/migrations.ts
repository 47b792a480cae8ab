import { InputError } from '../values/problem.js'
import type { Engine } from './engines/engine.js'
import { core } from './migrations/1-core.js'
import { registry } from './migrations/2-registry.js'
import { documents } from './migrations/3-documents.js'
import { rails } from './migrations/4-rails.js'
import { channels } from './migrations/5-channels.js'
import { cards } from './migrations/6-cards.js'
import { market } from './migrations/7-market.js'
import { delegations } from './migrations/8-delegations.js'
import { oauth } from './migrations/9-oauth.js'
import { management } from './migrations/10-management.js'
import { jobs } from './migrations/11-jobs.js'
import { dialects, type Migration } from './migrations/migration.js'

/** Version N of a ledger has had the first N applied. A released migration is never edited: add another. */
const migrations: readonly Migration[] = [
  core,
  registry,
  documents,
  rails,
  channels,
  cards,
  market,
  delegations,
  oauth,
  management,
  jobs,
]

/** Brings a ledger up to date, in one transaction. Nodes that start together take turns, and the first does it. */
export async function migrate(engine: Engine, now: number): Promise<void> {
  await engine.transaction(['migrations'], async (sql) => {
    await sql.script('CREATE TABLE IF NOT EXISTS scrip_migrations (version INTEGER PRIMARY KEY, at BIGINT NOT NULL)')
    const [found] = await sql.all<{ version: number | null }>('SELECT max(version) AS version FROM scrip_migrations')
    const version = found?.version ?? 0
    if (version > migrations.length) {
      throw new InputError(
        `The ledger is at version ${version}, written by a newer Scrip; this one reads up to ${migrations.length}. Upgrade Scrip.`,
      )
    }
    for (const [index, migration] of migrations.entries()) {
      if (index < version) continue
      await sql.script(migration(dialects[engine.dialect]))
      await sql.run('INSERT INTO scrip_migrations VALUES (?, ?)', [index + 1, now])
    }
  })
}
