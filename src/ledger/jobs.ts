import type { Sql } from './engines/engine.js'
import { listAsOwed } from './owed.js'
import type { Store } from './store.js'

/*
 * A job's life:
 *
 *   pending ──> running ──> done ────> gone, once it has expired
 *      │           └──────> failed ──> gone, once it has expired and its charge is given back or listed as owed
 *      └──> gone, when its charge never comes
 *
 * It is written before its charge is made, and counts only while the journal has that charge. So no crash leaves a
 * charge without its job, or a job that runs unpaid.
 */

export interface JobRow {
  id: string
  state: 'pending' | 'running' | 'done' | 'failed'
  charge: string | null
  account: string | null
  credential: string | null
  data: string
  /** The name of the file that the run which finished it wrote. */
  output: string | null
  error: string | null
  turn: number
  runs: number
  progress: number
  /** How many more times its end may be announced. */
  notices: number
  refund: 'due' | 'owed' | 'made' | null
  due_at: number
  created_at: number
  finished_at: number | null
}

export type PaidJob = JobRow & { refunded: number; owed: number; sending: number }

export interface NewJob extends Pick<JobRow, 'id' | 'charge' | 'account' | 'credential' | 'data'> {
  /** Names the buyer's idempotency key together with the request that it was used for. */
  attempt: string | null
}

type Change = Partial<Omit<JobRow, keyof NewJob | 'turn' | 'created_at'>>

const charged = '(charge IS NULL OR EXISTS (SELECT 1 FROM journal WHERE journal.id = jobs.charge))'
const refunded = `(EXISTS (SELECT 1 FROM journal WHERE journal.id = jobs.charge || '.refund')
  OR EXISTS (SELECT 1 FROM refunds WHERE refunds.payment = jobs.charge))`

const stages = {
  work: `state IN ('pending', 'running') AND ${charged}`,
  ended: "state IN ('done', 'failed')",
  unpaid: `NOT ${charged} AND NOT EXISTS (SELECT 1 FROM holds WHERE holds.id = jobs.charge)`,
}

/** One queue's jobs. Every change is conditional on the row's `turn`, so only the node that has it can make one. */
export class JobBook {
  readonly #store: Store
  readonly #queue: string

  constructor(store: Store, queue: string) {
    this.#store = store
    this.#queue = queue
  }

