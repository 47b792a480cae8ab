import type { Sql } from './engines/engine.js'
import { listAsOwed } from './owed.js'
import type { Store } from './store.js'

interface Group {
  readonly id: string
  readonly charges: Set<string>
}

interface Changes {
  readonly groups: Set<Group>
  readonly lost: string[]
  written?: Promise<void>
}

/**
 * The charges of holds that were kept in memory, until their answers have left. Those of one commit share one row,
 * which is all that a restart needs to list them as owed.
 */
export class OwnDeliveries {
  readonly #groups = new Map<string, Group>()
  readonly #write: (changes: Changes) => Promise<unknown>
  #changes: Changes = { groups: new Set(), lost: [] }

  constructor({ commits, now }: Store) {
    this.#write = commits.batched({
      unhurried: true,
      apply: async (sql, all: Changes[]) => {
        for (const changes of all) await this.#save(sql, now(), changes)
        return []
      },
    })
  }

  /** In the commit that makes the charges. */
  async open(sql: Sql, charges: readonly string[]): Promise<void> {
    const [id] = charges
    if (id === undefined) return
    const group = { id, charges: new Set(charges) }
    for (const charge of charges) this.#groups.set(charge, group)
    await sql.run('INSERT INTO undelivered (id, charges) VALUES (?, ?)', [id, JSON.stringify(charges)])
  }

  /** Nothing for a charge that is not one of these. What a write fails to record waits for the next. */
  close(charge: string, lost: boolean): Promise<void> | undefined {
    const group = this.#groups.get(charge)
    if (!group) return undefined
    this.#groups.delete(charge)
    group.charges.delete(charge)
    this.#changes.groups.add(group)
    if (lost) this.#changes.lost.push(charge)
    this.#changes.written ??= this.#record(this.#changes)
    return this.#changes.written
  }

  async #record(changes: Changes): Promise<void> {
    await this.#write(changes).catch(() => {
      this.#seal(changes)
      for (const group of changes.groups) this.#changes.groups.add(group)
      this.#changes.lost.push(...changes.lost)
    })
  }

  /** Whatever ends from now on belongs to the next write. */
  #seal(changes: Changes): void {
    if (this.#changes === changes) this.#changes = { groups: new Set(), lost: [] }
  }

  async #save(sql: Sql, now: number, changes: Changes): Promise<void> {
    this.#seal(changes)
    if (changes.lost.length > 0) {
      const charged = await sql.all<{ id: string }>('SELECT id FROM journal WHERE id IN ?', [changes.lost])
      await listAsOwed(
        sql,
        now,
        charged.map(({ id }) => id),
      )
    }
    for (const { id, charges } of changes.groups) {
      if (charges.size === 0) await sql.run('DELETE FROM undelivered WHERE id = ?', [id])
      else await sql.run('UPDATE undelivered SET charges = ? WHERE id = ?', [JSON.stringify([...charges]), id])
    }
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
