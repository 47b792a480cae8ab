import { existsSync } from 'node:fs'
import type { Use } from '../rights/condition.js'
import { type Clock, repeat } from '../values/clock.js'
import type { Log } from '../values/log.js'
import { InputError } from '../values/problem.js'
import { Agreements } from './agreements.js'
import { Attempts } from './attempts.js'
import { Channels } from './channels.js'
import { Documents } from './documents.js'
import { openAside, type Reader } from './engines/aside.js'
import { type Engine, isPostgres } from './engines/engine.js'
import { GroupCommit, ledgerUnavailable } from './group-commit.js'
import { Holds } from './holds.js'
import { KnownKeys } from './known-keys.js'
import { Leases } from './leases.js'
import { migrate } from './migrations.js'
import { recoverDeliveries } from './own-deliveries.js'
import { Payments } from './payments.js'
import { prune } from './prune.js'
import { type Count, countInLedger, countInMemory } from './rates.js'
import type { Store } from './store.js'
import { Transactions } from './transactions.js'
import { forever } from './uses.js'
import { Vouchers } from './vouchers.js'

export interface LedgerOptions {
  /** A file path, or a `postgres://` URL. */
  readonly database: string
  /** A gateway is an `owner`, and a file has one at most. A `tool` works beside it and leaves its work alone. */
  readonly role: 'owner' | 'tool'
  readonly lease: number
  readonly keepAnswers: number
  readonly now: Clock
  readonly log: Log
}

const pruneEvery = 60_000

/** The durable books: the same code on SQLite and PostgreSQL. Every write resolves once it is on disk. */
export class Ledger {
  readonly holds: Holds
  readonly payments: Payments
  readonly channels: Channels
  readonly vouchers: Vouchers
  readonly attempts: Attempts
  readonly transactions: Transactions
  readonly documents: Documents
  readonly agreements: Agreements
  readonly count: Count
  readonly store: Store
  /** For reports, which may read many rows. It holds up no paid call. */
  readonly readAside: Store['read']
  #aside: Promise<Reader> | undefined
  readonly #closing = new AbortController()
  readonly #chores: Promise<void>[] = []

  /** Opens a ledger, and brings its format up to date. */
  static async open(options: LedgerOptions): Promise<Ledger> {
    const engine = await openEngine(options.database, options.role)
    try {
      await migrate(engine, options.now())
      const ledger = new Ledger(engine, options)
      await ledger.#start(options.role)
      return ledger
    } catch (error) {
      await engine.close()
      throw error
    }
  }

  private constructor(
    readonly engine: Engine,
    { database, role, lease, keepAnswers, now, log }: LedgerOptions,
  ) {
    const unavailable = (error: unknown) => Promise.reject(ledgerUnavailable(log, error))
    const alone = engine.dialect === 'sqlite' && role === 'owner'
    const knownKeys = alone ? new KnownKeys() : undefined
    const store: Store = {
      read: <Found>(...query: Parameters<Store['read']>) => engine.all<Found>(...query).catch(unavailable),
      commits: new GroupCommit(engine, log, () => knownKeys?.clear()),
      knownKeys,
      leases: new Leases(lease, now),
      now,
      closing: this.#closing.signal,
      keepAnswers,
    }
    this.store = store
    this.readAside = <Found>(...query: Parameters<Store['read']>) => {
      this.#aside ??= openAside(database, store.closing).catch((error) => {
        this.#aside = undefined
        throw error
      })
      const rows = this.#aside.then((reader) => reader.all<Found>(...query))
      return rows.catch((error) => (store.closing.aborted ? Promise.reject(error) : unavailable(error)))
    }
    this.holds = new Holds(store, alone)
    this.payments = new Payments(store)
    this.channels = new Channels(store)
    this.vouchers = new Vouchers(store)
    this.attempts = new Attempts(store)
    this.transactions = new Transactions(store)
    this.documents = new Documents(store)
    this.agreements = new Agreements(store)
    this.count = engine.dialect === 'sqlite' ? countInMemory() : countInLedger(store)
  }

  /** How often orphans are looked for. */
  get sweepEvery(): number {
    return Math.min(1000, this.store.leases.length / 4)
  }

  /** Uses up something that is good once, outside any hold. False when it was used before. */
  async claimOnce({ id, until = forever }: Use): Promise<boolean> {
    const text = 'INSERT INTO claims (id, expires_at) VALUES (?, ?) ON CONFLICT DO NOTHING'
    return (await this.store.commits.write([id], (sql) => sql.run(text, [id, until]))) > 0
  }

  async close(): Promise<void> {
    this.#closing.abort()
    await Promise.all(this.#chores)
    await this.store.commits.drain()
    await this.#aside?.then((reader) => reader.close()).catch(() => {})
    await this.engine.close()
  }

  async #start(role: LedgerOptions['role']): Promise<void> {
    const { commits, leases } = this.store
    const { signal } = this.#closing
    // A failure has been logged where it happened, and the next round tries again.
    const every = (ms: number, task: () => Promise<unknown>) => this.#chores.push(repeat(ms, signal, task, () => {}))
    if (role === 'owner') {
      await commits.write([], async (sql) => {
        // Also on PostgreSQL, for a ledger that was moved there after a crash.
        await recoverDeliveries(sql, this.store.now())
        if (this.engine.dialect !== 'sqlite') return
        await leases.endAll(sql)
        await KnownKeys.watch(sql)
      })
      while ((await this.holds.sweep()) > 0);
      every(this.sweepEvery, () => this.holds.sweep())
      every(pruneEvery, () => prune(this.store))
    }
    every(leases.length / 4, async () => leases.idle || commits.write([], (sql) => leases.renew(sql)))
  }
}

async function openEngine(database: string, role: LedgerOptions['role']): Promise<Engine> {
  if (isPostgres(database)) return (await import('./engines/postgres.js')).openPostgres(database, role)
  if (role === 'tool' && !existsSync(database)) {
    throw new InputError(`There is no ledger at ${database}. Check \`database\` in the config.`)
  }
  return (await import('./engines/sqlite.js')).openSqlite(database, role)
}