  /** Yields the id of the charge's job, which is an earlier one if the call is being worked again. */
  add({ id, charge, attempt, account, credential, data }: NewJob): Promise<string> {
    const now = this.#store.now()
    return this.#store.commits.write([charge ?? id], async (sql) => {
      const [earlier] = await sql.all<{ id: string }>('SELECT id FROM jobs WHERE charge = ?', [charge])
      if (earlier) return earlier.id
      await sql.run(`DELETE FROM jobs WHERE attempt = ? AND NOT ${charged}`, [attempt])
      await sql.run(
        `INSERT INTO jobs (id, queue, state, charge, attempt, account, credential, data, turn, runs, notices, due_at,
           created_at) VALUES (?, ?, 'pending', ?, ?, ?, ?, ?, 0, 0, 0, ?, ?)`,
        [id, this.#queue, charge, attempt, account, credential, data, now, now],
      )
      return id
    })
  }

  /** Nothing for a job that has not been paid for. */
  async get(id: string): Promise<PaidJob | undefined> {
    const text = `SELECT *, CASE WHEN ${refunded} THEN 1 ELSE 0 END AS refunded,
        (SELECT count(*) FROM owed WHERE owed.id = jobs.charge) AS owed,
        (SELECT count(*) FROM holds WHERE holds.id = jobs.charge AND holds.state = 'captured') AS sending
      FROM jobs WHERE id = ? AND queue = ? AND ${charged}`
    return (await this.#store.read<PaidJob>(text, [id, this.#queue]))[0]
  }

  /**
   * A job runs even if its 202 was lost, and that charge is owed until its buyer comes for the result. Yields the job
   * as it is afterwards, since a refund may have come first.
   */
  async collect(job: PaidJob): Promise<PaidJob | undefined> {
    const { id, state, charge } = job
    if (state !== 'done' || !charge || !(job.owed || job.sending) || job.refunded) return job
    await this.#store.commits.write([charge], async (sql) => {
      // Left there, the hold of a node that died would be listed as owed later.
      await sql.run("DELETE FROM holds WHERE id = ? AND state = 'captured'", [charge])
      await sql.run(`DELETE FROM owed WHERE id IN (SELECT charge FROM jobs WHERE id = ? AND NOT ${refunded})`, [id])
    })
    return this.get(id)
  }

  async ids(among: readonly string[]): Promise<Set<string>> {
    const rows = await this.#store.read<{ id: string }>('SELECT id FROM jobs WHERE id IN ?', [among])
    return new Set(rows.map((row) => row.id))
  }

  due(stage: keyof typeof stages, at: number, most: number): Promise<JobRow[]> {
    const text = `SELECT * FROM jobs WHERE queue = ? AND due_at <= ? AND ${stages[stage]}
      ORDER BY due_at LIMIT ?::bigint`
    return this.#store.read(text, [this.#queue, at, most])
  }

  /** Yields the row under a new lease, unless another node has changed it since it was read. */
  async take({ id, turn, due_at }: JobRow): Promise<JobRow | undefined> {
    const text = 'UPDATE jobs SET turn = turn + 1, due_at = ? WHERE id = ? AND turn = ? AND due_at = ? RETURNING *'
    const { commits, leases } = this.#store
    return (await commits.write([id], (sql) => sql.all<JobRow>(text, [leases.until, id, turn, due_at])))[0]
  }

  /** Changes a row and keeps it. False when it has been lost. */
  update(row: JobRow, change: Change): Promise<boolean> {
    return this.#store.commits.write([row.id], (sql) => update(sql, row, change))
  }

  /** Changes a row and lets go of it, so that a renewal still on its way changes nothing. */
  leave(row: JobRow, change: Change & Pick<JobRow, 'due_at'>): Promise<boolean> {
    return this.#store.commits.write([row.id], (sql) => update(sql, row, { ...change, turn: row.turn + 1 }))
  }

  /** Lists a failed job's charge as owed, unless it has been given back. */
  async owe({ id }: JobRow): Promise<void> {
    await this.#store.commits.write([id], async (sql) => {
      const rows = await sql.all<{ charge: string }>(`SELECT charge FROM jobs WHERE id = ? AND NOT ${refunded}`, [id])
      await listAsOwed(
        sql,
        this.#store.now(),
        rows.map((row) => row.charge),
      )
    })
  }

  async remove(stage: 'ended' | 'unpaid', { id, turn }: JobRow): Promise<boolean> {
    const text = `DELETE FROM jobs WHERE id = ? AND turn = ? AND ${stages[stage]}`
    return (await this.#store.commits.write([id], (sql) => sql.run(text, [id, turn]))) > 0
  }
}

/** An answer that was kept unpaid is being bought under a new charge, so the job that it names goes with it. */
export async function moveJob({ read, commits, now }: Store, attempt: string, charge: string): Promise<void> {
  if ((await read('SELECT 1 FROM jobs WHERE attempt = ?', [attempt])).length === 0) return
  const text = `UPDATE jobs SET charge = ?, due_at = ? WHERE attempt = ? AND NOT ${charged}`
  await commits.write([charge], (sql) => sql.run(text, [charge, now(), attempt]))
}

async function update(sql: Sql, { id, turn }: JobRow, change: Partial<JobRow>): Promise<boolean> {
  const columns = Object.keys(change).map((name) => `${name} = ?`)
  const text = `UPDATE jobs SET ${columns.join(', ')} WHERE id = ? AND turn = ?`
  return (await sql.run(text, [...Object.values(change), id, turn])) > 0
}
