import type { Account } from '../values/address.js'
import { coalesce } from '../values/coalesce.js'
import type { Network, Price } from '../values/network.js'
import { chargeChannels } from './channel-steps.js'
import type { Sql } from './engines/engine.js'
import { claimStates } from './funds.js'
import type { Receipt } from './hold.js'
import { completeCharges, type HoldRow, paymentReceipt, releaseHolds } from './hold-steps.js'
import { type Entry, post } from './journal.js'
import { listAsOwed } from './owed.js'
import type { Store } from './store.js'

/** What a settler needs to know of a payment. */
export interface Payment<At extends Account = Account> extends Omit<Price<At>, 'meter'> {
  readonly id: string
  readonly rail: string
  readonly method: string
  readonly payer: At
  readonly evidence: string
  /** The payment was unspent at this block, so its trace on chain comes later. */
  readonly fromBlock: number
}

export interface PaymentRecord extends Payment {
  /** `due` is deferred and not yet sent. From `sent` on, only the chain can say how it ends. */
  readonly state: 'held' | 'due' | 'sent' | 'settled' | 'failed'
  readonly memo: string
  /** The id of the last of our transactions that carried it. */
  readonly sentAs: string | undefined
  readonly transaction: string | undefined
  readonly reason: string | undefined
}

export interface PaymentRow {
  id: string
  state: PaymentRecord['state']
  rail: string
  method: string
  network: Network
  asset: Account
  payer: Account
  pay_to: Account
  amount: string
  memo: string
  evidence: string
  from_block: number
  sent_as: string | null
  tx_hash: string | null
  reason: string | null
}

interface Settlement {
  readonly id: string
  /** Absent when nothing moved on chain for this payment alone. */
  readonly transaction?: string | undefined
  readonly block: number
  /** Given for a payment from a channel, so that it takes its turn with that channel's holds. */
  readonly payer?: Account
  /** For its receipt. */
  readonly extra?: NonNullable<Receipt['payment']>['extra']
}

/** A payment that might have been deferred, but never became due, has bought nothing on credit. */
const notDeferredAfterAll = "deferred = CASE WHEN state = 'held' THEN 0 ELSE deferred END"

/** Payments from the moment they are held. They are claimed by a hold; see `funds.ts`. */
export class Payments {
  readonly #store: Store
  /** Books a payment that the chain shows was made, and captures its hold. Booking it again changes nothing. */
  readonly settle: (settlement: Settlement) => Promise<Receipt | undefined>
  /** The state of the payment that holds a claim, if one does. */
  readonly claimState: (claim: string) => Promise<string | undefined>

  constructor(store: Store) {
    this.#store = store
    this.settle = store.commits.batched({
      locks: ({ id, payer }: Settlement) => (payer ? [id, payer] : [id]),
      apply: (sql, inputs) => settle(sql, store.now(), inputs),
    })
    this.claimState = coalesce(async (claims: string[]) => {
      const states = await claimStates({ all: store.read }, claims)
      return claims.map((claim) => states.get(claim))
    }, 512)
  }

