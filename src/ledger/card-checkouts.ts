import type { Use } from '../rights/condition.js'
import type { Account } from '../values/address.js'
import type { Network } from '../values/network.js'
import { Problem } from '../values/problem.js'
import { recall } from './balances.js'
import {
  type Checkout,
  type CheckoutRow,
  type CheckoutState,
  type Revocation,
  selectCheckouts,
  states,
  termsJson,
  toCheckout,
} from './card-checkout.js'
import type { Sql } from './engines/engine.js'
import { trialName } from './grants.js'
import type { Store } from './store.js'
import { returnUses, useDesk } from './uses.js'
import { insertKeys, type Key } from './vouchers.js'

type NewCheckout = Pick<Checkout, 'id' | 'digest' | 'network' | 'cents' | 'terms'>

const minute = 60_000
const day = 1440 * minute
/** Past the time in which card networks usually allow a dispute. Later ones are still heard of by webhook. */
const watchedFor = 180 * day

/** Sales by card, from before the buyer is sent to pay. Each write takes the checkout's lock. */
export class Checkouts {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  async find(by: 'id' | 'digest' | 'session' | 'intent' | 'payment', value: string): Promise<Checkout | undefined> {
    const rows = await this.#store.read<CheckoutRow>(`${selectCheckouts} WHERE checkouts.${by} = ?`, [value])
    return rows.map(toCheckout)[0]
  }

  async reread(checkout: Checkout): Promise<Checkout> {
    return (await this.find('id', checkout.id)) ?? checkout
  }

  /** Records a checkout and uses up its proofs, or throws the reason why not. */
  async open({ id, digest, network, cents, terms }: NewCheckout, uses: readonly Use[]): Promise<void> {
    const { commits, now } = this.#store
    const { capability, holder = '' } = terms
    const used = uses.map((use) => use.id)
    const problem = await commits.write([id, ...used], async (sql) => {
      const trial = trialName(capability.offer, holder)
      if (capability.trial && (await sql.all('SELECT 1 FROM vouchers WHERE trial = ?', [trial])).length > 0) {
        return new Problem(409, 'trial_used', 'This address has had this trial. Use its voucher, or buy another offer.')
      }
      const hold = { id, memo: '', uses }
      const desk = await useDesk(sql, [hold])
      const refusal = desk?.refuse(hold)
      if (refusal) return refusal
      desk?.take(hold)
      await desk?.save()
      await sql.each(
        `INSERT INTO checkouts (id, digest, state, network, cents, terms, uses, refund_due, created_at, check_at)
         VALUES ?`,
        [[id, digest, 'open', network, cents, termsJson(terms), JSON.stringify(used), 0, now(), now() + minute]],
      )
      return undefined
    })
    if (problem) throw problem
  }

  /** False when the checkout was given up meanwhile, so the session's URL must not be handed out. */
  async noteSession(id: string, session: string): Promise<boolean> {
    const text = 'UPDATE checkouts SET session = ? WHERE id = ?'
    return (await this.#store.commits.write([id], (sql) => sql.run(text, [session, id]))) > 0
  }

  /** Forgets a checkout that has no session, which nobody can have paid. */
  giveUp(id: string): Promise<void> {
    return this.#store.commits.write([id], async (sql) =>
      giveBack(sql, await sql.all('DELETE FROM checkouts WHERE id = ? AND session IS NULL RETURNING uses', [id])),
    )
  }

  /** Records what Stripe says of the session. One that ended unpaid gives its proofs back. */
  advance(id: string, state: CheckoutState, intent: string | undefined): Promise<void> {
    const { commits, now } = this.#store
    const ended = state !== 'open' && state !== 'processing' && state !== 'paid'
    return commits.write([id], async (sql) => {
      const moved = await sql.all<{ uses: string }>(
        'UPDATE checkouts SET state = ?, intent = ?, check_at = ? WHERE id = ? AND state IN ? RETURNING uses',
        [state, intent ?? null, ended ? null : now() + minute, id, states.slice(0, states.indexOf(state))],
      )
      if (!ended || moved.length === 0) return
      await giveBack(sql, moved)
      await sql.run("UPDATE checkouts SET uses = '[]' WHERE id = ?", [id])
    })
  }

