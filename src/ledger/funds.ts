import { Problem } from '../values/problem.js'
import type { Row, Sql } from './engines/engine.js'
import type { Desk, Hold, PaymentClaim } from './hold.js'
import { forever } from './uses.js'

/** A payment that a balance read from the chain may not reflect yet. */
interface Commitment {
  claim: string
  method: string
  network: string
  asset: string
  payer: string
  amount: string
  state: string
  deferred: number
  block: number | null
}

/** A spent claim is guarded by the chain from then on, so the ledger need not keep it for long. */
const longestClaim = 24 * 3_600_000
const clockMargin = 3_600_000

/** The payer is short, unless the balance has already paid some of `doubtful`. Reading them together settles it. */
export class Shortfall extends Problem {
  constructor(
    detail: string,
    readonly doubtful: readonly string[],
    of: 'balance' | 'allowance' = 'balance',
  ) {
    super(of === 'balance' ? 402 : 412, of === 'balance' ? 'insufficient_funds' : 'permit2_allowance_required', detail)
  }
}

export function shortOf(
  { payer, amount }: Pick<PaymentClaim, 'payer' | 'amount'>,
  balance: bigint,
  committed = 0n,
  doubtful: readonly string[] = [],
): Shortfall {
  const inFlight = committed > 0n ? `, of which calls in flight hold ${committed}` : ''
  return new Shortfall(
    `${payer} has ${balance} of the token's smallest unit${inFlight}; the price is ${amount}. Add funds.`,
    doubtful,
  )
}

/** Refuses a payment that its payer's allowance does not cover beside the others that draw on it. */
function overAllowance(payment: PaymentClaim, counted: readonly Commitment[]): Shortfall | undefined {
  const { payer, amount, method, funds } = payment
  const drawing = counted.filter((other) => other.method === method)
  if (funds.allowance === undefined || funds.allowance >= sum(drawing) + amount) return undefined
  const detail =
    `${payer} lets Permit2 draw ${funds.allowance}, of which calls in flight hold ${sum(drawing)}; the price is ${amount}. ` +
    'Approve Permit2 for more, or sign a new payment when those calls have ended.'
  const doubtful = drawing.filter(({ state }) => state !== 'held').map(({ claim }) => claim)
  return new Shortfall(detail, doubtful, 'allowance')
}

/** Lets each payment be claimed once, and only while its payer can cover it beside their other calls in flight. */
export async function fundsDesk(
  sql: Sql,
  holds: readonly Hold[],
  now: number,
): Promise<(Desk & { deferred: ReadonlySet<string> }) | undefined> {
  const payments = holds.flatMap((hold) => hold.payment ?? [])
  if (payments.length === 0) return undefined
  const claimed = await claimStates(
    sql,
    payments.map((payment) => payment.claim),
  )
  const commitments = await readCommitments(
    sql,
    payments.filter(({ funds }) => funds.balance !== undefined),
  )
  const deferred = new Set<string>()
  const claims: Row[] = []
  const rows: Row[] = []

  return {
    deferred,
    refuse({ payment }) {
      if (!payment) return undefined
      const state = claimed.get(payment.claim)
      if (state) return claimTaken(state)
      const { balance, block, reflects } = payment.funds
      if (balance === undefined) return undefined
      const counted = (commitments.get(accountOf(payment)) ?? []).filter(
        (other) => (other.block === null || other.block > block) && !reflects?.has(other.claim),
      )
      const committed = sum(counted)
      if (balance >= committed + payment.amount) return overAllowance(payment, counted)
      const doubtful = balance < payment.amount ? [] : counted.filter(({ state }) => state !== 'held')
      return shortOf(
        payment,
        balance,
        committed,
        doubtful.map(({ claim }) => claim),
      )
    },
    take({ id, memo, payment }) {
      if (!payment) return
      const { claim, rail, method, network, asset, payer, payTo, amount, evidence, funds, deferUpTo } = payment
      const prepaid = funds.balance === undefined
      const others = commitments.get(accountOf(payment)) ?? []
      const defer = deferUpTo !== undefined && sum(others.filter(isDebt)) + amount <= deferUpTo ? 1 : 0
      if (defer) deferred.add(id)
      claimed.set(claim, 'held')
      if (!prepaid)
        others.push({
          claim,
          method,
          network,
          asset,
          payer,
          amount: String(amount),
          state: 'held',
          deferred: defer,
          block: null,
        })
      commitments.set(accountOf(payment), others)
      claims.push([claim, id, Math.min(payment.expiresAt, prepaid ? forever : now + longestClaim) + clockMargin])
      const terms = [network, asset, payer, payTo, amount]
      rows.push([
        id,
        'held',
        rail,
        method,
        claim,
        ...terms,
        memo,
        defer,
        evidence,
        funds.block,
        now,
        prepaid ? 1 : 0,
        payment.resource ?? null,
        payment.channel?.id ?? null,
      ])
    },
    async save() {
      await sql.each('INSERT INTO claims (id, payment, expires_at) VALUES ?', claims)
      await sql.each(
        `INSERT INTO payments (id, state, rail, method, claim, network, asset, payer, pay_to, amount, memo, deferred,
           evidence, from_block, created_at, prepaid, resource, channel) VALUES ?`,
        rows,
      )
    },
  }
}

