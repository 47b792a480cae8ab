import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { isPostgres } from '../ledger.js'
import type { Engine, Value } from './engine.js'

export type Reader = Pick<Engine, 'dialect' | 'all' | 'snapshot' | 'close'>

/**
 * A connection for reads of whole tables, which holds up none of a gateway's calls. On SQLite it has its own thread,
 * and takes neither lists nor casts. `signal` fails the reads that have not begun.
 */
export async function openAside(database: string, signal: AbortSignal): Promise<Reader> {
  if (isPostgres(database)) return (await import('./postgres.js')).openPostgres(database, 'tool')
  const worker = new Worker(new URL('./sqlite-worker.js', import.meta.url), { workerData: database, execArgv: [] })
  const exited = new Promise((resolve) => worker.once('exit', resolve))
  let fault: unknown
  worker.on('error', (error) => {
    fault = error
  })
  let turn: Promise<unknown> = Promise.resolve()

  function all<Found>(text: string, values: readonly Value[] = []): Promise<Found[]> {
    const result = turn.then(async () => {
      if (fault) throw fault
      signal.throwIfAborted()
      worker.postMessage({ text, values })
      const [{ rows, error }] = await once(worker, 'message', { signal })
      if (error) throw new Error(error)
      return rows
    })
    turn = result.catch(() => {})
    return result
  }

  return {
    dialect: 'sqlite',
    all,
    async snapshot(work) {
      await all('BEGIN')
      const result = await work({ all })
      await all('COMMIT')
      return result
    },
    async close() {
      worker.postMessage(null)
      await exited
    },
  }
}
