import type { Sql } from './engines/engine.js'
import type { Store } from './store.js'

/** Something to do outside the ledger, at least once. Whoever works a topic makes a repeat harmless. */
export interface Job {
  readonly topic: string
  /** A topic has one job for each subject, and a later payload replaces an earlier one. */
  readonly subject: string
  readonly payload: string
}

export interface DueJob extends Job {
  readonly tries: number
}

const longestRetry = 300_000

/** Adds jobs in the commit that calls for them, so that neither can exist without the other. */
export function enqueue(sql: Sql, jobs: readonly Job[]): Promise<void> {
  return sql.each(
    `INSERT INTO outbox (topic, subject, payload, due_at, tries) VALUES ?
     ON CONFLICT (topic, subject) DO UPDATE SET payload = excluded.payload, due_at = 0`,
    jobs.map(({ topic, subject, payload }) => [topic, subject, payload, 0, 0]),
  )
}

/** Jobs that outlive a crash. Any node may work any of them. */
export class Outbox {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  /** Leaves out a job that is waiting to be tried again, or whose transaction is still in flight. */
  due(topic: string, most: number): Promise<DueJob[]> {
    return this.#store.read(
      `SELECT topic, subject, payload, tries FROM outbox WHERE topic = ? AND due_at <= ?
       AND NOT EXISTS (SELECT 1 FROM transactions WHERE id = outbox.sent_as AND lease_until IS NOT NULL)
       ORDER BY due_at, subject LIMIT ${most}`,
      [topic, this.#store.now()],
    )
  }

  /**
   * Counts a try, and puts off the next for longer each time. Of nodes that try a job together, one gets it.
   * `transaction` carries the try, and is being recorded in the same commit. `wait` replaces the usual delay.
   */
  async attempt<J extends DueJob>(
    sql: Sql,
    jobs: readonly J[],
    transaction: string | null = null,
    wait?: number,
  ): Promise<J[]> {
    const taken: J[] = []
    for (const job of jobs) {
      const next = this.#store.now() + (wait ?? Math.min(longestRetry, 2000 * 2 ** job.tries))
      const changed = await sql.run(
        `UPDATE outbox SET tries = tries + 1, due_at = ?, sent_as = ?
         WHERE topic = ? AND subject = ? AND payload = ? AND tries = ?`,
        [next, transaction, job.topic, job.subject, job.payload, job.tries],
      )
      if (changed > 0) taken.push(job)
    }
    return taken
  }

  /** Sets when a job is next tried, once a try has failed. */
  async postpone(sql: Sql, { topic, subject, payload }: Job, wait: number): Promise<void> {
    const text = 'UPDATE outbox SET due_at = ? WHERE topic = ? AND subject = ? AND payload = ?'
    await sql.run(text, [this.#store.now() + wait, topic, subject, payload])
  }

  /** A job whose payload was replaced meanwhile stays. */
  async finish(sql: Sql, jobs: readonly Job[]): Promise<void> {
    for (const { topic, subject, payload } of jobs) {
      await sql.run('DELETE FROM outbox WHERE topic = ? AND subject = ? AND payload = ?', [topic, subject, payload])
    }
  }
}
