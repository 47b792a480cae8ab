import { parentPort, workerData } from 'node:worker_threads'
import Database from 'libsql'

const database = new Database(workerData)
database.exec('PRAGMA busy_timeout = 5000')

parentPort?.on('message', (/** @type {{ text: string, values: unknown[] } | null} */ asked) => {
  if (!asked) {
    database.close()
    return parentPort?.close()
  }
  try {
    parentPort?.postMessage({ rows: database.prepare(asked.text).all(asked.values) })
  } catch (error) {
    parentPort?.postMessage({ error: String(error) })
  }
})
