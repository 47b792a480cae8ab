import type { Sql, Value } from '../engines/engine.js'

/** A condition in SQL, and its values. */
export type Test = readonly [text: string, ...values: Value[]]

export interface Paging {
  readonly after?: string | undefined
  readonly limit: number
}

export interface Page<Row> {
  readonly rows: Row[]
  readonly next: string | null
}

const rowsPerStep = 5000
const searchTime = 100
/** Sorts after every id. */
const end = '~'

/**
 * A page of a table, from its highest id down. An index must serve `indexed`. The `others` are tried on a few rows at
 * a time, and a search that runs out of time says where to go on.
 */
export async function sift<Row extends { id: string }>(
  read: Sql['all'],
  table: string,
  { indexed = [], others = [] }: { indexed?: readonly Test[]; others?: readonly Test[] },
  { after = end, limit }: Paging,
): Promise<Page<Row>> {
  const rows: Row[] = []
  const step = others.length > 0 ? rowsPerStep : limit + 1
  const [filter, wanted] = allOf(others)
  for (let before = after, stop = performance.now() + searchTime; ; ) {
    const [where, values] = allOf([...indexed, ['id < ?', before]])
    const part = `FROM ${table} WHERE ${where} ORDER BY id DESC`
    const text = `SELECT * FROM (SELECT * ${part} LIMIT ?::bigint) AS part WHERE ${filter} ORDER BY id DESC LIMIT ?::bigint`
    rows.push(...(await read<Row>(text, [...values, step, ...wanted, limit + 1 - rows.length])))
    if (rows.length > limit) return { rows: rows.slice(0, limit), next: rows[limit - 1]?.id ?? null }
    const [last] = await read<Row>(`SELECT id ${part} LIMIT 1 OFFSET ?::bigint`, [...values, step - 1])
    if (!last || performance.now() > stop) return { rows, next: last?.id ?? null }
    before = last.id
  }
}

/** A page of a table whose ids do not sort by time. It needs an index on `time` and `id`. */
export async function byTime<Time extends string, Row extends { id: string } & Record<Time, number>>(
  read: Sql['all'],
  table: string,
  time: Time,
  { after = '', limit }: Paging,
): Promise<Page<Row>> {
  const [, at = Number.MAX_SAFE_INTEGER, id = end] = /^(\d{1,15})\.(.+)$/.exec(after) ?? []
  const found = await read<Row>(
    `SELECT * FROM ${table} WHERE (${time}, id) < (?::bigint, ?) ORDER BY ${time} DESC, id DESC LIMIT ?::bigint`,
    [Number(at), id, limit + 1],
  )
  const last = found.length > limit ? found[limit - 1] : undefined
  return { rows: found.slice(0, limit), next: last ? `${last[time]}.${last.id}` : null }
}

export function allOf(tests: readonly Test[]): [string, Value[]] {
  return [tests.map(([text]) => text).join(' AND ') || 'true', tests.flatMap(([, ...values]) => values)]
}

/** The test that a column has a value, if one is given. */
export function equal(column: string, value: string | undefined): Test[] {
  return value === undefined ? [] : [[`${column} = ?`, value]]
}
