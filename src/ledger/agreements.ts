import type { Address, Hex } from '../values/address.js'
import type { Sql } from './engines/engine.js'
import type { Store } from './store.js'

/** A purchase of one of our documents, as its log told it. */
export interface Sighting {
  readonly id: Hex
  readonly document: Hex
  readonly buyer: Address
  readonly amount: bigint
  /** It is on the listed terms, so refunding it is a duty and not a courtesy. */
  readonly listed: boolean
  /** The block from which it needs attention. */
  readonly due: number
}

export interface OpenAgreement {
  readonly id: Hex
  readonly listed: 0 | 1
  readonly due: number
  /** Our latest transaction for it, or the empty string. */
  readonly sentAs: string
}

/** The agreements that the exchange has to see to. A `market` names one escrow contract on one network. */
export class Agreements {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  /** The last block whose logs were read. Nothing until a document is published there. */
  async cursor(market: string): Promise<number | undefined> {
    const text = 'SELECT block FROM agreement_cursors WHERE market = ?'
    return (await this.#store.read<{ block: number }>(text, [market]))[0]?.block
  }

  async begin(market: string, block: number): Promise<void> {
    const text = 'INSERT INTO agreement_cursors (market, block) VALUES (?, ?) ON CONFLICT DO NOTHING'
    await this.#store.commits.write([market], (sql) => sql.run(text, [market, block]))
  }

  /** Records what was found up to a block, and moves the cursor in the same commit. */
  async advance(market: string, block: number, found: readonly Sighting[]): Promise<void> {
    await this.#store.commits.write([market], async (sql) => {
      for (const { id, document, buyer, amount, listed, due } of found) {
        await sql.run(
          `INSERT INTO agreements (market, id, document, buyer, amount, listed, due, state, sent_as, created_at)
           VALUES (?, ?, ?, ?, ?, ?, ?, 'open', '', ?) ON CONFLICT DO NOTHING`,
          [market, id, document, buyer, amount, listed ? 1 : 0, due, this.#store.now()],
        )
      }
      await sql.run('UPDATE agreement_cursors SET block = ? WHERE market = ? AND block < ?', [block, market, block])
    })
  }

  due(market: string, block: number, most: number): Promise<OpenAgreement[]> {
    return this.#store.read(
      `SELECT id, listed, due, sent_as AS "sentAs" FROM agreements
       WHERE market = ? AND state = 'open' AND due <= ? ORDER BY due LIMIT ?::bigint`,
      [market, block, most],
    )
  }

  /** Runs in the commit that records a transaction. False when another node has sent one since `last`. */
  async claim(sql: Sql, market: string, id: Hex, last: string, transaction: string): Promise<boolean> {
    const text = 'UPDATE agreements SET sent_as = ? WHERE market = ? AND id = ? AND sent_as = ?'
    return (await sql.run(text, [transaction, market, id, last])) > 0
  }

  async defer(market: string, id: Hex, due: number): Promise<void> {
    const text = 'UPDATE agreements SET due = ? WHERE market = ? AND id = ?'
    await this.#store.commits.write([], (sql) => sql.run(text, [due, market, id]))
  }

  /** One that is `left` waits for its buyer to take the refund. */
  async end(market: string, id: Hex, state: 'paid' | 'refunded' | 'left'): Promise<void> {
    const text = 'UPDATE agreements SET state = ? WHERE market = ? AND id = ?'
    await this.#store.commits.write([], (sql) => sql.run(text, [state, market, id]))
  }
}
