import { setImmediate } from 'node:timers/promises'
import type { Sql } from '../../ledger/engines/engine.js'
import { advanceTo, countSlice, dueSlices, nextSlice, type Slice, saveSlice } from '../../ledger/reports/slices.js'
import { repeat, within } from '../../values/clock.js'
import { messageOf } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import { Announcer } from '../webhooks/announcer.js'
import { Round } from './round.js'
import { findStrays, report } from './strays.js'
import { Units } from './units.js'

type Parts = Pick<Exchange, 'config' | 'ledger' | 'now' | 'log'>

const every = 500
/** Unasked, the newest charges are left for later: a slice that has calls still in flight would be read twice. */
const settling = 250
const checksPerRound = 8
const freshWait = 60
/** Nodes take turns at reporting. */
export const reportsLock = 'reports'

/** Keeps the totals, the list of sales and the webhooks' events up with the books, behind the calls, on any node. */
export class Reporter {
  readonly units: Units
  readonly #parts: Parts
  readonly #paymentsPerRound: number
  readonly #closing = new AbortController()
  #loop: Promise<void> | undefined
  #running: Promise<void> | undefined
  #behind = false

  /** A round blocks a SQLite file's gateway, so `paymentsPerRound` is what bounds a paid call's wait. */
  constructor(parts: Parts, paymentsPerRound = 200) {
    this.#parts = parts
    this.#paymentsPerRound = paymentsPerRound
    this.units = new Units(parts.config)
  }

  start(): void {
    if (this.#loop) return
    this.#loop = repeat(every, this.#closing.signal, () => this.catchUp(settling), this.#warn)
    // Starting the readers' thread takes longer than any report.
    this.#parts.ledger.readAside('SELECT 1').catch(() => {})
  }

  /** Gives the reports a moment to take in the latest charges. True when they are still far behind. */
  async refresh(): Promise<boolean> {
    this.start()
    const fresh = (this.#running ?? Promise.resolve()).then(() => this.catchUp()).catch(this.#warn)
    await within(freshWait, fresh)
    return this.#behind
  }

  /** Takes in the charges that began at least `age` milliseconds ago. */
  catchUp(age = 0): Promise<void> {
    const run = async () => {
      while (!this.#closing.signal.aborted && (await this.#round(age))) await setImmediate()
    }
    this.#running ??= run().finally(() => {
      this.#running = undefined
    })
    return this.#running
  }

  async stop(): Promise<void> {
    this.#closing.abort()
    await Promise.allSettled([this.#loop, this.#running])
  }

  readonly #warn = (error: unknown) => this.#parts.log.warn({ error: messageOf(error) }, 'reports cannot be updated')

  /** True when there is more to do at once. */
  async #round(age: number): Promise<boolean> {
    const { ledger, config, now } = this.#parts
    const seen = await this.#work(ledger.engine.all, age)
    this.#behind = seen.next?.more ?? false
    if (!seen.next && seen.due.length + seen.strays.length === 0) return false
    return this.#commit(async (sql) => {
      // Another node may have done it meanwhile.
      const { next, due, strays } = await this.#work(sql.all, age)
      const round = new Round(sql, config, this.units, await Announcer.in(sql, now()))
      for (const slice of next ? [...due, next] : due) await this.#check(round, slice)
      if (next) await advanceTo(sql, next)
      for (const stray of strays) await report(round, stray)
      await round.save()
      return Boolean(next?.more) || due.length === checksPerRound || strays.length > 0
    })
  }

  /** On SQLite it shares the calls' disk sync. On PostgreSQL they would wait for all its round trips. */
  #commit<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    const { engine, store } = this.#parts.ledger
    return engine.dialect === 'sqlite' ? store.commits.write([], work) : engine.transaction([reportsLock], work)
  }

  async #work(read: Sql['all'], age: number) {
    const now = this.#parts.now()
    const next = await nextSlice(read, now - age, this.#paymentsPerRound)
    return { next, due: await dueSlices(read, now, checksPerRound), strays: await findStrays(read) }
  }

  async #check(round: Round, slice: Slice): Promise<void> {
    const { stamp, checkAt } = await countSlice(round.sql.all, slice, this.#parts.now())
    const spends = stamp === slice.stamp ? slice.spends : await round.read(slice)
    await saveSlice(round.sql, { ...slice, stamp, spends }, checkAt)
  }
}
