import type Database from 'libsql'
import { expandValues, type Sql, type Value } from './engine.js'

/** Bounds the number of prepared forms of a statement. */
const rowsPerStatement = 64

/** A number that changes when another connection commits. */
export const dataVersion = 'PRAGMA data_version'

type Read = (values: unknown[]) => unknown[]

/** The shared SQL on one connection, with each statement prepared once. */
export function statementsOn(database: Database.Database): Sql {
  const reads = new Map<string, Read>()
  const writes = new Map<string, Database.Statement[]>()

  function write(text: string, rows = 0, columns = 0): Database.Statement {
    let forms = writes.get(text)
    if (!forms) {
      forms = []
      writes.set(text, forms)
    }
    forms[rows] ??= database.prepare(translate(rows ? expandValues(text, rows, columns) : text))
    return forms[rows]
  }

  return {
    async all<Found>(text: string, values: readonly Value[] = []) {
      let read = reads.get(text)
      if (!read) {
        read = prepareRead(database, text)
        reads.set(text, read)
      }
      return read(values.map(bind)) as Found[]
    },
    run: async (text, values = []) => write(text).run(values.map(bind)).changes,
    async each(text, rows) {
      for (let start = 0; start < rows.length; start += rowsPerStatement) {
        const part = rows.slice(start, start + rowsPerStatement)
        const values: unknown[] = []
        for (const row of part) for (const value of row) values.push(bind(value))
        write(text, part.length, values.length / part.length).run(values)
      }
    },
    script: async (text) => void database.exec(text),
  }
}

/**
 * The driver hands over each column of each row with a call of its own, which costs more than finding the row.
 * So a batch's look-ups, and a lone row, come back as one JSON text, unless they hold bytes, which JSON cannot.
 */
function prepareRead(database: Database.Database, text: string): Read {
  const query = translate(text)
  const statement = database.prepare(query)
  if (text === dataVersion) return (values) => [statement.get(values)]
  const columns = statement.columns()
  if (!text.startsWith('SELECT') || !/IN \?|LIMIT 1$/.test(text) || columns.some(({ type }) => type === 'BLOB')) {
    return (values) => statement.all(values)
  }
  const names = columns.map((_, index) => `c${index}`)
  const members = columns.map(({ name }, index) => `'${name.replaceAll("'", "''")}', c${index}`)
  const packed = database
    .prepare(`WITH found (${names}) AS (${query}) SELECT json_group_array(json_object(${members})) FROM found`)
    .raw()
  return (values) => JSON.parse((packed.get(values) as [string])[0])
}

export function translate(text: string): string {
  return text.replaceAll('IN ?', 'IN (SELECT value FROM json_each(?))').replace(/::\w+/g, '')
}

/** Amounts pass 64 bits, so they are kept as text. */
export function bind(value: Value): unknown {
  if (typeof value === 'bigint') return String(value)
  return Array.isArray(value) ? JSON.stringify(value) : value
}
