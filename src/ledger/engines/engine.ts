type Scalar = string | number | bigint | Buffer | null
export type Row = readonly Scalar[]

/** A list fills `IN ?`. */
export type Value = Scalar | readonly string[]

/**
 * SQL in the part that both engines share. `?` is a value, and PostgreSQL's `::type` casts are dropped on SQLite.
 * Amounts come back as decimal strings, and every other integer as a number.
 */
export interface Sql {
  all<Found>(text: string, values?: readonly Value[]): Promise<Found[]>
  /** Resolves to the number of rows changed. */
  run(text: string, values?: readonly Value[]): Promise<number>
  /** Runs a statement whose `VALUES ?` stands for all of `rows`. */
  each(text: string, rows: readonly Row[]): Promise<void>
  /** Runs several statements that take no values. */
  script(text: string): Promise<void>
}

export interface Engine extends Pick<Sql, 'all'> {
  readonly dialect: 'sqlite' | 'postgres'
  /** Durable once it resolves. Transactions that name the same lock run one after the other. */
  transaction<T>(locks: readonly string[], work: (sql: Sql) => Promise<T>): Promise<T>
  /** Reads that all see the ledger as it was at one moment, and hold up no writer in another process. */
  snapshot<T>(work: (sql: Pick<Sql, 'all'>) => Promise<T>): Promise<T>
  close(): Promise<void>
}

export function expandValues(text: string, rows: number, columns: number): string {
  const row = `(${Array(columns).fill('?').join(',')})`
  return text.replace('VALUES ?', `VALUES ${Array(rows).fill(row).join(',')}`)
}

export function isPostgres(database: string): boolean {
  return /^postgres(ql)?:\/\//i.test(database)
}
