import type { Sql } from './engines/engine.js'
import { listAsOwed } from './owed.js'
import type { Store } from './store.js'

interface Group {
  readonly id: string
  readonly charges: Set<string>
}

/**
 * The charges of holds that were kept in memory, until their answers have left. Those of one commit share one row,
 * which is all that a restart needs to list them as owed.
 */
export class OwnDeliveries {
  readonly #groups = new Map<string, Group>()
  readonly #changed = new Set<Group>()
  readonly #lost = new Set<string>()
  readonly #write: (input: undefined) => Promise<unknown>
  #writing: Promise<void> | undefined

  constructor({ commits, now }: Store) {
    this.#write = commits.batched({ unhurried: true, apply: (sql) => this.#save(sql, now()) })
  }

  /** In the commit that makes the charges. */
  async open(sql: Sql, charges: readonly string[]): Promise<void> {
    const [id] = charges
    if (id === undefined) return
    const group = { id, charges: new Set(charges) }
    for (const charge of charges) this.#groups.set(charge, group)
    await sql.run('INSERT INTO undelivered (id, charges) VALUES (?, ?)', [id, JSON.stringify(charges)])
  }

  /** Nothing for a charge that is not one of these. If the write fails, a restart lists the charge as owed. */
  close(charge: string, lost: boolean): Promise<void> | undefined {
    const group = this.#groups.get(charge)
    if (!group) return undefined
    this.#groups.delete(charge)
    group.charges.delete(charge)
    this.#changed.add(group)
    if (lost) this.#lost.add(charge)
    this.#writing ??= this.#write(undefined).then(
      () => {},
      () => {
        this.#writing = undefined
      },
    )
    return this.#writing
  }

  async #save(sql: Sql, now: number): Promise<[]> {
    const [groups, lost] = [[...this.#changed], [...this.#lost]]
    this.#writing = undefined
    this.#changed.clear()
    this.#lost.clear()
    await listAsOwed(sql, now, lost)
    for (const { id, charges } of groups) {
      if (charges.size === 0) await sql.run('DELETE FROM undelivered WHERE id = ?', [id])
      else await sql.run('UPDATE undelivered SET charges = ? WHERE id = ?', [JSON.stringify([...charges]), id])
    }
    return []
  }
}

/** At start-up: what an earlier run charged and did not see out. */
export async function recoverDeliveries(sql: Sql, now: number): Promise<void> {
  const rows = await sql.all<{ charges: string }>('DELETE FROM undelivered RETURNING charges')
  await listAsOwed(
    sql,
    now,
    rows.flatMap((row): string[] => JSON.parse(row.charges)),
  )
}
