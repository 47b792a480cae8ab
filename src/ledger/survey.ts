import { setImmediate } from 'node:timers/promises'
import type { Engine, Sql } from './engines/engine.js'

/** The ledger as it was at one moment. */
export interface Survey extends Pick<Sql, 'all'> {
  readonly dialect: Engine['dialect']
  /** The rows of a query of any size, in its order, with only a page of them in memory. */
  scan<Found>(query: string): AsyncIterable<Found>
}

const pageSize = 2000

/** A snapshot for queries over whole tables. */
export async function survey<T>(
  engine: Pick<Engine, 'dialect' | 'all' | 'snapshot'>,
  work: (survey: Survey) => Promise<T>,
): Promise<T> {
  const { dialect } = engine
  // libsql would otherwise sort in memory, however large the table.
  if (dialect === 'sqlite') await engine.all('PRAGMA temp_store = FILE')
  return engine.snapshot(({ all }) => {
    let scans = 0
    async function* scan<Found>(query: string): AsyncGenerator<Found> {
      const name = `scan_${++scans}`
      await all(dialect === 'sqlite' ? `CREATE TEMP TABLE ${name} AS ${query}` : `DECLARE ${name} CURSOR FOR ${query}`)
      for (let seen = 0, more = true; more; seen += pageSize) {
        const page = await (dialect === 'sqlite'
          ? all<Found>(`SELECT * FROM ${name} WHERE rowid > ? ORDER BY rowid LIMIT ${pageSize}`, [seen])
          : all<Found>(`FETCH ${pageSize} FROM ${name}`))
        yield* page
        more = page.length === pageSize
        // libsql frees a result only once the event loop turns.
        await setImmediate()
      }
      await all(dialect === 'sqlite' ? `DROP TABLE ${name}` : `CLOSE ${name}`)
    }
    return work({ dialect, all, scan })
  })
}
