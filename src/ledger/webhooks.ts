import type { EventType } from '../config/webhooks.js'
import type { Sql } from './engines/engine.js'
import { enqueue, type Job } from './outbox.js'

export interface Endpoint {
  readonly id: string
  readonly source: 'config' | 'api'
  readonly url: string
  /** Encrypted. */
  readonly secret: Buffer
  readonly events: readonly EventType[]
  readonly lowCredits: number
  /** It is told only of what happens from then on. */
  readonly createdAt: number
}

export interface Attempt {
  readonly at: number
  readonly status: number | null
  readonly error: string | null
  readonly ms: number
}

export interface Delivery {
  readonly id: string
  readonly webhook: string
  readonly type: EventType
  readonly body: string
  readonly state: 'pending' | 'delivered' | 'failed'
  /** `Attempt`s, as JSON. */
  readonly attempts: string
  readonly created_at: number
}

type EndpointRow = Omit<Endpoint, 'events' | 'secret'> & { events: string; secret: Buffer | ArrayBuffer }

const attemptsKept = 30

/** The live endpoints, or the one with an id, even if it has been removed. */
export async function endpointsIn(read: Sql['all'], id?: string): Promise<Endpoint[]> {
  const rows = await read<EndpointRow>(
    `SELECT id, source, url, secret, events, low_credits AS "lowCredits", created_at AS "createdAt" FROM webhooks
     WHERE ${id === undefined ? 'removed_at IS NULL' : 'id = ?'} ORDER BY created_at, id`,
    id === undefined ? [] : [id],
  )
  return rows.map((row) => ({
    ...row,
    events: JSON.parse(row.events),
    secret: Buffer.from(new Uint8Array(row.secret)),
  }))
}

export function saveEndpoint(sql: Sql, { id, source, url, secret, events, lowCredits, createdAt }: Endpoint) {
  return sql.each(
    `INSERT INTO webhooks (id, source, url, secret, events, low_credits, created_at) VALUES ?
     ON CONFLICT (id) DO UPDATE SET secret = excluded.secret, events = excluded.events,
       low_credits = excluded.low_credits, created_at = excluded.created_at, removed_at = NULL`,
    [[id, source, url, secret, JSON.stringify(events), lowCredits, createdAt]],
  )
}

/** What was waiting for it fails. */
export async function removeEndpoint(sql: Sql, id: string, now: number): Promise<void> {
  await sql.run('UPDATE webhooks SET removed_at = ? WHERE id = ? AND removed_at IS NULL', [now, id])
  const waiting = 'SELECT subject FROM outbox WHERE topic = ?'
  await sql.run(`UPDATE webhook_deliveries SET state = 'failed' WHERE id IN (${waiting})`, [topicOf(id)])
  await sql.run('DELETE FROM outbox WHERE topic = ?', [topicOf(id)])
}

/** Each endpoint has its own, so one that is down holds up no other. */
export function topicOf(endpoint: string): string {
  return `webhook/${endpoint}`
}

export async function addDeliveries(sql: Sql, deliveries: readonly Omit<Delivery, 'state' | 'attempts'>[]) {
  await sql.each(
    'INSERT INTO webhook_deliveries (id, webhook, type, body, created_at, state, attempts) VALUES ?',
    deliveries.map(({ id, webhook, type, body, created_at }) => [id, webhook, type, body, created_at, 'pending', '[]']),
  )
  await enqueue(
    sql,
    deliveries.map((delivery) => jobOf(delivery, '')),
  )
}

/** Starts a delivery's tries afresh. `cause` keeps a try that is in flight from ending the new ones. */
export async function requeue(sql: Sql, delivery: Delivery, cause: string): Promise<void> {
  const job = jobOf(delivery, cause)
  await sql.run("UPDATE webhook_deliveries SET state = 'pending' WHERE id = ?", [delivery.id])
  await sql.run('DELETE FROM outbox WHERE topic = ? AND subject = ?', [job.topic, job.subject])
  await enqueue(sql, [job])
}

export async function findDelivery(read: Sql['all'], id: string): Promise<Delivery | undefined> {
  return (await read<Delivery>('SELECT * FROM webhook_deliveries WHERE id = ?', [id]))[0]
}

/** Call it once the job has been finished or put off: a delivery is pending for as long as it has one. */
export async function recordAttempt(sql: Sql, { topic, subject }: Job, attempt: Attempt): Promise<void> {
  const delivery = await findDelivery(sql.all, subject)
  if (!delivery) return
  const waiting = await sql.all('SELECT 1 FROM outbox WHERE topic = ? AND subject = ?', [topic, subject])
  const state = waiting.length > 0 ? 'pending' : attempt.error === null ? 'delivered' : 'failed'
  const attempts = JSON.stringify([...JSON.parse(delivery.attempts), attempt].slice(-attemptsKept))
  await sql.run('UPDATE webhook_deliveries SET state = ?, attempts = ? WHERE id = ?', [state, attempts, subject])
}

function jobOf({ id, webhook }: Pick<Delivery, 'id' | 'webhook'>, payload: string): Job {
  return { topic: topicOf(webhook), subject: id, payload }
}
