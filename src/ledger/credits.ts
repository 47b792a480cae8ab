import { Problem } from '../values/problem.js'
import { lockBalances } from './balances.js'
import type { Sql } from './engines/engine.js'
import type { CreditClaim, Desk, Hold, Receipt } from './hold.js'
import { creditUnit, type Entry, post } from './journal.js'
import type { OwnHolds } from './own-holds.js'
import { amountOrNone, type Store } from './store.js'
import type { Bearer } from './vouchers.js'

export function creditClaim({ voucher, key, asOf }: Bearer, service: string, amount: bigint): CreditClaim {
  const pooled = voucher.balance !== undefined
  return { voucher: voucher.id, key, service, pooled, amount, balance: { credits: voucher.credits, asOf } }
}

interface Balances {
  /** By voucher id. */
  readonly vouchers: Map<string, { credits: bigint | undefined; expiresAt: number | undefined; revoked: boolean }>
  /** What each limited key has spent, by its hash. */
  readonly spent: Map<string, bigint>
}

async function readBalances(sql: Sql, claims: readonly CreditClaim[]): Promise<Balances> {
  const balances: Balances = { vouchers: new Map(), spent: new Map() }
  const rows = await sql.all<{ id: string; credits: string | null; expires_at: number | null; revoked_at: unknown }>(
    'SELECT id, credits, expires_at, revoked_at FROM vouchers WHERE id IN ?',
    [claims.map((claim) => claim.voucher)],
  )
  for (const row of rows) {
    const expiresAt = row.expires_at ?? undefined
    balances.vouchers.set(row.id, { credits: amountOrNone(row.credits), expiresAt, revoked: row.revoked_at !== null })
  }
  const limited = claims.filter(({ key }) => key.creditLimit !== undefined).map(({ key }) => key.hash)
  if (limited.length === 0) return balances
  const keys = await sql.all<{ hash: string; spent: string }>('SELECT hash, spent FROM keys WHERE hash IN ?', [limited])
  for (const key of keys) balances.spent.set(key.hash, BigInt(key.spent))
  return balances
}

/** Refuses a hold that its voucher, or its key's limit, cannot cover beside the calls in flight. */
export async function creditDesk(
  sql: Sql,
  holds: readonly Hold[],
  own: OwnHolds | undefined,
): Promise<Desk | undefined> {
  const claims = holds.flatMap((hold) => hold.credits ?? [])
  if (claims.length === 0) return undefined
  const { vouchers, spent } = await readBalances(sql, claims)
  const held = new Map<string, bigint>()
  const reserve = (account: string, amount: bigint) => held.set(account, (held.get(account) ?? 0n) + amount)
  if (own) for (const account of [...vouchers.keys(), ...spent.keys()]) reserve(account, own.heldOn(account))
  const rows = await sql.all<{ voucher: string; key: string | null; credits: string; calls: number }>(
    `SELECT voucher, key, credits, count(*) AS calls FROM holds
     WHERE state = 'held' AND voucher IN ? GROUP BY voucher, key, credits`,
    [[...vouchers.keys()]],
  )
  for (const row of rows) {
    const amount = BigInt(row.credits) * BigInt(row.calls)
    reserve(row.voucher, amount)
    if (row.key !== null) reserve(row.key, amount)
  }

  return {
    refuse({ credits: claim }) {
      if (!claim) return undefined
      const { key, amount } = claim
      const voucher = vouchers.get(claim.voucher)
      if (!voucher || voucher.revoked) return voucherRevoked()
      if (voucher.credits !== undefined) {
        const free = voucher.credits - (held.get(claim.voucher) ?? 0n)
        if (free < amount) return shortOf('insufficient_credits', 'The voucher', amount, free, voucher.credits)
      }
      if (key.creditLimit !== undefined) {
        const left = key.creditLimit - (spent.get(key.hash) ?? 0n)
        const free = left - (held.get(key.hash) ?? 0n)
        if (free < amount) return shortOf('key_limit_reached', "The key's limit", amount, free, left)
      }
      return undefined
    },
    take({ credits: claim }) {
      if (!claim) return
      reserve(claim.voucher, claim.amount)
      if (claim.key.creditLimit !== undefined) reserve(claim.key.hash, claim.amount)
    },
    save: async () => {},
  }
}

export function voucherRevoked(): Problem {
  return new Problem(401, 'voucher_revoked', 'The voucher was revoked. Buy a new one.')
}

function shortOf(code: string, what: string, needed: bigint, free: bigint, left: bigint): Problem {
  const inFlight = left > free ? `, of which calls in flight hold ${left - free}` : ''
  const detail = `${what} has ${left} credits left${inFlight}; this call needs ${needed}. Buy more, or pay for the call.`
  return new Problem(402, code, detail, { creditsLeft: String(left), creditsNeeded: String(needed) })
}

export interface Spend {
  readonly id: string
  readonly memo: string
  readonly claim: CreditClaim
  readonly amount: bigint
}

/** Debits credits that were held. */
export async function spendCredits(sql: Sql, { now, knownKeys }: Store, spends: readonly Spend[]): Promise<Receipt[]> {
  if (spends.length === 0) return []
  if (!knownKeys)
    await lockBalances(
      sql,
      spends.flatMap(({ claim }) => (claim.pooled ? claim.voucher : [])),
    )
  const { vouchers, spent } = await readBalances(
    sql,
    spends.map((spend) => spend.claim),
  )
  const entries: Entry[] = []
  const receipts = spends.map(({ id, memo, claim, amount: cost }): Receipt => {
    const { key } = claim
    const voucher = vouchers.get(claim.voucher)
    // A refunded order may have taken back credits that this call held. It pays what is left.
    const left = claim.pooled ? voucher?.credits : undefined
    const amount = left !== undefined && left < cost ? left : cost
    if (!voucher || amount > claim.amount || amount > (voucher.credits ?? amount)) {
      throw new RangeError(`${id} would spend ${amount} credits that it does not hold.`)
    }
    if (voucher.credits !== undefined) voucher.credits -= amount
    let keyRemaining: string | undefined
    if (key.creditLimit !== undefined) {
      const total = (spent.get(key.hash) ?? 0n) + amount
      spent.set(key.hash, total)
      keyRemaining = String(key.creditLimit - total)
    }
    // A voucher limited by time alone has no credits to move, but its calls still belong in the journal.
    const moved = voucher.credits === undefined ? 0n : amount
    const [debit, credit] = [`voucher:${claim.voucher}`, `service:${claim.service}`]
    entries.push({ id, kind: 'spend', debit, credit, unit: creditUnit, amount: moved, memo })
    const remaining = voucher.credits?.toString()
    return { id, credits: { charged: String(moved), remaining, keyRemaining, expiresAt: voucher.expiresAt } }
  })
  await sql.each(
    `WITH next (id, credits) AS (VALUES ?)
     UPDATE vouchers SET credits = next.credits::numeric FROM next WHERE vouchers.id = next.id`,
    [...vouchers].flatMap(([id, { credits }]) => (credits === undefined ? [] : [[id, credits]])),
  )
  await sql.each(
    `WITH next (hash, spent) AS (VALUES ?)
     UPDATE keys SET spent = next.spent::numeric FROM next WHERE keys.hash = next.hash`,
    [...spent],
  )
  for (const [id, { credits }] of vouchers) knownKeys?.debited(id, credits)
  await post(sql, now(), entries)
  return receipts
}
