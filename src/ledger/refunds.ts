import type { Address } from '../values/address.js'
import { Problem } from '../values/problem.js'
import { lockBalances, recall } from './balances.js'
import type { Sql } from './engines/engine.js'
import { type Entry, post } from './journal.js'
import type { PaymentRecord } from './payments.js'
import type { Store } from './store.js'

/** A charge, and what its buyer has from it. */
export interface Bought {
  readonly id: string
  /** The attempt that holds its answer and its free reruns. */
  readonly attempt: string | undefined
  /** The voucher that it bought. */
  readonly voucher: string | undefined
  /** Refund it only while it is listed as owed. */
  readonly ifOwed: boolean
}

/** A wallet's signed order to repay a payment, which was unspent at `fromBlock`. */
export interface Repayment {
  readonly wallet: Address
  readonly evidence: string
  readonly fromBlock: number
}

export interface RefundRecord extends Repayment {
  /** The id of the last of our transactions that carried it. */
  readonly sentAs: string | undefined
  /** Present once it is paid. */
  readonly transaction: string | undefined
}

interface RefundRow {
  wallet: Address
  evidence: string
  from_block: number
  sent_as: string | null
  tx_hash: string | null
}

/** The ways back from a charge. Each step is a conditional write, so of two runs only one can take it. */
export class Refunds {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  async get(payment: string): Promise<RefundRecord | undefined> {
    const [row] = await this.#store.read<RefundRow>('SELECT * FROM refunds WHERE payment = ?', [payment])
    if (!row) return undefined
    const { wallet, evidence, from_block: fromBlock } = row
    return { wallet, evidence, fromBlock, sentAs: row.sent_as ?? undefined, transaction: row.tx_hash ?? undefined }
  }

  /** Ends a charge's stored answer and free reruns, and refunds nothing yet. */
  async withdrawAnswer(bought: Bought): Promise<void> {
    await this.#write(bought, [], async (sql) => (await obstacleTo(sql, bought)) ?? endAttempt(sql, bought))
  }

  /** Records a payment's refund before it leaves, and takes back what was bought. Does nothing if it has one. */
  async open(bought: Bought, { wallet, evidence, fromBlock }: Repayment): Promise<void> {
    await this.#write(bought, [], async (sql) => {
      if ((await sql.all('SELECT 1 FROM refunds WHERE payment = ?', [bought.id])).length > 0) return
      const obstacle = await obstacleTo(sql, bought)
      if (obstacle) return obstacle
      await sql.run(
        "INSERT INTO refunds (payment, state, wallet, evidence, from_block, created_at) VALUES (?, 'open', ?, ?, ?, ?)",
        [bought.id, wallet, evidence, fromBlock, this.#store.now()],
      )
      return takeBack(sql, this.#store.now(), bought)
    })
  }