  /**
   * Ties a held payment and its voucher to their checkout, just before they come alive. Whichever of this and
   * `revoke` comes second revokes the voucher. False when the hold is gone.
   */
  attach(id: string, payment: string): Promise<boolean> {
    return this.#store.commits.write([id, payment], async (sql) => {
      const held = "SELECT grants FROM holds WHERE id = ? AND state = 'held'"
      const [hold] = await sql.all<{ grants: string }>(held, [payment])
      if (!hold) return false
      await sql.run('UPDATE checkouts SET payment = ?, voucher = ? WHERE id = ?', [payment, hold.grants, id])
      // Nobody is there to be told the key that came with the grant.
      await sql.run('DELETE FROM keys WHERE voucher = ?', [hold.grants])
      await revokeVoucher(sql, this.#store.now(), id)
      return true
    })
  }

  /** Ends the checkout's voucher for good, even one that is yet to be granted. The first reason stands. */
  revoke({ id, booked }: Checkout, reason: Revocation, { refund = false } = {}): Promise<void> {
    const { commits, now } = this.#store
    return commits.write(booked ? [id, booked.voucher] : [id], async (sql) => {
      await sql.run('UPDATE checkouts SET revoked = coalesce(revoked, ?) WHERE id = ?', [reason, id])
      if (refund) await sql.run('UPDATE checkouts SET refund_due = 1, check_at = ? WHERE id = ?', [now() + minute, id])
      await revokeVoucher(sql, now(), id)
    })
  }

  async noteRefundAnswered(id: string): Promise<void> {
    await this.#store.commits.write([id], (sql) => sql.run('UPDATE checkouts SET refund_due = 0 WHERE id = ?', [id]))
  }

  /** Adds a key unless it is there already. False when the voucher is no longer `holder`'s. */
  keepKey(key: Key, holder: Account): Promise<boolean> {
    return this.#store.commits.write([key.voucher], async (sql) => {
      const held = await sql.all('SELECT 1 FROM vouchers WHERE id = ? AND holder = ?', [key.voucher, holder])
      if (held.length === 0) return false
      if ((await sql.all('SELECT 1 FROM keys WHERE hash = ?', [key.hash])).length === 0) await insertKeys(sql, [key])
      return true
    })
  }

  /** Takes a checkout that Stripe should be asked about now, and puts off its next turn: the older, the longer. */
  async takeDue(network: Network): Promise<Checkout | undefined> {
    const { commits, read } = this.#store
    const now = this.#store.now()
    const due = `${selectCheckouts} WHERE check_at <= ? AND checkouts.network = ? ORDER BY check_at LIMIT 1`
    const [checkout] = (await read<CheckoutRow>(due, [now, network])).map(toCheckout)
    if (!checkout) return undefined
    const age = now - checkout.createdAt
    const atRest = checkout.booked && !checkout.refundDue
    const wait = Math.min(Math.max(age, minute), atRest ? 7 * day : 60 * minute)
    const next = atRest && age > watchedFor ? null : now + wait
    const text = 'UPDATE checkouts SET check_at = ? WHERE id = ? AND check_at <= ?'
    const taken = await commits.write([checkout.id], (sql) => sql.run(text, [next, checkout.id, now]))
    return taken > 0 ? checkout : undefined
  }
}

function giveBack(sql: Sql, rows: readonly { uses: string }[]): Promise<void> {
  return returnUses(
    sql,
    rows.flatMap((row): string[] => JSON.parse(row.uses)),
  )
}

async function revokeVoucher(sql: Sql, now: number, checkout: string): Promise<void> {
  const revoked = await sql.all<{ id: string }>(
    `UPDATE vouchers SET revoked_at = ?
     WHERE revoked_at IS NULL AND id = (SELECT voucher FROM checkouts WHERE id = ? AND revoked IS NOT NULL)
     RETURNING id`,
    [now, checkout],
  )
  for (const { id } of revoked) await recall(sql, now, id)
}