/** The state of the payment that holds each of these claims. */
export async function claimStates(sql: Pick<Sql, 'all'>, claims: readonly string[]): Promise<Map<string, string>> {
  const rows = await sql.all<{ id: string; state: string }>(
    'SELECT claims.id, state FROM claims JOIN payments ON payments.id = claims.payment WHERE claims.id IN ?',
    [claims],
  )
  return new Map(rows.map((row) => [row.id, row.state]))
}

/** While a payment's outcome is open the answer is never 402, which would invite a second payment. */
export function claimTaken(state: string): Problem {
  if (state === 'settled') return paymentUsed()
  if (state === 'failed') return new Problem(402, 'payment_used', 'This payment failed to settle. Sign a new one.')
  const detail = 'This payment is being used by another request. Do not pay again: retry with its idempotency key.'
  return new Problem(409, 'payment_in_progress', detail, { retryAfter: 1 })
}

export function paymentUsed(): Problem {
  const detail = 'This payment has been used. Retry with its idempotency key for its answer, or sign a new one.'
  return new Problem(402, 'payment_used', detail)
}

/** One statement, so that a payment which settles meanwhile is seen either open or settled, never neither. */
async function readCommitments(sql: Sql, payments: readonly PaymentClaim[]): Promise<Map<string, Commitment[]>> {
  const commitments = new Map<string, Commitment[]>()
  const select =
    'SELECT claim, method, network, asset, payer, amount, state, deferred, block FROM payments WHERE payer IN ? AND prepaid = 0'
  for (const network of new Set(payments.map((payment) => payment.network))) {
    const own = payments.filter((payment) => payment.network === network)
    const payers = own.map((payment) => payment.payer)
    const debtors = own.filter((payment) => payment.deferUpTo !== undefined).map((payment) => payment.payer)
    const oldest = Math.min(...own.map((payment) => payment.funds.block))
    const rows = await sql.all<Commitment>(
      `${select} AND block IS NULL AND network = ?
       UNION ALL ${select} AND block > ? AND network = ?
       UNION ALL ${select} AND state = 'failed' AND deferred = 1 AND network = ?`,
      [payers, network, payers, oldest, network, debtors, network],
    )
    for (const row of rows) {
      const others = commitments.get(accountOf(row))
      if (others) others.push(row)
      else commitments.set(accountOf(row), [row])
    }
  }
  return commitments
}

/** A deferred payment that failed stays on its payer's account for good. */
function isDebt(commitment: Commitment): boolean {
  return commitment.deferred === 1 && commitment.state !== 'settled'
}

function accountOf({ network, asset, payer }: Pick<Commitment, 'network' | 'asset' | 'payer'>): string {
  return `${network}/${asset}/${payer}`
}

function sum(commitments: readonly Commitment[]): bigint {
  return commitments.reduce((total, { amount }) => total + BigInt(amount), 0n)
}
