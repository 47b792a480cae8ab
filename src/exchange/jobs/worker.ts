import type { JobRow } from '../../ledger/jobs.js'
import { pause, repeat } from '../../values/clock.js'
import { messageOf } from '../../values/problem.js'
import { type JobParts, runJob, windUp } from './steps.js'

interface Held {
  readonly row: JobRow
  readonly stage: 'work' | 'ended'
  readonly stop: AbortController
}

const mostWindingUp = 16
const tidyEvery = 60_000

/** Takes a queue's due rows under a lease, and renews it while it works on them. */
export class JobWorker<Data> {
  readonly #parts: JobParts<Data>
  readonly #room: Record<Held['stage'], number>
  readonly #held = new Map<string, Held>()
  readonly #closing = new AbortController()
  readonly #loops: Promise<void>[]
  #nap = new AbortController()

  constructor(parts: JobParts<Data>, concurrency: number) {
    this.#parts = parts
    this.#room = { work: concurrency, ended: mostWindingUp }
    const { leases, closing } = parts.exchange.ledger.store
    closing.addEventListener('abort', () => void this.close())
    const every = (ms: number, task: () => Promise<unknown>) => repeat(ms, this.#closing.signal, task, this.#complain)
    this.#loops = [
      this.#poll(),
      every(leases.length / 4, () => this.#renew()),
      every(Math.min(tidyEvery, parts.keep), () => this.#tidy()),
    ]
  }

  wake(): void {
    this.#nap.abort()
  }

  async close(): Promise<void> {
    this.#closing.abort()
    this.wake()
    const handed = [...this.#held.values()].map(({ row, stop }) => {
      stop.abort()
      // A run that was stopped on purpose does not count against the job.
      return this.#parts.book.leave(row, { runs: row.runs, due_at: 0 })
    })
    this.#held.clear()
    await Promise.allSettled([...handed, ...this.#loops])
  }

  async #poll(): Promise<void> {
    while (!this.#closing.signal.aborted) {
      this.#nap = new AbortController()
      await Promise.all([this.#take('work').catch(this.#complain), this.#take('ended').catch(this.#complain)])
      await pause(this.#parts.exchange.ledger.sweepEvery, this.#nap.signal)
    }
  }

  async #take(stage: Held['stage']): Promise<void> {
    const { book, exchange } = this.#parts
    const room = this.#room[stage] - [...this.#held.values()].filter((held) => held.stage === stage).length
    for (const due of room > 0 ? await book.due(stage, exchange.now(), room) : []) {
      if (this.#held.has(due.id) || this.#closing.signal.aborted) continue
      const row = await book.take(due)
      // One that was taken during a shutdown waits out its lease.
      if (!row || this.#closing.signal.aborted) continue
      const stop = new AbortController()
      this.#held.set(row.id, { row, stage, stop })
      void (stage === 'work' ? runJob : windUp)(this.#parts, row, stop.signal)
        .catch(this.#complain)
        .finally(() => {
          this.#held.delete(row.id)
          this.wake()
        })
    }
  }

  async #renew(): Promise<void> {
    const { book, exchange } = this.#parts
    await Promise.all(
      [...this.#held.values()].map(async ({ row, stop }) => {
        if (!(await book.update(row, { due_at: exchange.ledger.store.leases.until }))) stop.abort()
      }),
    )
  }

  /** Deletes the jobs that were never paid for, and the files that a crash left with no job. */
  async #tidy(): Promise<void> {
    const { book, folder, exchange, keep } = this.#parts
    const before = exchange.now() - keep
    for (const row of await book.due('unpaid', before, 1000)) {
      if (await book.remove('unpaid', row)) await folder.clear(row.id)
    }
    const old = await folder.untouchedSince(before)
    const known = await book.ids(old)
    for (const id of old) if (!known.has(id)) await folder.clear(id)
  }

  readonly #complain = (error: unknown): void => {
    if (!this.#closing.signal.aborted) this.#parts.exchange.log.warn({ error: messageOf(error) }, 'jobs are held up')
  }
}
