import type { Waiter } from '../values/coalesce.js'
import type { Log } from '../values/log.js'
import { messageOf, Problem } from '../values/problem.js'
import type { Engine, Sql } from './engines/engine.js'

/** One kind of write, done for many callers at once. A refusal is an output: throwing undoes the whole commit. */
export interface Operation<Input, Output> {
  locks?(input: Input): readonly string[]
  apply(sql: Sql, inputs: Input[]): Promise<readonly Output[]>
  /** No answer waits for it, so it may wait a moment for a commit to ride on. */
  readonly unhurried?: boolean
  /** It is applied before the other operations of its commit. */
  readonly first?: boolean
}

type Queue = Map<Operation<unknown, unknown>, Waiter<unknown, unknown>[]>

const mostPerOperation = 512
const unhurriedDelay = 10
const quietTurns = 3
const mostTurns = 24
const enough = 256

/** Gathers writes that arrive together into one transaction, so that they share one disk sync. */
export class GroupCommit {
  readonly #engine: Engine
  readonly #log: Log
  readonly #onFailure: () => void
  readonly #queue: Queue = new Map()
  #running: Promise<void> | undefined
  #hurried = false
  #moment = 0
  #timer: NodeJS.Timeout | undefined

  /** `onFailure` runs when a commit is undone, before any caller hears of it. */
  constructor(engine: Engine, log: Log, onFailure: () => void) {
    this.#onFailure = onFailure
    this.#engine = engine
    this.#log = log
  }

  /** Each call of the result resolves once its write is durable. */
  batched<Input, Output>(operation: Operation<Input, Output>): (input: Input) => Promise<Output> {
    return (input) =>
      new Promise((resolve, reject) => {
        const waiter = { input, resolve, reject }
        const waiters = this.#queue.get(operation)
        if (waiters) waiters.push(waiter)
        else this.#queue.set(operation, [waiter])
        if (operation.unhurried) this.#timer ??= setTimeout(() => this.#hurry(), unhurriedDelay)
        else this.#hurry()
      })
  }

  /** A write of its own, in the same commit as whatever else is waiting. */
  write<T>(locks: readonly string[], work: (sql: Sql) => Promise<T>): Promise<T> {
    return this.batched<undefined, T>({ locks: () => locks, apply: async (sql) => [await work(sql)] })(undefined)
  }

  /** Changes when a commit begins and when it ends, so it is odd during one. */
  get moment(): number {
    return this.#moment
  }

  /** Whether what was read at `moment` is still true, as far as this process's writes go. */
  noneSince(moment: number): boolean {
    return moment === this.#moment && moment % 2 === 0
  }

  async drain(): Promise<void> {
    while (this.#queue.size > 0 || this.#running) {
      this.#hurry()
      await this.#running
    }
  }

  #hurry(): void {
    this.#hurried = true
    this.#running ??= this.#run()
  }

  async #run(): Promise<void> {
    while (this.#hurried) {
      await this.#gather()
      clearTimeout(this.#timer)
      this.#timer = undefined
      const batch: Queue = new Map()
      for (const [operation, waiters] of this.#queue) {
        batch.set(operation, waiters.splice(0, mostPerOperation))
        if (waiters.length === 0) this.#queue.delete(operation)
      }
      this.#hurried = this.#queue.size > 0
      this.#moment++
      if (batch.size > 0) await this.#commit(batch)
      this.#moment++
    }
    this.#running = undefined
  }

  /**
   * A commit costs as much as dozens of the writes in it, so it waits while each turn of the event loop brings more.
   * With nothing else going on, a turn takes microseconds.
   */
  async #gather(): Promise<void> {
    for (let turn = 0, quiet = 0, size = 0; turn < mostTurns && quiet < quietTurns && size < enough; turn++) {
      await new Promise(setImmediate)
      const before = size
      size = 0
      for (const waiters of this.#queue.values()) size += waiters.length
      quiet = size === before ? quiet + 1 : 0
    }
  }

  async #commit(batch: Queue): Promise<void> {
    const steps = [...batch].sort(([a], [b]) => Number(b.first ?? false) - Number(a.first ?? false))
    const locks = this.#engine.dialect === 'sqlite' ? [] : locksOf(batch)
    let stage = 'begin' as 'begin' | 'apply' | 'commit'
    try {
      const outputs = await this.#engine.transaction(locks, async (sql) => {
        stage = 'apply'
        const results: (readonly unknown[])[] = []
        for (const [operation, waiters] of steps) results.push(await operation.apply(sql, waiters.map(inputOf)))
        stage = 'commit'
        return results
      })
      for (const [step, [, waiters]] of steps.entries()) {
        for (const [index, waiter] of waiters.entries()) waiter.resolve(outputs[step]?.[index])
      }
    } catch (error) {
      this.#onFailure()
      const singles = steps.flatMap(([operation, waiters]) => waiters.map((waiter) => ({ operation, waiter })))
      // Nothing was written, so each may try alone and one bad write fails only itself. A failed commit may
      // have been written after all, and is never repeated.
      if (stage === 'apply' && singles.length > 1) {
        for (const { operation, waiter } of singles) await this.#commit(new Map([[operation, [waiter]]]))
        return
      }
      const problem = ledgerUnavailable(this.#log, error)
      for (const { waiter } of singles) waiter.reject(problem)
    }
  }
}

function inputOf(waiter: Waiter<unknown, unknown>): unknown {
  return waiter.input
}

function locksOf(batch: Queue): string[] {
  return [...batch].flatMap(([operation, waiters]) => waiters.flatMap(({ input }) => operation.locks?.(input) ?? []))
}

/** Logs an engine's error, and gives what a caller may be told of it. */
export function ledgerUnavailable(log: Log, error: unknown): Problem {
  log.error({ error: messageOf(error) }, 'the ledger failed')
  return new Problem(503, 'ledger_unavailable', 'The ledger did not answer. Retry with the same credential and key.', {
    retryAfter: 1,
  })
}
