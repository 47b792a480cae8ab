import { Worker } from 'node:worker_threads'
import { type Engine, isPostgres, type Value } from './engine.js'
import { bind, translate } from './sqlite-statements.js'

export type Reader = Pick<Engine, 'dialect' | 'all' | 'snapshot' | 'close'>

type Reply = { readonly rows: never[] } | { readonly error: string }

/**
 * A connection for long reads, which holds up none of a gateway's calls. On SQLite it has its own thread, which
 * answers in order. `signal` fails the reads that have not been answered.
 */
export async function openAside(database: string, signal: AbortSignal): Promise<Reader> {
  if (isPostgres(database)) return (await import('./postgres.js')).openPostgres(database, 'tool')
  signal.throwIfAborted()
  const worker = new Worker(new URL('./sqlite-worker.js', import.meta.url), { workerData: database, execArgv: [] })
  const exited = new Promise((resolve) => worker.once('exit', resolve))
  const waiting: { resolve(rows: never[]): void; reject(error: unknown): void }[] = []
  let fault: unknown
  function fail(error: unknown): void {
    fault ??= error
    for (const { reject } of waiting.splice(0)) reject(error)
  }
  const abort = () => fail(signal.reason)
  signal.addEventListener('abort', abort)
  worker.on('error', fail).on('message', (reply: Reply) => {
    const asker = waiting.shift()
    if ('rows' in reply) asker?.resolve(reply.rows)
    else asker?.reject(new Error(reply.error))
  })

  function all<Found>(text: string, values: readonly Value[] = []): Promise<Found[]> {
    return new Promise((resolve, reject) => {
      if (fault) return reject(fault)
      worker.postMessage({ text: translate(text), values: values.map(bind) })
      waiting.push({ resolve, reject })
    })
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
      signal.removeEventListener('abort', abort)
      worker.postMessage(null)
      await exited
    },
  }
}
