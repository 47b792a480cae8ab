import type { Store } from '../ledger/store.js'
import { repeat } from '../values/clock.js'
import { messageOf } from '../values/problem.js'
import type { AuditReport } from './audit/report.js'

export interface AuditRow {
  id: string
  actor: string
  offline: number
  started_at: number
  alive_at: number
  summary: string | null
}

const beatEvery = 10_000
/** A run that has been silent for this long has died. The command's own reads can silence it for minutes. */
const silence = 600_000
const mostListed = 100

/** Notes that a run has begun. False when that id was used before, or when `alone` and another is running. */
export function beginRun({ commits, now }: Store, run: { id: string; actor: string; offline: boolean }, alone = false) {
  return commits.write(['audits'], async (sql) => {
    const running = "SELECT 1 FROM audits WHERE summary IS NULL AND alive_at > ? AND actor NOT LIKE 'cli:%'"
    if (alone && (await sql.all(running, [now() - 3 * beatEvery])).length > 0) return false
    const text = `INSERT INTO audits (id, actor, offline, started_at, alive_at) VALUES (?, ?, ?, ?, ?)
      ON CONFLICT DO NOTHING`
    return (await sql.run(text, [run.id, run.actor, Number(run.offline), now(), now()])) > 0
  })
}

/** Runs an audit that has begun, and stores its summary, or why it could not check. */
export async function finishRun({ commits, now }: Store, id: string, check: () => Promise<AuditReport>) {
  const text = 'UPDATE audits SET alive_at = ?, summary = ? WHERE id = ? AND summary IS NULL'
  const save = (summary?: object) =>
    commits.write([id], (sql) => sql.run(text, [now(), summary ? JSON.stringify(summary) : null, id]))
  const ended = new AbortController()
  void repeat(beatEvery, ended.signal, save, () => {})
  try {
    const report = await check()
    const { ok, discrepancies, totals } = report
    await save({
      ...{ state: ok ? 'balanced' : 'unbalanced', entries: totals.entries, checkedOnChain: totals.checkedOnChain },
      ...{ discrepancyCount: discrepancies.length, discrepancies: discrepancies.slice(0, mostListed) },
    })
    return report
  } catch (error) {
    await save({ state: 'failed', error: messageOf(error) }).catch(() => {})
    throw error
  } finally {
    ended.abort()
  }
}

export function runView({ id, actor, offline, started_at, alive_at, summary }: AuditRow, now: number) {
  const dead = summary === null && alive_at < now - (actor.startsWith('cli:') ? silence : 3 * beatEvery)
  const stored: { state?: 'balanced' | 'unbalanced' | 'failed' } = JSON.parse(summary ?? '{}')
  return {
    ...{ id, by: actor, offline: offline === 1, startedAt: new Date(started_at).toISOString() },
    endedAt: summary !== null || dead ? new Date(alive_at).toISOString() : null,
    error: dead ? 'Its process ended before it did. Start another.' : null,
    ...{ entries: 0, checkedOnChain: 0, discrepancyCount: 0, discrepancies: [], ...stored },
    state: stored.state ?? (dead ? ('failed' as const) : ('running' as const)),
  }
}
