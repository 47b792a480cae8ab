import { coalesce } from '../values/coalesce.js'
import { Problem } from '../values/problem.js'
import type { Row, Sql } from './engines/engine.js'
import type { Desk, Hold, Receipt } from './hold.js'
import type { Store } from './store.js'

/** What is remembered of a call that carried an idempotency key. */
export interface Attempt {
  /** A digest of the method and the URL. */
  readonly request: string
  /** A digest of the body, when the service read all of it. */
  readonly body: string | undefined
  /** Some node is working on it now. */
  readonly running: boolean
  readonly receipt: Receipt | undefined
  /** Sealed by the exchange. */
  readonly answer: Buffer | undefined
  /**
   * How many more times the work may be done again for a charge whose answer was not kept. None once the attempt
   * has expired, or if its body is not known, since any body would then be served free.
   */
  readonly reruns: number
}

/** What to remember of the answer of the hold that now works on an attempt. */
export interface Memory {
  readonly attempt: string
  readonly hold: string
  readonly body: string | undefined
  readonly answer: Buffer | undefined
}

interface AttemptRow {
  id: string
  request: string
  body: string | null
  receipt: string | null
  answer: ArrayBuffer | null
  reruns: number
  running: string | null
}

const reruns = 3
/** An answer that nobody has paid for is not worth its space for long. */
const keepUnpaid = 600_000
const withHold = 'FROM attempts LEFT JOIN holds ON holds.id = attempts.hold WHERE attempts.id IN ?'

export class Attempts {
  readonly find: (id: string) => Promise<Attempt | undefined>
  readonly remember: (memory: Memory) => Promise<void>

  constructor(store: Store) {
    this.find = coalesce(async (ids: string[]) => {
      const rows = await store.read<AttemptRow>(
        `SELECT attempts.id, request, body, receipt, answer, holds.id AS running,
           CASE WHEN expires_at > ? AND body IS NOT NULL THEN reruns ELSE 0 END AS reruns ${withHold}`,
        [store.now(), ids],
      )
      const found = new Map(rows.map((row) => [row.id, toAttempt(row)]))
      return ids.map((id) => found.get(id))
    }, 64)
    this.remember = store.commits.batched<Memory, void>({
      apply: async (sql, memories) => {
        await rememberAnswers(sql, memories)
        return []
      },
    })
  }
}

export function attemptInProgress(): Problem {
  const detail = 'The first attempt with this idempotency key is still running. Retry with the same credential and key.'
  return new Problem(409, 'attempt_in_progress', detail, { retryAfter: 1 })
}

/** Lets one hold at a time work on an attempt, and none once it is charged. */
export async function attemptDesk(sql: Sql, holds: readonly Hold[], expiresAt: number): Promise<Desk | undefined> {
  const ids = holds.flatMap((hold) => hold.attempt?.id ?? [])
  if (ids.length === 0) return undefined
  const text = `SELECT attempts.id ${withHold} AND (holds.id IS NOT NULL OR receipt IS NOT NULL)`
  const taken = new Set((await sql.all<{ id: string }>(text, [ids])).map((row) => row.id))
  const rows: Row[] = []
  return {
    refuse: ({ attempt }) => (attempt && taken.has(attempt.id) ? attemptInProgress() : undefined),
    take({ id, attempt }) {
      if (!attempt) return
      taken.add(attempt.id)
      rows.push([attempt.id, attempt.request, id, reruns, expiresAt])
    },
    save: () =>
      sql.each(
        `INSERT INTO attempts (id, request, hold, reruns, expires_at) VALUES ?
         ON CONFLICT (id) DO UPDATE SET hold = excluded.hold, expires_at = excluded.expires_at,
           answer = CASE WHEN attempts.request = excluded.request THEN attempts.answer END, request = excluded.request`,
        rows,
      ),
  }
}

export function rememberAnswers(sql: Sql, memories: readonly Memory[]): Promise<void> {
  return sql.each(
    `WITH next (id, hold, body, answer) AS (VALUES ?)
     UPDATE attempts SET body = coalesce(attempts.body, next.body), answer = next.answer::bytea
     FROM next WHERE attempts.id = next.id AND attempts.hold = next.hold`,
    memories.map(({ attempt, hold, body = null, answer = null }) => [attempt, hold, body, answer]),
  )
}

export function rememberReceipts(sql: Sql, charges: readonly { attempt: string; receipt: Receipt }[]): Promise<void> {
  return sql.each(
    `WITH next (id, hold, receipt) AS (VALUES ?)
     UPDATE attempts SET receipt = next.receipt FROM next WHERE attempts.id = next.id AND attempts.hold = next.hold`,
    charges.map(({ attempt, receipt }) => [attempt, receipt.id, JSON.stringify(receipt)]),
  )
}

/** For attempts that ended with no charge. One that has no answer either leaves no trace, so its key is free again. */
export async function forgetAttempts(sql: Sql, now: number, ids: readonly string[]): Promise<void> {
  if (ids.length === 0) return
  await sql.run('DELETE FROM attempts WHERE id IN ? AND receipt IS NULL AND answer IS NULL', [ids])
  await sql.run('UPDATE attempts SET expires_at = ? WHERE id IN ? AND receipt IS NULL', [now + keepUnpaid, ids])
}

function toAttempt(row: AttemptRow): Attempt {
  return {
    request: row.request,
    body: row.body ?? undefined,
    running: row.running !== null,
    receipt: row.receipt === null ? undefined : JSON.parse(row.receipt),
    answer: row.answer === null ? undefined : Buffer.from(row.answer),
    reruns: row.reruns,
  }
}
