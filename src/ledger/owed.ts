import type { Sql } from './engines/engine.js'

/** Lists charges whose answers are not known to have left. */
export function listAsOwed(sql: Sql, now: number, charges: readonly string[]): Promise<void> {
  return sql.each(
    'INSERT INTO owed (id, since) VALUES ? ON CONFLICT DO NOTHING',
    charges.map((id) => [id, now]),
  )
}
