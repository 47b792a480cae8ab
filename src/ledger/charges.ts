import type { Entry } from './journal.js'
import type { Store } from './store.js'

/** Looks up what became of charges, for an operator. Some of these read a whole table, so no call may wait on them. */
export class Charges {
  readonly #read: Store['read']

  constructor({ read }: Store) {
    this.#read = read
  }

  async entry(id: string): Promise<Entry | undefined> {
    const text = 'SELECT id, kind, debit, credit, unit, amount, memo FROM journal WHERE id = ?'
    const [row] = await this.#read<Omit<Entry, 'amount'> & { amount: string }>(text, [id])
    return row && { ...row, amount: BigInt(row.amount) }
  }

  async voucherBoughtBy(charge: string): Promise<string | undefined> {
    return (await this.entry(`${charge}.grant`))?.credit.slice('voucher:'.length)
  }

  /** The id of each charge's attempt, for those that have one. */
  async attemptsOf(charges: readonly string[]): Promise<Map<string, string>> {
    const text = 'SELECT id, hold FROM attempts WHERE hold IN ?'
    const rows = await this.#read<{ id: string; hold: string }>(text, [charges])
    return new Map(rows.map((row) => [row.hold, row.id]))
  }

  async paidIn(transaction: string): Promise<string[]> {
    const rows = await this.#read<{ id: string }>('SELECT id FROM payments WHERE tx_hash = ? ORDER BY id', [
      transaction,
    ])
    return rows.map((row) => row.id)
  }

  /** The transaction that last carried an attempt's payment. */
  async carrierOf(attempt: string): Promise<string | undefined> {
    const [row] = await this.#read<{ sent_as: string | null; hashes: string | null }>(
      `SELECT sent_as, hashes FROM attempts JOIN payments ON payments.id = attempts.hold
       LEFT JOIN transactions ON transactions.id = sent_as WHERE attempts.id = ?`,
      [attempt],
    )
    return row?.hashes ? JSON.parse(row.hashes).at(-1) : (row?.sent_as ?? undefined)
  }

  async claimOf(payment: string): Promise<string> {
    const [row] = await this.#read<{ claim: string }>('SELECT claim FROM payments WHERE id = ?', [payment])
    if (!row) throw new TypeError(`The ledger has no payment ${payment}.`)
    return row.claim
  }

  async isClaimed(id: string): Promise<boolean> {
    return (await this.#read('SELECT 1 FROM claims WHERE id = ?', [id])).length > 0
  }

  async isInFlight(charge: string): Promise<boolean> {
    return (await this.#read('SELECT 1 FROM holds WHERE id = ?', [charge])).length > 0
  }

  /** Whether a failed payment has been booked after all, or was presented again once its claim had been pruned. */
  async isSuperseded({ id, payer }: { id: string; payer: string }): Promise<boolean> {
    const text = `SELECT 1 FROM payments
      WHERE payer = ? AND state <> 'failed' AND claim = (SELECT claim FROM payments WHERE id = ?)`
    return (await this.#read(text, [payer, id])).length > 0
  }

  /** Owed charges, and refunds that have begun and not ended, whose `since` is 0. */
  outstanding(): Promise<{ id: string; since: number }[]> {
    return this.#read(
      `SELECT id, min(since) AS since
       FROM (SELECT id, since FROM owed UNION ALL SELECT payment, 0 FROM refunds WHERE state = 'open') AS due
       GROUP BY id ORDER BY id`,
    )
  }
}
