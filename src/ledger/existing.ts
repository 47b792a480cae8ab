import { existsSync } from 'node:fs'
import { InputError } from '../values/problem.js'
import type { Engine, Sql } from './engines/engine.js'
import { isPostgres } from './engines/engine.js'
import type { LedgerOptions } from './ledger.js'

const findMigrations = {
  sqlite: "SELECT 1 FROM sqlite_master WHERE name = 'scrip_migrations'",
  postgres: "SELECT 1 WHERE to_regclass('scrip_migrations') IS NOT NULL",
}

/** Opens a ledger as it is. It makes none and upgrades none, so a mistyped name cannot pass for empty books. */
export async function openExisting(database: string, role: LedgerOptions['role']): Promise<Engine> {
  const none = (where: string) => new InputError(`There is no ledger ${where}. Check \`database\` in the config.`)
  if (!isPostgres(database) && !existsSync(database)) throw none(`at ${database}`)
  const engine = isPostgres(database)
    ? await (await import('./engines/postgres.js')).openPostgres(database, role)
    : (await import('./engines/sqlite.js')).openSqlite(database, role)
  try {
    if ((await engine.all(findMigrations[engine.dialect])).length > 0) return engine
    throw none(isPostgres(database) ? 'in that PostgreSQL database' : `in ${database}`)
  } catch (error) {
    await engine.close()
    throw error
  }
}

export async function versionOf(sql: Pick<Sql, 'all'>): Promise<number> {
  const [found] = await sql.all<{ version: number | null }>('SELECT max(version) AS version FROM scrip_migrations')
  return found?.version ?? 0
}
