import type { Address } from '../values/address.js'
import type { Sql } from './engines/engine.js'
import type { Store } from './store.js'

export type Kind = 'plan' | 'agent'

/** A plan or an agent. `terms` is plain JSON. */
export interface Registration<Terms> {
  readonly id: string
  readonly owner: Address
  readonly terms: Terms
  /** Encrypted. */
  readonly secret: Buffer | undefined
  /** Grows with each change. */
  readonly version: number
  readonly createdAt: number
}

/** What a search reads: text in lower case, and labels that must match whole. */
export interface Index {
  readonly words: string
  readonly labels: readonly string[]
}

export interface Filter {
  readonly words: readonly string[]
  readonly labels: readonly string[]
  readonly owner: Address | undefined
  readonly ids: readonly string[] | undefined
}

interface Row {
  id: string
  owner: Address
  digest: string
  terms: string
  secret: Buffer | ArrayBuffer | null
  version: number
  created_at: number
}

const columns = 'id, owner, digest, terms, secret, version, created_at'

/** The plans, or the agents, that builders have registered. A write is a step in its caller's commit. */
export class Registrations<Terms> {
  readonly #read: Store['read']
  readonly #kind: Kind
  readonly #index: (terms: Terms) => Index

  constructor({ read }: Store, kind: Kind, index: (terms: Terms) => Index) {
    this.#read = read
    this.#kind = kind
    this.#index = index
  }

  async get(ids: readonly string[], sql?: Sql): Promise<Registration<Terms>[]> {
    if (ids.length === 0) return []
    const query = [`SELECT ${columns} FROM registrations WHERE id IN ? AND kind = ?`, [ids, this.#kind]] as const
    return (await (sql ? sql.all<Row>(...query) : this.#read<Row>(...query))).map(toRegistration<Terms>)
  }

  async count(filter: Filter): Promise<number> {
    const [where, values] = this.#where(filter)
    return (
      (await this.#read<{ n: number }>(`SELECT count(*) AS n FROM registrations WHERE ${where}`, values))[0]?.n ?? 0
    )
  }

  async search(filter: Filter, skip: number, most: number, newestFirst: boolean): Promise<Registration<Terms>[]> {
    const [where, values] = this.#where(filter)
    const order = `ORDER BY id ${newestFirst ? 'DESC' : 'ASC'} LIMIT ${most} OFFSET ${skip}`
    const rows = await this.#read<Row>(`SELECT ${columns} FROM registrations WHERE ${where} ${order}`, values)
    return rows.map(toRegistration<Terms>)
  }

  /** Differs after any registration or change. */
  async stamp(): Promise<string> {
    const text = 'SELECT coalesce(sum(version), 0) AS stamp FROM registrations'
    return String((await this.#read<{ stamp: unknown }>(text))[0]?.stamp)
  }

  async byNonce(sql: Sql, owner: Address, nonce: string) {
    const text = `SELECT ${columns} FROM registrations WHERE owner = ? AND kind = ? AND nonce = ?`
    const [row] = await sql.all<Row>(text, [owner, this.#kind, nonce])
    return row && { registration: toRegistration<Terms>(row), digest: row.digest }
  }

  async countOf(sql: Sql, owner: Address): Promise<number> {
    const text = 'SELECT count(*) AS n FROM registrations WHERE owner = ? AND kind = ?'
    return (await sql.all<{ n: number }>(text, [owner, this.#kind]))[0]?.n ?? 0
  }

  insert(sql: Sql, registration: Registration<Terms>, nonce: string | undefined, digest: string): Promise<void> {
    const { id, owner, createdAt } = registration
    return sql.each(
      `INSERT INTO registrations (id, kind, owner, nonce, digest, created_at, terms, secret, words, labels, version)
       VALUES ?`,
      [[id, this.#kind, owner, nonce ?? null, digest, createdAt, ...this.#changing(registration)]],
    )
  }

  async update(sql: Sql, registration: Registration<Terms>): Promise<void> {
    const text = 'UPDATE registrations SET terms = ?, secret = ?, words = ?, labels = ?, version = ? WHERE id = ?'
    await sql.run(text, [...this.#changing(registration), registration.id])
  }

  #changing({ terms, secret, version }: Registration<Terms>) {
    const { words, labels } = this.#index(terms)
    return [JSON.stringify(terms), secret ?? null, words, `\n${labels.join('\n')}\n`, version]
  }

  #where({ words, labels, owner, ids }: Filter): [string, (string | readonly string[])[]] {
    const like = (column: string, text: string) =>
      [`${column} LIKE ? ESCAPE '!'`, `%${text.replace(/[!%_]/g, '!$&')}%`] as const
    const tests = [
      ['kind = ?', this.#kind] as const,
      ...words.map((word) => like('words', word)),
      ...labels.map((label) => like('labels', `\n${label}\n`)),
      ...(owner ? [['owner = ?', owner] as const] : []),
      ...(ids ? [['id IN ?', ids] as const] : []),
    ]
    return [tests.map(([test]) => test).join(' AND '), tests.map(([, value]) => value)]
  }
}

function toRegistration<Terms>({ id, owner, terms, secret, version, created_at }: Row): Registration<Terms> {
  const bytes = secret instanceof ArrayBuffer ? Buffer.from(secret) : (secret ?? undefined)
  return { id, owner, terms: JSON.parse(terms), secret: bytes, version, createdAt: created_at }
}
