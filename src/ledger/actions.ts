import { hash } from 'node:crypto'
import { newId } from '../values/id.js'
import { InputError, messageOf, Problem } from '../values/problem.js'
import type { Store } from './store.js'

export interface Action {
  readonly actor: string
  readonly address?: string | undefined
  readonly action: string
  readonly subject?: string | undefined
  readonly request: object
  readonly idempotencyKey?: string | undefined
}

export interface ActionRow {
  id: string
  at: number
  actor: string
  address: string | null
  action: string
  subject: string | null
  request: string
  outcome: 'begun' | 'done' | 'refused' | 'failed'
  detail: string | null
}

export interface Begun {
  /** An id that is the same each time that the action is repeated under its key. */
  id(prefix: string): string
  /** An earlier try under its key got to its end. */
  readonly done: boolean
}

/**
 * Runs what an operator asked for, and logs it: before it begins, so that no crash hides it, and then with its
 * outcome. A repeat under the same key runs `work` again, which makes nothing twice if it names what it makes by `id`.
 */
export async function logged<T>(
  { commits, now }: Store,
  { actor, address, action, subject, request, idempotencyKey }: Action,
  work: (begun: Begun) => Promise<T>,
  describe: (result: T) => string | undefined = () => undefined,
): Promise<T> {
  const [id, json] = [newId('act', now()), JSON.stringify(request)]
  const once = idempotencyKey === undefined ? null : hash('sha256', `${actor} ${idempotencyKey}`)
  const [row] = await commits.write(once ? [once] : [], (sql) =>
    sql.all<ActionRow>(
      `INSERT INTO actions (id, at, actor, address, action, subject, request, once, outcome)
       VALUES (?, ?, ?, ?, ?, ?, ?, ?, 'begun') ON CONFLICT (once) DO UPDATE SET once = excluded.once RETURNING *`,
      [id, now(), actor, address ?? null, action, subject ?? null, json, once],
    ),
  )
  if (row?.action !== action || row.subject !== (subject ?? null) || row.request !== json) {
    throw new Problem(422, 'idempotency_key_reused', 'The Idempotency-Key was used for something else. Use a new one.')
  }
  const text = "UPDATE actions SET outcome = ?, detail = ? WHERE id = ? AND outcome <> 'done'"
  // The action has happened either way, and the ledger's failure is in the log.
  const end = (outcome: ActionRow['outcome'], detail: string | undefined) =>
    commits.write([row.id], (sql) => sql.run(text, [outcome, detail?.slice(0, 1000) ?? null, row.id])).catch(() => {})
  try {
    const result = await work({ id: (prefix) => row.id.replace('act', prefix), done: row.outcome === 'done' })
    await end('done', describe(result))
    return result
  } catch (error) {
    const refused = error instanceof InputError || (error instanceof Problem && error.status < 500)
    await end(refused ? 'refused' : 'failed', messageOf(error))
    throw error
  }
}
