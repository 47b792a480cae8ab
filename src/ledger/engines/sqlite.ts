import { existsSync, mkdirSync, realpathSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import Database from 'libsql'
import { InputError, messageOf } from '../../values/problem.js'
import type { Engine, Sql } from './engine.js'
import { statementsOn } from './sqlite-statements.js'

/**
 * A gateway is the one `owner` of its file. A `tool`, such as an audit or a backup, works beside it.
 */
export function openSqlite(path: string, role: 'owner' | 'tool'): Engine {
  const { database, lock } = openFiles(path, role)
  const sql = statementsOn(database)
  let turn: Promise<unknown> | undefined

  /** One connection has one transaction, so they take turns. */
  function inTurn<T>(begin: string, work: (sql: Sql) => Promise<T>): Promise<T> {
    const run = async () => {
      database.exec(begin)
      try {
        const result = await work(sql)
        database.exec('COMMIT')
        return result
      } catch (error) {
        if (database.inTransaction) database.exec('ROLLBACK')
        throw error
      }
    }
    const result = turn ? turn.then(run) : run()
    const end = () => {
      if (turn === mine) turn = undefined
    }
    const mine = result.then(end, end)
    turn = mine
    return result
  }

  let closed = false
  const refuseClosed = () => Promise.reject(new Error('The ledger is closed.'))
  const engine: Engine = {
    dialect: 'sqlite',
    all(text, values) {
      if (closed) return refuseClosed()
      return turn ? turn.then(() => engine.all(text, values)) : sql.all(text, values)
    },
    transaction: (_locks, work) => (closed ? refuseClosed() : inTurn('BEGIN IMMEDIATE', work)),
    snapshot: (work) => (closed ? refuseClosed() : inTurn('BEGIN', work)),
    async close() {
      if (closed) return
      closed = true
      await turn
      // Leaves the whole ledger in the one file, for whoever copies it.
      if (lock) database.exec('PRAGMA wal_checkpoint(TRUNCATE)')
      database.close()
      lock?.close()
    },
  }
  return engine
}

function openFiles(path: string, role: 'owner' | 'tool') {
  let lock: Database.Database | undefined
  try {
    if (!existsSync(path)) {
      mkdirSync(dirname(path), { recursive: true })
      writeFileSync(path, '', { flag: 'a', mode: 0o600 })
    }
    if (role === 'owner') {
      // The system drops SQLite's file lock when its process dies, which a file with a process id cannot promise.
      lock = new Database(`${realpathSync(path)}-lock`)
      lock.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE')
    }
    const database = new Database(path)
    database.exec(`
      PRAGMA busy_timeout = 5000;
      PRAGMA journal_mode = WAL;
      PRAGMA synchronous = FULL;
      PRAGMA fullfsync = ON;
      PRAGMA cache_size = -32000;
      PRAGMA wal_autocheckpoint = 8000;
      PRAGMA journal_size_limit = 67108864`)
    return { database, lock }
  } catch (error) {
    lock?.close()
    throw new InputError(
      /database is locked/.test(messageOf(error))
        ? `${path} is in use by another Scrip process. Stop that one, or share a postgres:// database between them.`
        : `${path} cannot be opened as a ledger (${messageOf(error)}). Check \`database\` in the config.`,
    )
  }
}