  async get(id: string): Promise<PaymentRecord | undefined> {
    return (await this.#store.read<PaymentRow>('SELECT * FROM payments WHERE id = ?', [id])).map(toPayment)[0]
  }

  /** Keeps a payment's lease alive for as long as `work` follows it. */
  async follow<T>(id: string, work: () => Promise<T>): Promise<T> {
    const { payments } = this.#store.leases
    payments.add(id)
    try {
      return await work()
    } finally {
      payments.delete(id)
    }
  }

  /**
   * Marks payments as carried by a transaction, in the commit that records it. Returns those that may be sent:
   * one whose hold was released meanwhile must not be.
   */
  async markSent(sql: Sql, ids: readonly string[], transaction: string): Promise<Set<string>> {
    await sql.run("UPDATE holds SET state = 'settling' WHERE id IN ? AND state = 'held'", [ids])
    const rows = await sql.all<{ id: string }>(
      `UPDATE payments SET ${notDeferredAfterAll}, state = 'sent', sent_as = ?, lease_until = ?
       WHERE id IN ? AND block IS NULL RETURNING id`,
      [transaction, this.#store.leases.until, ids],
    )
    return new Set(rows.map((row) => row.id))
  }

  /** As `markSent`, for a payment that leaves by some other way than our own EVM transaction, which `name` names. */
  async depart(id: string, name: string): Promise<boolean> {
    return (await this.#store.commits.write([id], (sql) => this.markSent(sql, [id], name))).has(id)
  }

  /** Lowers a held payment to what its call cost. False when its hold is gone. */
  async lower(id: string, amount: bigint): Promise<boolean> {
    const text = "UPDATE payments SET amount = ? WHERE id = ? AND state = 'held'"
    return (await this.#store.commits.write([id], (sql) => sql.run(text, [amount, id]))) > 0
  }

  /**
   * Closes a payment that was not made, and releases its hold. Its claim stays spent.
   * At `reviewAt` it is adopted again, to see whether someone has submitted it after all.
   * Neither holds for a channel: its buyer must sign the same total again, and a late deposit is still the buyer's.
   * False when it has been closed, or sent again, since `record` was read.
   */
  fail({ id, sentAs = '' }: PaymentRecord, reason: string, reviewAt?: number): Promise<boolean> {
    return this.#store.commits.write([id], async (sql) => {
      const changed = await sql.run(
        `UPDATE payments SET ${notDeferredAfterAll}, state = 'failed', reason = ?, block = 0,
           lease_until = CASE WHEN channel IS NULL THEN ?::bigint END, closed_at = ?
         WHERE id = ? AND block IS NULL AND coalesce(sent_as, '') = ?`,
        [reason, reviewAt ?? null, this.#store.now(), id, sentAs],
      )
      if (changed === 0) return false
      for (const state of ['held', 'settling']) await releaseHolds(sql, this.#store.now(), [id], state)
      await sql.run(
        'DELETE FROM claims WHERE id IN (SELECT claim FROM payments WHERE id = ? AND channel IS NOT NULL)',
        [id],
      )
      return true
    })
  }

  /** Sets when a failed payment is next looked at, if ever. */
  async review(id: string, at: number | undefined): Promise<void> {
    const text = "UPDATE payments SET lease_until = ? WHERE id = ? AND state = 'failed'"
    await this.#store.commits.write([], (sql) => sql.run(text, [at ?? null, id]))
  }

  /** Takes over the open payments on a network that no node is following, and the failed ones due for review. */
  async adopt(network: Network, method: string): Promise<PaymentRecord[]> {
    const { commits, leases, read } = this.#store
    const ids = await leases.orphans(read, 'payments', 'network = ? AND method = ?', [network, method])
    if (ids.length === 0) return []
    return (await commits.write([], (sql) => leases.take<PaymentRow>(sql, 'payments', ids))).map(toPayment)
  }
}

async function settle(sql: Sql, now: number, settlements: Settlement[]): Promise<(Receipt | undefined)[]> {
  const ids = settlements.map(({ id }) => id)
  // Holds are locked before payments, here as everywhere.
  const holds = await sql.all<HoldRow>(
    "UPDATE holds SET state = 'captured' WHERE id IN ? AND state IN ('held', 'settling') RETURNING id, attempt, grants",
    [ids],
  )
  const booked = await sql.all<PaymentRow & { deferred: number; channel: string | null }>(
    `SELECT id, state, deferred, rail, network, asset, payer, pay_to, amount, memo, channel,
       CASE WHEN channel IS NULL THEN '' ELSE evidence END AS evidence
     FROM payments WHERE id IN ? AND state <> 'settled' AND (channel IS NULL OR state <> 'failed')`,
    [ids],
  )
  const failed = booked.filter(({ state, deferred }) => state === 'failed' && deferred === 0)
  const fresh = new Map(booked.map((row) => [row.id, row]))
  const news = settlements.filter(({ id }) => fresh.has(id))
  await sql.each(
    `WITH next (id, tx_hash, block, at) AS (VALUES ?)
     UPDATE payments SET state = 'settled', reason = NULL, lease_until = NULL, closed_at = next.at::bigint,
       tx_hash = next.tx_hash, block = next.block::bigint
     FROM next WHERE payments.id = next.id`,
    news.map(({ id, transaction, block }) => [id, transaction ?? null, block, now]),
  )
  await post(sql, now, booked.map(paymentEntry))
  // A payment that we gave up on, and someone else then submitted, bought nothing.
  await listAsOwed(
    sql,
    now,
    failed.map(({ id }) => id),
  )
  const drawn = news.flatMap(({ id, block }) => {
    const row = fresh.get(id)
    return row?.channel ? { id, block, channel: row.channel, amount: BigInt(row.amount), evidence: row.evidence } : []
  })
  const extras = await chargeChannels(sql, now, [...new Map(drawn.map((charge) => [charge.id, charge])).values()])
  const receipts = new Map<string, Receipt>()
  for (const { id, transaction, extra = extras.get(id) } of news) {
    const row = fresh.get(id)
    if (row) receipts.set(id, paymentReceipt({ ...row, amount: BigInt(row.amount), transaction, extra }))
  }
  await completeCharges(sql, now, holds, receipts)
  return ids.map((id) => receipts.get(id))
}

/** The journal entry that a settled payment has. */
function paymentEntry(row: Omit<PaymentRow, 'evidence'>): Entry {
  return {
    id: row.id,
    kind: 'payment',
    debit: `wallet:${row.payer}`,
    credit: `wallet:${row.pay_to}`,
    unit: `${row.network}/${row.asset}`,
    amount: BigInt(row.amount),
    memo: row.memo,
  }
}

function toPayment(row: PaymentRow): PaymentRecord {
  const { id, state, rail, method, network, asset, payer, memo, evidence } = row
  return {
    ...{ id, state, rail, method, network, asset, payer, memo, evidence },
    payTo: row.pay_to,
    amount: BigInt(row.amount),
    fromBlock: row.from_block,
    sentAs: row.sent_as ?? undefined,
    transaction: row.tx_hash ?? undefined,
    reason: row.reason ?? undefined,
  }
}
