import { hash } from 'node:crypto'
import pg from 'pg'
import { InputError, messageOf } from '../../values/problem.js'
import { type Engine, expandValues, type Sql, type Value } from './engine.js'

/** Advisory locks share a small table in the server, so names are folded into this many. */
const lockCount = 4096
const lockSpace = 0x53435250
const rowsPerStatement = 1000
const deadlock = '40P01'

/** A frozen node must not keep its locks, and a charge must be on disk whatever the server's default. */
const beginWrite = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL idle_in_transaction_session_timeout = '10s';
  SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'`

export async function openPostgres(url: string, role: 'owner' | 'tool'): Promise<Engine> {
  const types = new pg.TypeOverrides()
  types.setTypeParser(pg.types.builtins.INT8, Number)
  const pool = new pg.Pool({
    connectionString: url,
    application_name: 'scrip',
    max: 6,
    types,
    keepAlive: true,
    connectionTimeoutMillis: 5000,
    ...(role === 'owner' && { query_timeout: 20_000 }),
  })
  // A connection that breaks fails its query, and the pool replaces it. Unheard, the event would end the process.
  pool.on('error', () => {})
  pool.on('connect', (client) => client.on('error', () => {}))
  try {
    await pool.query('SELECT 1')
  } catch (error) {
    await pool.end()
    throw new InputError(`PostgreSQL cannot be reached (${messageOf(error)}). Check \`database\` in the config.`)
  }

  async function inTransaction<T>(begin: string, work: (sql: Sql) => Promise<T>, tries = 3): Promise<T> {
    const client = await pool.connect()
    try {
      await client.query(begin)
      const result = await work(statementsOn(client))
      await client.query('COMMIT')
      client.release()
      return result
    } catch (error) {
      // Closing the connection rolls back, and works even when the server no longer answers.
      client.release(true)
      if (tries > 1 && error instanceof pg.DatabaseError && error.code === deadlock) {
        return inTransaction(begin, work, tries - 1)
      }
      throw error
    }
  }

  return {
    dialect: 'postgres',
    all: statementsOn(pool).all,
    transaction: (locks, work) => inTransaction(`${beginWrite}${takeLocks(locks)}`, work),
    snapshot: (work) => inTransaction('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY', work, 1),
    close: async () => (pool.ending ? undefined : pool.end()),
  }
}

/** Every node takes its locks in the same order, before any row, so none waits on another in a circle. */
function takeLocks(names: readonly string[]): string {
  if (names.length === 0) return ''
  const numbers = new Set(names.map((name) => hash('sha1', name, 'buffer').readUInt16BE() % lockCount))
  const sorted = [...numbers].sort((a, b) => a - b)
  return `; SELECT count(pg_advisory_xact_lock(${lockSpace}, n)) FROM unnest(ARRAY[${sorted.join(',')}]) AS n`
}

function statementsOn(client: pg.Pool | pg.PoolClient): Sql {
  function query(text: string, values: readonly Value[] = []) {
    let count = 0
    // Bytes travel in binary, which the server would read as text wherever it cannot infer their type.
    const placeholder = () => (Buffer.isBuffer(values[count++]) ? `$${count}::bytea` : `$${count}`)
    const numbered = text.replaceAll('IN ?', '= ANY(?)').replaceAll('?', placeholder)
    return client.query(numbered, values as unknown[])
  }
  return {
    all: async (text, values) => (await query(text, values)).rows,
    run: async (text, values) => (await query(text, values)).rowCount ?? 0,
    async each(text, rows) {
      for (let start = 0; start < rows.length; start += rowsPerStatement) {
        const part = rows.slice(start, start + rowsPerStatement)
        const values = part.flat()
        await query(expandValues(text, part.length, values.length / part.length), values)
      }
    },
    script: async (text) => void (await client.query(text)),
  }
}
