import { parentPort, workerData } from 'node:worker_threads'
import Database from 'libsql'

const database = new Database(workerData)
database.exec('PRAGMA busy_timeout = 5000')

/** @type {Map<string, Database.Statement>} */
const statements = new Map()

parentPort?.on('message', (/** @type {{ text: string, values: unknown[] } | null} */ asked) => {
  if (!asked) {
    database.close()
    return parentPort?.close()
  }
  try {
    const statement = statements.get(asked.text) ?? database.prepare(asked.text)
    statements.set(asked.text, statement)
    parentPort?.postMessage({ rows: statement.all(asked.values) })
  } catch (error) {
    parentPort?.postMessage({ error: String(error) })
  }
})