  /** Puts `next` in the place of `old`, unless another run has replaced that. The two must never both be payable. */
  async replace(payment: string, old: Repayment, next: Repayment): Promise<void> {
    await this.#store.commits.write([payment], (sql) =>
      sql.run(
        `UPDATE refunds SET wallet = ?, evidence = ?, from_block = ?, sent_as = NULL
         WHERE payment = ? AND state = 'open' AND evidence = ?`,
        [next.wallet, next.evidence, Math.min(old.fromBlock, next.fromBlock), payment, old.evidence],
      ),
    )
  }

  /** In the commit that records a transaction. False when the refund has moved on since `record` was read. */
  async markSent(sql: Sql, payment: string, record: RefundRecord, transaction: string): Promise<boolean> {
    const changed = await sql.run(
      "UPDATE refunds SET sent_as = ? WHERE payment = ? AND state = 'open' AND evidence = ? AND coalesce(sent_as, '') = ?",
      [transaction, payment, record.evidence, record.sentAs ?? ''],
    )
    return changed > 0
  }

  /** Books a refund that the chain shows, even one that a restored ledger never opened. Again, it changes nothing. */
  async book(
    bought: Bought,
    payment: PaymentRecord,
    paid: Repayment & { readonly transaction: string; readonly block: number },
  ): Promise<void> {
    const { id } = bought
    await this.#write(bought, [], async (sql) => {
      const now = this.#store.now()
      // Left behind, the hold would list the charge as owed again.
      await sql.run('DELETE FROM holds WHERE id = ?', [id])
      await sql.run('DELETE FROM owed WHERE id = ?', [id])
      const changed = await sql.run(
        `INSERT INTO refunds (payment, state, wallet, evidence, from_block, tx_hash, block, created_at, closed_at)
         VALUES (?, 'paid', ?, ?, ?, ?, ?, ?, ?)
         ON CONFLICT (payment) DO UPDATE SET state = 'paid', wallet = excluded.wallet, evidence = excluded.evidence,
           tx_hash = excluded.tx_hash, block = excluded.block, closed_at = excluded.closed_at
         WHERE refunds.state = 'open'`,
        [id, paid.wallet, paid.evidence, paid.fromBlock, paid.transaction, paid.block, now, now],
      )
      if (changed === 0) return
      await takeBack(sql, now, bought)
      const { network, asset, payer, amount, memo } = payment
      const [debit, credit, unit] = [`wallet:${paid.wallet}`, `wallet:${payer}`, `${network}/${asset}`]
      await post(sql, now, [{ id: `${id}.refund`, kind: 'refund', debit, credit, unit, amount, memo }])
    })
  }

  /** Gives a spend's credits back to its voucher. False when that was done before. */
  returnCredits(bought: Bought, spend: Entry, voucher: string): Promise<boolean> {
    const id = `${spend.id}.refund`
    return this.#write(bought, [voucher], async (sql) => {
      if ((await sql.all('SELECT 1 FROM journal WHERE id = ?', [id])).length > 0) {
        await sql.run('DELETE FROM owed WHERE id = ?', [spend.id])
        return false
      }
      const obstacle = await obstacleTo(sql, bought)
      if (obstacle) return obstacle
      await lockBalances(sql, [voucher])
      const limited = 'SELECT credits FROM vouchers WHERE id = ? AND credits IS NOT NULL'
      for (const { credits } of await sql.all<{ credits: string }>(limited, [voucher])) {
        await sql.run('UPDATE vouchers SET credits = ? WHERE id = ?', [BigInt(credits) + spend.amount, voucher])
      }
      await endAttempt(sql, bought)
      await sql.run('DELETE FROM owed WHERE id = ?', [spend.id])
      await post(sql, this.#store.now(), [{ ...spend, id, kind: 'refund', debit: spend.credit, credit: spend.debit }])
      return true
    })
  }

  /** For an owed charge that leaves nothing to give back. A payment that someone could still submit is left. */
  strike(id: string, settled = false): Promise<void> {
    return this.#write({ id }, [], async (sql) => {
      const undecided = "SELECT 1 FROM payments WHERE id = ? AND (state <> 'failed' OR lease_until IS NOT NULL)"
      if (!settled && (await sql.all(undecided, [id])).length > 0) return chargeInFlight(id)
      await sql.run('DELETE FROM owed WHERE id = ?', [id])
      return undefined
    })
  }

  /** Takes the locks that a rerun and a spend take. A refusal is returned by `work`, and thrown from here. */
  async #write<T>(bought: Partial<Bought>, more: string[], work: (sql: Sql) => Promise<T | Problem>): Promise<T> {
    const locks = [bought.id, bought.attempt, bought.voucher, ...more].filter((name) => name !== undefined)
    const result = await this.#store.commits.write(locks, work)
    if (result instanceof Problem) throw result
    return result
  }
}

async function obstacleTo(sql: Sql, { id, ifOwed }: Bought): Promise<Problem | undefined> {
  if ((await sql.all('SELECT 1 FROM holds WHERE id = ?', [id])).length > 0) return chargeInFlight(id)
  if (!ifOwed || (await sql.all('SELECT 1 FROM owed WHERE id = ?', [id])).length > 0) return undefined
  return new Problem(409, 'charge_collected', `${id} is no longer owed: a retry has collected it.`)
}

export function chargeInFlight(id: string): Problem {
  const detail = `${id} is still being settled or delivered. Run this again once it has ended, which takes a gateway.`
  return new Problem(409, 'charge_in_flight', detail)
}

/** The receipt stays, so that a retry is told of the charge and is not charged again. */
async function endAttempt(sql: Sql, { id, attempt }: Bought): Promise<void> {
  if (attempt === undefined) return
  const text = 'UPDATE attempts SET answer = NULL, reruns = 0 WHERE id = ? AND hold = ? AND receipt IS NOT NULL'
  await sql.run(text, [attempt, id])
}

async function takeBack(sql: Sql, now: number, bought: Bought): Promise<void> {
  await endAttempt(sql, bought)
  if (bought.voucher === undefined) return
  await sql.run('UPDATE vouchers SET revoked_at = ? WHERE id = ? AND revoked_at IS NULL', [now, bought.voucher])
  await recall(sql, now, bought.voucher)
}
